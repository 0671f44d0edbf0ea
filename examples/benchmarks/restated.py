"""Games with built-in objectives and constraints, each beside the same game written in CVXPY."""

import cvxpy as cp
import numpy as np

import qvimodels as qm

TOL = 1e-4
SCENARIOS = qm.scenarios.rayleigh, qm.scenarios.small_cells, qm.scenarios.device_pairs


def network(rng, links, subchannels):
    """The unit of power is anywhere in 120 dB, and so is the SNR. Some subchannels are dead."""
    game = SCENARIOS[rng.integers(3)](links, subchannels, seed=int(rng.integers(1000)))
    unit, snr = 10 ** rng.uniform(-9, 3), 10 ** rng.uniform(-4, 8)
    gains = game.gains.copy()
    for k in np.flatnonzero(rng.random(links) < 0.3):
        gains[k, k, rng.integers(subchannels)] = 0.0
    noise = np.median(game.direct_gains) * game.budget[0] * unit / subchannels / snr
    return game.replace(gains=gains, noise=noise, budget=unit * game.budget, circuit_power=unit * game.circuit_power)


def objectives(rng, game, free):
    """One of the four for each link, and the minimum rates that go with them."""
    chosen, minimums = [], np.zeros(game.links)
    for k, kind in enumerate(rng.choice(["rate", "energy", "power", "priced"], game.links)):
        worth = free.rate[k] / free.power[k].sum()
        chosen.append(qm.PricedRate(worth * 10 ** rng.uniform(-2, 1)) if kind == "priced" else str(kind))
        if kind == "power" or rng.random() < 0.2:
            minimums[k] = free.rate[k] * 10 ** rng.uniform(-4, -0.5)
    return game.replace(objective=chosen, constraints=[qm.MinRate(minimums)])


def limits(rng, game, power):
    """Each is a share, down to a billionth, of what ``power`` takes."""
    mask = np.where(rng.random(power.shape) < 0.25, power.max(axis=1, keepdims=True), np.inf)
    gains = rng.exponential(1e-10, power.shape)
    share = 10 ** rng.uniform(-3, 0.3)
    shared = [
        [],
        [qm.InterferenceCap(gains, share * (gains * power).sum())],
        [qm.InterferenceCap(gains, share * (gains * power).sum() / game.subchannels, per_subchannel=True)],
        [qm.SharedBudget([0, 1], share * power[:2].sum())],
    ]
    return [qm.SpectralMask(mask * 10 ** rng.uniform(-9, 0, power.shape)), *shared[rng.integers(4)]]


def solved_game(seed, links=3, subchannels=4):
    """The first of this seed's draws that has an equilibrium."""
    rng = np.random.default_rng(seed)
    while True:
        game = network(rng, links, subchannels)
        game = objectives(rng, game, qm.solve(game, strict=False))
        first = qm.solve(game, strict=False, effort=0.01)
        if first.solved and first.power[:2].any(axis=1).all():
            game = game.replace(constraints=[*game.constraints, *limits(rng, game, first.power + 1e-30)])
            if (result := qm.solve(game, strict=False, effort=0.01)).solved:
                return result


def in_cvxpy(constraint):
    if isinstance(constraint, qm.InterferenceCap):
        axis = 0 if constraint.per_subchannel else None
        return qm.Shared(lambda net: cp.sum(cp.multiply(constraint.gains, net.power), axis=axis) <= constraint.limit)
    if isinstance(constraint, qm.SharedBudget):
        return qm.Shared(lambda net: cp.sum(net.power[list(constraint.links)]) <= constraint.limit)
    return qm.Custom(constraint.rules)


def restated(game):
    objective = [qm.Utility(goal.utility, goal.per) for goal in game.objectives]
    return game.replace(objective=objective, constraints=list(map(in_cvxpy, game.constraints)))


def disagreements(seed, links=3, subchannels=4):
    """Where the two certificates differ: on the answer, and on points with one link 1% up or down."""
    result = solved_game(seed, links, subchannels)
    written, found = restated(result.game), []
    sending = np.flatnonzero(result.power.any(axis=1))
    for factor in 1.0, 0.99, 1.01:
        power = result.power.copy()
        power[sending[seed % len(sending)]] *= factor
        ours = qm.certify(result.game, power, TOL)
        theirs = qm.certify(written, power, TOL, backend="modelled")
        low, high = sorted((ours.nash_gap, theirs.nash_gap))
        # CVXPY does not resolve a gap below 1e-6, and an infeasible point may leave a link no best response.
        same_gap = high <= max(2 * low, 1e-6) or (high == np.inf and ours.violation > TOL)
        if ours.ok != (factor == 1) or theirs.ok != (factor == 1):
            found.append(f"wrongly {'refused' if factor == 1 else 'certified'} at {factor}: {ours} In CVXPY: {theirs}")
        elif factor != 1 and not same_gap:
            found.append(f"Nash gap off by more than 2 at {factor}: {ours} In CVXPY: {theirs}")
    return found
