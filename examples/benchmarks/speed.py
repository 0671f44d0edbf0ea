"""Speed on the paper's scenario, warm and with the certificate included."""

import subprocess
import sys
from functools import partial

import numpy_loop
from measure import at_least, at_most, constrained, distance, duration, paper_games, together

import qvimodels as qm


def per_game(first, second, rounds=9):
    """The time for a game of each of two (solver, games) pairs."""
    jobs = [lambda solver=solver, games=games: [solver(game) for game in games] for solver, games in (first, second)]
    return together(*jobs, rounds) / [len(first[1]), len(second[1])]


def faster(what, times, target):
    return at_least(what, times[1] / times[0], target, " against ".join(map(duration, times)))


def slower(what, times, target):
    return at_most(what, times[0] / times[1], target, " against ".join(map(duration, times)))


def rows():
    games = paper_games(100)
    assert max(distance(numpy_loop.solve(game), qm.solve(game).power) for game in games) < 1e-7
    fast, loop = (qm.solve, games), (numpy_loop.solve, games)

    def modelled(method, some=games[:8]):
        return partial(qm.solve, method=method, backend="modelled"), some

    yield faster("`solve`, faster than the NumPy loop", per_game(fast, loop), 40)
    yield faster(
        "`solve`, faster than the CVXPY best-response loop", per_game(fast, modelled("best_response"), 3), 2000
    )
    for method in ("spa", "ncp"):
        yield slower(
            f"Modelled {method.upper()}, over a cold `kkt`", per_game(modelled(method), modelled("kkt"), 2), 10
        )
    limited = [constrained(game, ("mask", "minimum")) for game in games]
    yield slower("`solve` with masks and minimums, over without", per_game((qm.solve, limited), fast, 25), 3)
    capped = [constrained(game, ("cap",), seed) for seed, game in enumerate(games[:8])]
    yield faster("`solve` with a cap, faster than `kkt`", per_game((qm.solve, capped), modelled("kkt", capped), 2), 100)
    hard = qm.solve, paper_games(1000, sir_db=-10)
    yield slower("Mean `solve` at SIR -10 dB, over the NumPy loop at 3 dB", per_game(hard, loop, 3), 3)

    scenario = qm.scenarios.Rayleigh()
    gains = scenario.gains(20_000)
    batch = partial(qm.solve_batch, **scenario.settings(), threads=2)
    assert batch(gains).solved.all()
    times = per_game((batch, [gains]), loop, 15) / [len(gains), 1]
    yield faster("`solve_batch` of 20,000 draws, faster a game than the NumPy loop", times, 800)
    for sir in -10, -15:
        gains = qm.scenarios.Rayleigh(sir_db=sir).gains(2000)
        assert batch(gains).solved.all()
        times = per_game((batch, [gains]), loop, 5) / [len(gains), 1]
        yield faster(f"`solve_batch` at SIR {sir} dB, faster a game than the NumPy loop at 3 dB", times, 10)

    imports = [
        partial(subprocess.check_call, [sys.executable, "-c", f"import {name}"]) for name in ("qvimodels", "numpy")
    ]
    yield slower("`import qvimodels`, over `import numpy`", together(*imports), 3)
