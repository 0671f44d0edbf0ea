import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from reference import ROOT

import qvimodels as qm

ROUTES = {"closed_form", "convex", "complementarity"}
LAYERS = [
    {"common"},
    {"compiler"},
    {"variational"},
    {"game"},
    {"scenarios"},
    {"expressions"},
    ROUTES,
    {"coordinator"},
    {"cooperative"},
    {"analysis"},
    {"files", "plots"},
    {"studies"},
    {"cli", "paper", "pyomo_plugin", "__main__"},
]
RANK = {package: rank for rank, layer in enumerate(LAYERS) for package in layer}
HEAVY = ["cvxpy", "pyomo", "casadi", "matplotlib", "dask", "distributed", "h5py", "pandas"]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "qvimodels").rglob("*.py")
}


def imports(module):
    """Each module that it imports, for typing too, and whether that happens inside a function."""
    tree = ast.parse(SOURCES[module].read_text())
    hidden = {
        id(node) for function in ast.walk(tree) if isinstance(function, ast.FunctionDef) for node in ast.walk(function)
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((each.name, id(node) in hidden) for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{each.name}" for each in node.names)
            yield from ((name if name in SOURCES else node.module, id(node) in hidden) for name in names)


GRAPH = {module: set(imports(module)) for module in SOURCES}


def packages_used(package):
    used = (name for module in GRAPH if module.split(".")[1:2] == [package] for name, _ in GRAPH[module])
    return {name.split(".")[1] for name in used if name.startswith("qvimodels.")}


def loads(module, frameworks):
    inside = module in GRAPH and any(loads(name, frameworks) for name, hidden in GRAPH[module] if not hidden)
    return inside or module.startswith(frameworks)


@pytest.mark.parametrize("package", sorted({module.split(".")[1] for module in SOURCES if "." in module}))
def test_imports_point_down(package):
    assert {name for name in packages_used(package) if RANK[name] > RANK[package]} == set()


@pytest.mark.parametrize("package", sorted(ROUTES))
def test_the_three_routes_share_no_code(package):
    assert packages_used(package) & ROUTES == {package}


def test_no_modules_import_each_other_even_inside_functions():
    order = list(
        TopologicalSorter({module: {name for name, _ in used} for module, used in GRAPH.items()}).static_order()
    )
    assert set(SOURCES) <= set(order)


def test_an_import_hides_in_a_function_only_to_put_off_a_framework():
    frameworks = *HEAVY, "filelock", "numba", "scipy"
    assert [
        (module, name) for module in GRAPH for name, hidden in GRAPH[module] if hidden and not loads(name, frameworks)
    ] == []


def test_only_three_convenience_methods_reach_a_higher_layer_by_name():
    by_name = re.compile(r'(?:resolve_name|import_module|__import__)\("(qvimodels[^"]*)"|^ +(qvimodels\.\w+)\(', re.M)
    found = {(module, "".join(name)) for module, path in SOURCES.items() for name in by_name.findall(path.read_text())}
    assert found == {
        ("qvimodels.game.game", "qvimodels.expressions.evaluation:utility"),
        ("qvimodels.coordinator.results", "qvimodels:save_result"),
        ("qvimodels.cooperative.optimum", "qvimodels:save_result"),
    }


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in SOURCES.values())
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_each_package_has_a_folder_of_tests():
    packages = {path.parent.name for path in (ROOT / "qvimodels").glob("*/__init__.py")}
    assert packages - {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")} == set()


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
    blocked = tmp_path / "qvimodels" / "closed_form" / "waterfilling" / "__pycache__"
    blocked.touch()  # A file in a folder's place stops even root.
    settings = {name: str(blocked / "x") for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    code = "import qvimodels as qm; print(qm.__file__, qm.paper.waterfill([1, 4, 6, 3], 10))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | settings, text=True)
    assert str(tmp_path) in output and "[5. 2. 0. 3.]" in output and not list(tmp_path.rglob("*.nbi"))
