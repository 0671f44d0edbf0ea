"""Speed on the paper's scenario, warm and with the certificate included."""

import subprocess
import sys
from functools import partial

import numpy_loop
from measure import at_least, at_most, constrained, distance, duration, paper_games, per_game, seconds

import qvimodels as qm


def rows():
    games = paper_games(100)
    assert max(distance(numpy_loop.solve(game), qm.solve(game).power) for game in games) < 1e-7
    fast, loop = per_game(qm.solve, games, 20), per_game(numpy_loop.solve, games)
    yield at_least("`solve` against the NumPy loop", loop / fast, 40, f"{duration(fast)}, {duration(loop)}")

    def modelled(method, some=games[:8]):
        return per_game(partial(qm.solve, method=method, backend="modelled"), some, 2)

    cvxpy, kkt = modelled("best_response"), modelled("kkt")
    yield at_least("`solve` against the CVXPY best-response loop", cvxpy / fast, 2000, duration(cvxpy))
    for method in ("spa", "ncp"):
        spent = modelled(method)
        yield at_most(f"Modelled {method.upper()} over a cold `kkt`", spent / kkt, 10, f"{duration(spent)}, {duration(kkt)}")

    spent = per_game(qm.solve, [constrained(game, ("mask", "minimum")) for game in games], 20)
    yield at_most("`solve` with masks and minimums, over without", spent / fast, 3, duration(spent))
    capped = [constrained(game, ("cap",), seed) for seed, game in enumerate(games[:8])]
    spent, kkt = per_game(qm.solve, capped, 20), modelled("kkt", capped)
    yield at_least("`solve` with a cap against `kkt`", kkt / spent, 100, f"{duration(spent)}, {duration(kkt)}")

    spent = per_game(qm.solve, paper_games(1000, sir_db=-10), 2)
    yield at_most("Mean `solve` at SIR -10 dB, over the NumPy loop at 3 dB", spent / loop, 3, duration(spent))

    scenario = qm.scenarios.Rayleigh()
    gains = scenario.gains(20_000)
    assert qm.solve_batch(gains, **scenario.settings()).solved.all()
    spent = seconds(lambda: qm.solve_batch(gains, **scenario.settings(), threads=2)) / len(gains)
    yield at_least("`solve_batch` of 20,000 draws against the NumPy loop", loop / spent, 250, f"{duration(spent)} a game")

    ours, numpy = (seconds(partial(subprocess.check_call, [sys.executable, "-c", f"import {name}"])) for name in ("qvimodels", "numpy"))
    yield at_most("`import qvimodels` over `import numpy`", ours / numpy, 3, f"{duration(ours)}, {duration(numpy)}")
