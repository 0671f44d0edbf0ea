"""What the user sees while kernels are compiled."""

import os
import subprocess
import sys

import pytest

import qvimodels as qm


def python(code, **settings):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | settings, text=True, capture_output=True, check=True
    )


def test_compiling_is_announced_once_and_clears_out_old_kernels(tmp_path):
    code = "import qvimodels as qm; print(qm.paper.waterfill([1, 4, 6, 3], 10))"
    first, second = (python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stdout == second.stdout == "[5. 2. 0. 3.]\n"
    assert first.stderr.count("compiling") == 1 and second.stderr == ""
    (current,) = tmp_path.rglob("*.nbi")
    old = [
        current.with_name(name) for name in ("waterfilling.reply_0123abcd-7.py311.nbi", "gone.f_0123abcd-7.py311.1.nbc")
    ]
    for path in (*old, other := current.with_name("notes.txt")):
        path.touch()
    python("import qvimodels as qm; qm.paper.waterfill_at_level([1, 4], 3)", NUMBA_CACHE_DIR=str(tmp_path))
    assert current.exists() and other.exists() and not any(path.exists() for path in old)


def test_after_the_compile_command_nothing_compiles(cli):
    assert cli("compile")[0] == 0
    code = """
import numpy as np, qvimodels as qm
scenario = qm.scenarios.SmallCells(9, 5, side=60)
cap = qm.InterferenceCap(np.ones((9, 5)), 2)
for constraints in [], [qm.MinRate(1e6, best_effort=True)], [cap, qm.SpectralMask(0.5)]:
    qm.solve_batch(scenario.gains(20), **scenario.settings(), constraints=constraints)
    print(qm.solve(scenario.game(constraints=constraints), "pivoting").prices)
draws = qm.scenarios.CellFree(4, 10).batch_arguments(2)
qm.solve_batch(**draws)
for goal in "sum_rate", "least_rate", "geometric_mean_rate", "sum_efficiency":
    qm.optimize_batch(**draws, goal=goal)
own = qm.Utility("log(rate) - 2 * sum(power)")
qm.solve_batch(**draws | {"objective": own})
assert qm.solve(qm.scenarios.small_cells(50, 16, objective=own)).route[-1] == "pivoting"
"""
    assert python(code).stderr == ""


def test_the_kernels_run_without_the_compiler():
    code = """
import numpy as np, qvimodels as qm
game = qm.scenarios.rayleigh(3, 4, snr_db=10)
capped = game.replace(constraints=[qm.InterferenceCap(np.ones((3, 4)), 4), qm.SpectralMask(1), qm.MinRate(0.1)])
methods = "auto", "pivoting", "ncp", "homotopy"
print(*(qm.solve(each, method).power.sum() for each in (game, capped) for method in methods))
print(qm.solve_batch(np.stack([game.gains] * 9), game.noise, 4, 1, game.objective, threads=1).power[3].sum())
"""
    output = python(code, NUMBA_DISABLE_JIT="1")
    free = qm.solve(qm.scenarios.rayleigh(3, 4, snr_db=10)).power.sum()
    assert list(map(float, output.stdout.split())) == pytest.approx([free] * 4 + [4] * 4 + [free]) and not output.stderr
