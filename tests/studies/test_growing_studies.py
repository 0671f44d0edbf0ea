"""Studies that grow, their limits, and the way back from a row to its game."""

import json
import shutil

import numpy as np
import pytest
from reference import ROOT

import qvimodels as qm
from qvimodels.plots import figures
from qvimodels.studies import rows


def study(draws, values, scenario="small_cells", **sweep):
    grid = {"budget": [f"{value} dBm" for value in values], "energy_share": [0, 1]}
    return {
        "channels": {"scenario": scenario, "links": 3, "subchannels": 2},
        "sweep": {"draws": draws, "grid": grid, **sweep},
    }


@pytest.mark.parametrize("share", [0, 0.0004])
def test_an_extension_computes_only_what_is_new_and_equals_a_fresh_run(share, tmp_path, monkeypatch):
    solved = []
    solve = rows._solved_rows
    monkeypatch.setattr(rows, "_solved_rows", lambda gains, *rest: solved.append(len(gains)) or solve(gains, *rest))
    for draws, values in (5, [20]), (2101, [20]), (2101, [10, 20, 10]), (2103, [30, 20, 10, 10]):
        grown = qm.sweep(study(draws, values), tmp_path / "grown", verify=share, progress=False)
        assert sum(solved) == grown.rows
    fresh = qm.sweep(study(draws, values), tmp_path / "fresh", verify=share, progress=False)
    assert grown.resumed == 6 * 2101 and grown.verified == np.ceil(share * grown.rows)
    for name in "results.csv", "summary.csv":
        assert (grown.folder / name).read_bytes() == (fresh.folder / name).read_bytes()
    for smaller in study(2102, values), study(draws, [30, 20]):
        with pytest.raises(qm.InputError, match="can only gain"):
            qm.sweep(smaller, grown.folder, verify=share)


def test_a_released_folder_grows_and_records_the_version(tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "study_v1", tmp_path / "old")
    larger = {
        "channels": {"scenario": "rayleigh", "links": 2, "subchannels": 2},
        "sweep": {"draws": 5, "grid": {"sir_db": [-3, 0, 10]}},
    }
    with pytest.warns(UserWarning, match=f"begun with qvimodels 0.1.0, and is resumed with {qm.__version__}"):
        old = qm.sweep(larger, tmp_path / "old", progress=False)
    new = qm.sweep(larger, tmp_path / "new", progress=False)
    np.testing.assert_allclose(old.to_pandas()["sum_rate"], new.to_pandas()["sum_rate"], rtol=1e-8)
    record = json.loads((old.folder / "study.json").read_text())
    assert old.resumed == 3 and record["resumed_with"][0]["qvimodels"] == qm.__version__


def test_the_game_of_a_row(tmp_path, cli):
    text = '[channels]\nscenario = "device_pairs"\nlinks = 2\n[sweep]\ndraws = 2100\n[sweep.grid]\nside = [50, 90]\n'
    (tmp_path / "s.toml").write_text(text)
    result = qm.sweep(tmp_path / "s.toml", progress=False)
    rates = result.to_pandas()["sum_rate"]
    for row in 0, 2047, 2048, 4199:
        assert qm.solve(result.game(row)).rate.sum() == pytest.approx(rates[row], rel=1e-7)
    assert sum(json.loads(cli("solve", tmp_path / "s.toml", "--row", 2500, "--json")[1])["rate"]) == pytest.approx(
        rates[2500]
    )
    assert "numbered 0 to 4199" in cli("solve", tmp_path / "s.toml", "--row", 4200)[2]


@pytest.mark.parametrize(
    ("channels", "sweep", "variable"),
    [
        ("links = 100000", "draws = 1", "QVIMODELS_MAX_GAINS"),
        ("subchannels = 1e12", "draws = 1", "QVIMODELS_MAX_GAINS"),
        ("", "draws = 1000000000000", "QVIMODELS_MAX_STUDY_ROWS"),
        ("links = 400", "draws = 100000000", "QVIMODELS_MAX_STUDY_BLOCKS"),
        (
            "",
            "draws = 1\n[sweep.grid]\n"
            + "".join(f"{key} = {[*range(1, 101)]}\n" for key in ("sir_db", "snr_db", "budget", "mask")),
            "QVIMODELS_MAX_GRID_POINTS",
        ),
    ],
)
def test_what_is_too_large_is_refused(channels, sweep, variable, tmp_path, cli):
    (tmp_path / "s.toml").write_text(f'[channels]\nscenario = "rayleigh"\n{channels}\n[sweep]\n{sweep}\n')
    status, _, errors = cli("sweep", tmp_path / "s.toml")
    assert status == 2 and "the limit is" in errors and variable in errors


def test_a_plot_has_the_units_of_its_grid_and_a_legend_beside_many_curves(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "save", lambda figure, *paths: drawn.append(figure))
    many = study(3, [10, 30], "rayleigh")
    many["sweep"]["grid"]["snr_db"] = [0, 1, 2, 3, 4, 5]
    qm.sweep(many, tmp_path, progress=False)
    drawn[0].draw_without_rendering()
    (ax,) = drawn[0].axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Budget (dBm)", "Sum rate (bit/s/Hz)")
    assert ax.lines[0].get_xdata().tolist() == [10, 30] and ax.get_legend().get_window_extent().x0 >= ax.bbox.x1


def test_a_scheduler_without_workers_says_so_and_the_wait_ends(tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setenv("QVIMODELS_WORKER_WAIT", "1.5")
    gains = {"gains": np.ones((2000, 1, 1, 1000))}  # A block large enough for Dask's warning on graph size.
    with (
        Client(n_workers=0, processes=False, dashboard_address=None, set_as_default=False) as client,
        pytest.warns(UserWarning) as caught,
        pytest.raises(qm.SolveError, match="no workers for 1.5 s"),
    ):
        qm.sweep({"channels": gains, "noise": 1, "budget": 1, "sweep": {}}, tmp_path, client=client, progress=False)
    assert ["dask worker" in str(each.message) for each in caught if each.category is UserWarning] == [True]
