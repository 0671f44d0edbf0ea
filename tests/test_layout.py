import ast
import os
import shutil
import subprocess
import sys

import pytest
from reference import ROOT

import qvimodels as qm

LAYERS = [
    {"game"},
    {"closed_form", "convex", "complementarity"},
    {"coordinator"},
    {"analysis"},
    {"studies", "files", "plots"},
    {"cli"},
]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}
HEAVY = ["cvxpy", "pyomo", "casadi", "matplotlib", "dask", "distributed", "h5py"]


def imported(package):
    for path in (ROOT / "qvimodels" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                yield from (name.split(".")[1] for name in names if name.startswith("qvimodels."))


@pytest.mark.parametrize("package", sorted(RANK))
def test_imports_point_down(package):
    assert {name for name in imported(package) if RANK[name] > RANK[package]} == set()


@pytest.mark.parametrize("package", sorted(LAYERS[1]))
def test_the_three_routes_share_no_code(package):
    assert set(imported(package)) == {"game", package}


def test_the_fast_path_loads_no_framework():
    code = f"""
import sys, qvimodels as qm
assert "numba" not in sys.modules
qm.solve(qm.scenarios.rayleigh())
print([name for name in {HEAVY} if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_loads():
    assert {"Game", "solve", "sweep", "scenarios"} <= set(qm.__all__) and all(getattr(qm, name) for name in qm.__all__)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "qvimodels", tmp_path / "qvimodels", ignore=shutil.ignore_patterns("__pycache__"))
    blocked = tmp_path / "qvimodels" / "closed_form" / "__pycache__"
    blocked.touch()  # A file in a folder's place stops even root.
    settings = {name: str(blocked / "x") for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    code = "import qvimodels as qm; print(qm.__file__, qm.paper.waterfill([1, 4, 6, 3], 10))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | settings, text=True)
    assert str(tmp_path) in output and "[5. 2. 0. 3.]" in output and not list(tmp_path.rglob("*.nbi"))
