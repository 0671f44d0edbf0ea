"""The wait on first use, beside that of a release. Each solve is timed once, in a process with an empty cache."""

import os
import subprocess
import sys
import tempfile

from measure import Row, at_most, duration, release

FIRST_SOLVE = """
import time, numpy as np, qvimodels as qm
game = qm.scenarios.rayleigh(constraints=[qm.InterferenceCap(np.ones((8, 16)), 30)] * {capped})
solve, began = qm.solve, time.perf_counter()
solve(game, "{method}")
print(time.perf_counter() - began)
"""


def first_solve(capped, method="auto", folder=None):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", FIRST_SOLVE.format(capped=capped, method=method)]
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output(command, cwd=folder, env=settings, stderr=subprocess.DEVNULL))


def rows():
    with release() as folder:
        for capped, suffix in (False, ""), (True, " with a cap"):
            now, then = first_solve(capped), first_solve(capped, folder=folder)
            yield at_most(
                f"The first solve{suffix}, over that of 96b6f97", now / then, 0.5, f"{duration(now)}, {duration(then)}"
            )
            yield Row(f"The first pivoting{suffix}", duration(first_solve(capped, "pivoting")))
