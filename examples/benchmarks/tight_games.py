"""Games whose limits only just admit a known allocation, for the benchmark of tight limits and for its test."""

from typing import NamedTuple

import numpy as np

import qvimodels as qm
from qvimodels.scenarios import device_pairs, rayleigh, small_cells

SCENARIOS = rayleigh, small_cells, device_pairs
GOALS = "sum_rate", "efficiency", "least_rate"
LIMITS = "budget", "mask", "cap", "cap on each subchannel", "shared budget"
SMALL = (1, 1), (2, 1), (4, 1), (1, 3), (2, 2), (3, 4)  # links and subchannels


class Planted(NamedTuple):
    game: qm.Game
    power: np.ndarray  # which meets every limit

    def value(self, goal):
        rate = self.game.rate(self.power)
        if goal == "efficiency":
            return rate.sum() / self.game.consumed_power(self.power).sum()
        return rate.min() if goal == "least_rate" else rate.sum()


def at_snr(game, snr_db):
    """``game`` with the noise at which uniform power has this median SNR."""
    signal = np.median(game.direct_gains * game.uniform_power())
    return game.replace(noise=signal / 10 ** (snr_db / 10))


def planted(seed, sizes=SMALL, *, equilibrium=False):
    """Minimums and up to two other kinds of limit, each with a slack of 1e-12 to 1e-2, at -120 to 120 dB.

    The allocation is random, or an ``equilibrium`` at lower budgets. Only that uses its power well, so that
    the limits leave next to no other.
    """
    rng = np.random.default_rng(seed)
    links, subchannels = sizes[rng.integers(len(sizes))]
    game = at_snr(SCENARIOS[seed % len(SCENARIOS)](links, subchannels, seed=seed), rng.uniform(-120, 120))
    totals = game.budget * 10 ** rng.uniform(-2, 0, links)
    power = totals[:, None] * rng.dirichlet(np.ones(subchannels), links)
    if equilibrium:
        power = qm.solve(game.replace(budget=totals, objective="rate"), strict=False, effort=0.01).power
    slack = 10 ** rng.uniform(-12, -2)
    kinds = rng.choice(LIMITS, 2)
    constraints = [qm.MinRate(game.rate(power) * (1 - slack)), *_limits(kinds, power * (1 + slack), rng)]
    budget = power.sum(axis=1) * (1 + slack) if "budget" in kinds else game.budget
    objective = rng.choice(["rate", "energy", "power"], links).tolist()
    return Planted(game.replace(budget=budget, objective=objective, constraints=constraints), power)


def _limits(kinds, most, rng):
    gains = rng.exponential(1e-10, most.shape)
    most_on_each = np.where(most > 0, most, most.max())
    if "mask" in kinds:
        yield qm.SpectralMask(most_on_each)
    if "cap" in kinds:
        yield qm.InterferenceCap(gains, (gains * most).sum())
    if "cap on each subchannel" in kinds:
        loads = (gains * most).sum(axis=0)
        yield qm.InterferenceCap(gains, np.where(loads > 0, loads, loads.max()), per_subchannel=True)
    if "shared budget" in kinds:
        yield qm.SharedBudget(range(len(most)), most.sum())


def out_of_reach(seed, miss, sizes=SMALL):
    """A game whose minimums need ``1 + miss`` times the power that its budgets, or a shared one, allow.

    With several subchannels the links do not hear each other, since the proofs there leave interference out.
    """
    rng = np.random.default_rng(seed)
    links, subchannels = sizes[rng.integers(len(sizes))]
    game = SCENARIOS[seed % len(SCENARIOS)](links, subchannels, seed=seed, objective="rate")
    snr_db = rng.uniform(-120, 120)
    if subchannels > 1 or snr_db > 0:  # Where interference drowns the noise, more power buys next to no rate.
        game = game.replace(gains=game.gains * np.eye(links)[:, :, None])
    game = at_snr(game, snr_db)
    power = qm.solve(game).power
    minimums = qm.MinRate(game.rate(power))
    if rng.random() < 0.5:
        return game.replace(budget=game.budget / (1 + miss), constraints=[minimums])
    shared = qm.SharedBudget(range(links), power.sum() / (1 + miss))
    return game.replace(budget=2 * game.budget, constraints=[minimums, shared])


def optimize_outcome(case, goal, method, effort):
    """One of "optimal", "found" and "not found"; or "infeasible" or "false bound", which are wrong."""
    try:
        best = qm.optimize(case.game, goal, method=method, effort=effort)
    except qm.SolveError as error:
        return "infeasible" if "Infeasible" in str(error) else "not found"
    if not max(case.value(goal), best.value) <= best.bound < np.inf:  # It is infinite only once it is refuted.
        return "false bound"
    return "optimal" if best.optimal else "found"
