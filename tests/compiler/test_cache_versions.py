"""A kernel is compiled afresh after any edit that could change its machine code."""

import ast
import inspect
import sys
from pathlib import Path

import pytest

from qvimodels.closed_form.pivoting import search
from qvimodels.compiler import cache_versions

KERNELS = "from qvimodels.compiler.jit import routine\n"


@pytest.fixture
def edit_is_noticed(tmp_path, monkeypatch):
    """Lay out a package, and say whether an edit to any/leaf.py changes the digest of any/caller.py."""
    monkeypatch.setattr(cache_versions, "_PACKAGE", tmp_path)
    folder = tmp_path / "any"
    folder.mkdir()
    (folder / "__init__.py").touch()

    def noticed(caller, middle="", leaf=""):
        (folder / "caller.py").write_text(KERNELS + caller)
        (folder / "middle.py").write_text(middle)
        digests = set()
        for limit in 1, 2:
            (folder / "leaf.py").write_text(f"{leaf}\nLIMIT = {limit}\n")
            cache_versions.digest.cache_clear()
            cache_versions._summary.cache_clear()
            digests.add(cache_versions.digest(folder / "caller.py"))
        return len(digests) == 2

    return noticed


@pytest.mark.parametrize(
    "statement",
    [
        "from qvimodels.any.leaf import LIMIT",
        "from qvimodels.any.leaf import helper",
        "from qvimodels.any import leaf as other",
        "from qvimodels.any import (\n    middle,  # (a remark)\n    leaf,\n)",
        "from qvimodels.any import middle, \\\n    leaf",
        "import math, qvimodels.any.leaf as other",
        "from . import leaf",
        "from .leaf import LIMIT",
        "from ..any.leaf import LIMIT",
        "if True:\n    from qvimodels.any.leaf import LIMIT",
    ],
)
def test_every_form_of_import_counts(edit_is_noticed, statement):
    assert edit_is_noticed(statement)


@pytest.mark.parametrize(
    ("middle", "leaf", "counts"),
    [
        (KERNELS + "from qvimodels.any.leaf import helper", "", True),
        ("from numba.extending import register_jitable\nfrom qvimodels.any.leaf import helper", "", True),
        ("from qvimodels.any.leaf import LIMIT", "", True),
        ("from qvimodels.any import leaf", "", True),
        ("from qvimodels.any.leaf import callee", KERNELS, True),
        ("from qvimodels.any.leaf import LIMIT", "from qvimodels.any import caller", True),
        ("from qvimodels.any.leaf import Game", "", False),
        ("", KERNELS, False),
    ],
)
def test_a_module_passes_on_its_kernels_and_constants_and_nothing_else(edit_is_noticed, middle, leaf, counts):
    assert edit_is_noticed("from qvimodels.any.middle import thing", middle, leaf) == counts


def test_the_pattern_finds_the_imports_that_the_parser_finds_in_the_real_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("qvimodels.closed_form.")]
    assert search in modules
    for module in modules:
        source = Path(inspect.getfile(module))
        statements = [node for node in ast.walk(ast.parse(source.read_text())) if isinstance(node, ast.ImportFrom)]
        parsed = {(node.module, each.name) for node in statements for each in node.names}
        assert parsed <= set(cache_versions._imported_names(source, source.read_text()))


def test_only_the_kernels_of_other_versions_are_removed(tmp_path):
    source = tmp_path / "small.py"
    source.write_text(KERNELS)
    current = f"small.triple_{cache_versions.digest(source)}-4.py312.nbi"
    for name in current, "small.triple_00000000-4.py312.1.nbc", "gone.triple_00000000-4.py312.nbi":
        (tmp_path / name).touch()
    cache_versions.remove_outdated(tmp_path, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"small.py", current}
