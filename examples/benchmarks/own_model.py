"""Objectives and constraints of the user's own, and the closed forms beyond the paper's two."""

import cvxpy as cp
import numpy as np
from measure import Row, duration, timed

import qvimodels as qm
from qvimodels.scenarios import rayleigh

RATE = qm.Utility(lambda link: link.rate)
ENERGY = qm.Utility(lambda link: link.rate, per=lambda link: link.consumed_power)
REWRITTEN = {
    "Rate and energy as `Utility`": ([], {"objective": [ENERGY] * 4 + [RATE] * 4}),
    "A mask as `Custom`": ([qm.SpectralMask(1.5)], {"constraints": [qm.Custom(lambda link: link.power <= 1.5)]}),
    "A cap as `Shared`": (
        [qm.InterferenceCap(np.ones((8, 16)), 40.0)],
        {"constraints": [qm.Shared(lambda net: cp.sum(net.power) <= 40)]},
    ),
}


def rewritten(constraints, changes, seed):
    game = rayleigh(seed=seed, constraints=constraints)
    ours, theirs = qm.solve(game).power, qm.solve(game.replace(**changes), backend="modelled", strict=False).power
    return (np.abs(ours - theirs).max(axis=1) / ours.sum(axis=1)).max()


def utility_error(objective, seed):
    """One link, whose unit of power lies anywhere in 120 dB."""
    random = np.random.default_rng(seed)
    unit = 10 ** random.uniform(-9, 3)
    game = qm.Game(random.exponential(10 ** random.uniform(-1, 2), (1, 1, 16)), noise=unit, budget=16 * unit)
    most = qm.solve(game).rate[0]
    if objective == "power":
        game = game.replace(objective="power", constraints=[qm.MinRate(random.uniform(0.05, 0.95) * most)])
    else:
        game = game.replace(objective=qm.PricedRate(random.uniform(0, 1, 16) * most / (16 * unit)))
    start = game.uniform_power()
    ours, theirs = (game.utility([qm.best_response(game, 0, start, each)])[0] for each in ("closed_form", "modelled"))
    return abs(theirs / ours - 1)


def each_round(game):
    return min(timed(lambda: qm.solve(game))[1] for _ in range(15)) / qm.solve(game).iterations


def rows():
    for what, case in REWRITTEN.items():
        worst = max(rewritten(*case, seed) for seed in range(20))
        yield Row(f"{what}: the worst of 20 draws, from the built-in answer", f"{worst:.0e}", "1e-4", worst <= 1e-4)
    for objective in "power", "PricedRate":
        worst = max(utility_error(objective, seed) for seed in range(200))
        yield Row(f"`{objective}` against CVXPY: the worst utility of 200 links", f"{worst:.0e}", "1e-6", worst <= 1e-6)
    smooth = qm.Custom(lambda link: cp.sum_squares(cp.diff(link.power)) <= 20)
    games = [rayleigh(seed=seed, sir_db=-10, constraints=[smooth]) for seed in range(30)]
    good, seconds = timed(lambda: sum(qm.solve(game, strict=False).solved for game in games))
    yield Row("A `Custom` rule at SIR -10 dB", f"{good} of 30; mean {duration(seconds / 30)}", "90%", good >= 27)
    for links, subchannels in (8, 16), (32, 256):
        plain = rayleigh(links, subchannels)
        cases = {
            "power": plain.replace(objective="power", constraints=[qm.MinRate(0.5 * qm.solve(plain).rate)]),
            "PricedRate": plain.replace(objective=qm.PricedRate(np.linspace(0.1, 0.5, subchannels))),
        }
        for name, game in cases.items():
            ratio = each_round(game) / each_round(plain)
            yield Row(
                f"A round with `{name}` over a plain one, {links} x {subchannels}", f"{ratio:.1f}", "3", ratio <= 3
            )
