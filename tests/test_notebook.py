"""The example notebook runs in Jupyter, and results show well there."""

import os
from xml.etree import ElementTree

import nbformat
import pytest
from IPython.core.formatters import DisplayFormatter
from nbclient import NotebookClient
from reference import ROOT

import qvimodels as qm

NOTEBOOK = ROOT / "examples" / "channels_to_figure.ipynb"
MARKUP = "<img src=x> & $5 or $6"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def shown(value):
    """What IPython shows for the last expression of a cell, by media type."""
    return DisplayFormatter().format(value)[0]


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert {(len(cell.outputs), cell.execution_count) for cell in code_cells(notebook)} == {(0, None)}


def test_each_cell_of_the_notebook_shows_one_table_or_one_figure(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    settings = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path / "ipython")}
    settings.pop("MPLBACKEND", None)
    NotebookClient(notebook).execute(cwd=str(tmp_path), env=settings)

    results = [[output.data for output in cell.outputs if "data" in output] for cell in code_cells(notebook)]
    kinds = [[set(data) - {"text/plain"} for data in cell] for cell in results]
    table = [{"text/html"}]
    figure = [{"image/png"}]
    assert kinds == [table, table, figure, table, table, table, table, figure]
    text = "".join(data.get("text/html", "") for cell in results for data in cell)
    for verdict in "Certified at", "Verified.", "Proved within", "40 of 40 draws solved", "200 of 200 draws solved":
        assert verdict in text
    assert (tmp_path / "sum_rate.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("result", [lambda game: game, qm.solve, qm.optimize], ids=["game", "equilibrium", "optimum"])
def test_a_label_stays_text(result):
    game = qm.scenarios.rayleigh(2, 3).replace(labels=[MARKUP, "plain"])
    page = ElementTree.fromstring(shown(result(game))["text/html"])
    assert MARKUP in [cell.text for cell in page.iter("td")]
    assert "mathjax_ignore" in page.get("class").split()


def test_a_game_shows_each_links_settings():
    game = qm.Game([[[2.0, 4.0]]], noise=0.5, budget=7, circuit_power=0.25, objective="energy")
    page = ElementTree.fromstring(shown(game)["text/html"])
    assert [cell.text for cell in page.iter("td")] == ["0", "energy", "7", "0.25", "0.5", "3"]


def test_a_certificate_shows_its_verdict():
    game = qm.scenarios.rayleigh(2, 3)
    assert shown(qm.certify(game, game.uniform_power()))["text/plain"].startswith("Not certified")


@pytest.mark.parametrize(("bandwidth", "unit"), [(1, "bit/s/Hz"), (180e3, "bit/s")])
def test_a_batch_shows_the_units_that_an_equilibrium_does(bandwidth, unit):
    game = qm.Game([[[2.0, 4.0]]], bandwidth=bandwidth)
    for result in qm.solve(game), qm.solve_batch(game.gains[None], bandwidth=bandwidth):
        assert f"rate ({unit})" in shown(result)["text/html"]
