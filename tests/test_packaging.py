"""What the package asks of an environment, and what its source distribution holds."""

import shutil
import subprocess
import sys
import tarfile
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from reference import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
CLUSTER = [Requirement(line) for line in PROJECT["optional-dependencies"]["cluster"]]
COLAB = {  # August 2026
    "cvxpy": "1.6.7",
    "h5py": "3.16.0",
    "llvmlite": "0.44.0",
    "matplotlib": "3.10.0",
    "numba": "0.61.2",
    "numpy": "2.1.3",
    "pandas": "2.2.3",
    "pyomo": "6.10.1",
    "scipy": "1.16.3",
}
SHIPPED_FOLDERS = ("qvimodels", "tests", "docs", "examples")
SHIPPED_FILES = ("pyproject.toml", "MANIFEST.in", "README.md", "Makefile")


def bounds(requirements, operator):
    return {
        requirement.name: Version(clause.version)
        for requirement in requirements
        for clause in requirement.specifier
        if clause.operator == operator
    }


def test_every_lower_bound_is_the_version_that_test_oldest_runs():
    lines = (ROOT / "tests" / "oldest.txt").read_text().splitlines()
    pins = bounds([Requirement(line) for line in lines if not line.startswith("#")], "==")
    requirements = REQUIRED + CLUSTER
    assert pins == bounds(requirements, ">=")
    assert {each.name for each in requirements} == pins.keys() | bounds(requirements, "==").keys()


def test_the_versions_on_colab_are_accepted():
    allowed = {requirement.name: requirement.specifier for requirement in REQUIRED}
    assert [name for name, version in COLAB.items() if version not in allowed[name]] == []


def test_the_libraries_whose_internals_we_use_have_upper_bounds():
    assert {"numba", "llvmlite"} <= bounds(REQUIRED, "<").keys()


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "linux", "aarch64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.13", "win32", "AMD64", True),
        ("3.14", "linux", "x86_64", False),
        ("3.13", "darwin", "x86_64", False),
        ("3.13", "win32", "ARM64", False),
    ],
)
def test_cyipopt_is_asked_for_only_where_it_has_a_wheel(python, system, machine, has_wheel):
    place = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert any(each.marker.evaluate(place) for each in REQUIRED if each.name == "cyipopt-wheels") == has_wheel


def test_the_source_distribution_holds_all_that_the_tests_read(tmp_path):
    source = tmp_path / "source"
    leftovers = shutil.ignore_patterns("__pycache__", ".*")
    for name in SHIPPED_FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=leftovers)
    for name in SHIPPED_FILES:
        shutil.copy(ROOT / name, source)
    wanted = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    assert {"tests/conftest.py", "tests/stored/release_1.json"} <= wanted

    code = "from setuptools import build_meta; build_meta.build_sdist('..')"
    subprocess.run([sys.executable, "-c", code], cwd=source, check=True, capture_output=True)
    (archive,) = tmp_path.glob("*.tar.gz")
    with tarfile.open(archive) as packed:
        held = {name.partition("/")[2] for name in packed.getnames()}
    assert wanted - held == set()
