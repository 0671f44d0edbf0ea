"""The wait on first use. Each solve is timed once, in a process with an empty cache."""

import os
import subprocess
import sys
import tempfile

from measure import Row, duration

FIRST_SOLVE = """
import time, numpy as np, qvimodels as qm
game = qm.scenarios.rayleigh(constraints=[qm.InterferenceCap(np.ones((8, 16)), 30)] * {capped})
game = game.replace(objective=qm.Utility("log(rate)")) if {formula} else game
solve, began = qm.solve, time.perf_counter()
solve(game, "{method}")
print(time.perf_counter() - began)
"""


def first_solve(capped, method="auto", formula=False):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", FIRST_SOLVE.format(capped=capped, method=method, formula=formula)]
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output(command, env=settings, stderr=subprocess.DEVNULL))


def rows():
    for capped, suffix in (False, ""), (True, " with a cap"):
        yield Row(f"The first solve{suffix}", duration(first_solve(capped)))
        yield Row(f"The first pivoting{suffix}", duration(first_solve(capped, "pivoting")))
    yield Row("The first solve of a formula", duration(first_solve(False, formula=True)))
