"""The manual's code and the examples run, and the manual names only what exists."""

import re
import runpy
import shlex
from unittest import mock

import pytest
from reference import ROOT

import qvimodels as qm
from qvimodels.coordinator.methods.table import METHODS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
@mock.patch.dict(METHODS)  # A page adds a method.
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            (tmp_path / text.split("\n")[0].removeprefix("# ")).write_text(text)
        else:
            for line in text.splitlines():
                status, _, errors = cli(*shlex.split(line)[1:])
                assert status == 0, errors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text() + (ROOT / "docs" / "paper.md").read_text()
    names = [*qm.__all__, *qm.paper.__all__, *qm.plots.__all__, *qm.scenarios.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_built_reference_has_every_public_name():
    text = "".join(path.read_text() for path in (ROOT / "docs" / "reference").glob("*.rst"))
    documented = re.findall(r"^\.\. auto\w+:: (?:qvimodels\.)?(\w+)$", text, re.MULTILINE)
    assert sorted(documented) == sorted(qm.__all__)


def test_the_map_of_the_paper_names_real_tests():
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    named = re.findall(r"`(\w+)` \|$", (ROOT / "docs" / "paper.md").read_text(), re.MULTILINE)
    assert len(named) > 20 and [name for name in named if f"def test_{name}(" not in tests] == []


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("min_rate.py", "Infeasible. Even without interference"),
        ("protected_receiver.py", "cap -70 dBm: price 0 "),
        ("custom_constraint.py", "Solved by kkt"),
        ("wrong_closed_form.py", "(?s)clip_afterwards: The formula fails.*fill_under_the_mask: The formula passes"),
        *((f"own_models/{path.name}", "Verified") for path in sorted((ROOT / "examples" / "own_models").glob("*.py"))),
        *((f"gallery/{path.name}", "Verified") for path in sorted((ROOT / "examples" / "gallery").glob("*.py"))),
        ("baselines.py", "240 of 240 draws solved"),
        ("cell_free.py", r"(?s)50 of 50 draws solved.*cdf\.png.*optimum_geometric_mean_rate"),
        ("river_basin.py", r"21\.1448, 16\.02785, 2\.72596"),
    ],
)
def test_the_examples_run(name, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert re.search(words, capsys.readouterr().out)
