"""The distribution of the links' rates: its data, its files and its picture."""

import numpy as np
import pandas
import pytest
from distributed import Client
from matplotlib.figure import Figure

import qvimodels as qm
from qvimodels.plots import figures
from qvimodels.studies import report

STUDY = """
[channels]
scenario = "cell_free"
links = 3
access_points = 8

[sweep]
draws = 34
goals = ["least_rate", "geometric_mean_rate"]

[sweep.grid]
pilots = [1, 3]
"""


@pytest.fixture
def drawn(monkeypatch):
    """The figures, by the names of their files, which are not written."""
    found = {}
    monkeypatch.setattr(figures, "save", lambda figure, path, *others: found.update({path.name: figure}))
    return found


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_one_command_gives_the_rates_of_each_rows_game(tmp_path, cli):
    (tmp_path / "s.toml").write_text(STUDY)
    status, printed, _ = cli("sweep", tmp_path / "s.toml", "--cdf", "--out", tmp_path / "out")
    assert status == 0 and "cdf.png" in printed and (tmp_path / "out" / "cdf.png").read_bytes()[1:4] == b"PNG"
    found = qm.load_rates(tmp_path / "out", point=1)
    game = qm.study_game(tmp_path / "s.toml", 34 + 33)
    expected = {
        "uniform": game.rate(game.uniform_power()),
        "equilibrium": qm.solve(game).rate,
        "optimum_least_rate": qm.optimize(game, "least_rate").rate,
        "optimum_geometric_mean_rate": qm.optimize(game, "geometric_mean_rate").rate,
    }
    assert list(found.rates) == list(expected) and found.values == {"pilots": 3}
    percentiles = pandas.read_csv(tmp_path / "out" / "cdf.csv").set_index(["pilots", "allocation", "percentile"])
    for name, rate in expected.items():
        np.testing.assert_allclose(found.rates[name][33], rate, rtol=1e-6)
        sixth_of_102 = np.sort(found.rates[name], axis=None)[5]
        assert percentiles["rate"][3, name, 5] == pytest.approx(sixth_of_102, rel=1e-12)
    with pytest.raises(qm.InputError, match="numbered 0 to 1"):
        qm.load_rates(tmp_path / "out", 2)


def test_a_finished_study_gains_its_rates_and_keeps_them_as_it_grows_on_dask(tmp_path, drawn):
    path = tmp_path / "s.toml"
    path.write_text(STUDY.replace("34", "2"))
    plain = qm.sweep(path, tmp_path / "grown", progress=False)
    rows = plain.table.read_bytes()
    assert plain.cdf is None
    with pytest.raises(qm.InputError, match="run with --cdf"):
        qm.load_rates(plain.folder)
    assert qm.sweep(path, plain.folder, cdf=True, progress=False).resumed == 0 and plain.table.read_bytes() == rows

    path.write_text(STUDY)
    with Client(n_workers=1, processes=False, dashboard_address=None, set_as_default=False) as client:
        grown = qm.sweep(path, plain.folder, client=client, progress=False)
    fresh = qm.sweep(path, tmp_path / "fresh", cdf=True, progress=False)
    assert grown.resumed == 4
    for point in 0, 1:
        for name, rates in qm.load_rates(fresh.folder, point).rates.items():
            np.testing.assert_allclose(qm.load_rates(grown.folder, point).rates[name], rates, rtol=1e-9)
    assert [ax.get_title() for ax in drawn["cdf.png"].axes] == [f"pilots = {n}\n34 draws of 3 links" for n in (1, 3)]


def test_unsolved_draws_count_as_zero_and_are_named(tmp_path, drawn):
    # One link with the rate 1, 2 and 3. The first draw misses the minimum, and the last is invalid.
    gains = np.array([1.0, 3.0, 7.0, 1.0]).reshape(4, 1, 1, 1)
    shares = np.array([0, 0, 0, -1.0])
    np.savez(tmp_path / "h.npz", gains=gains, self_interference=shares, noise=1, budget=1)
    channels = {"file": tmp_path / "h.npz", "axes": "draw,rx,tx,subchannel"}
    plan = {"goals": ["least_rate"], "cdf": True}
    result = qm.sweep({"channels": channels, "min_rate": 1.5, "sweep": plan}, tmp_path / "out", progress=False)
    (ax,) = drawn["cdf.png"].axes
    for line, rates in zip(ax.lines, ([0, 1, 2, 3], [0, 0, 2, 3], [0, 0, 2, 3]), strict=True):
        np.testing.assert_allclose(line.get_xydata()[1:], np.c_[rates, [0.25, 0.5, 0.75, 1]], rtol=1e-6)
    assert legend_of(drawn["cdf.png"]) == [
        "full power (1 unsolved, shown as 0)",
        "equilibrium (2 unsolved, shown as 0)",
        "max-min rate (2 unsolved, shown as 0)",
    ]
    assert ax.get_xlabel() == "Rate of a link (bit/s/Hz)" and "no feasible powers in 2 of 4" in str(result)
    assert qm.load_rates(result.folder).percentile("equilibrium", [50, 51]) == pytest.approx([0, 2])


def test_full_power_heeds_a_cap_and_goes_with_best_effort(tmp_path, drawn):
    study = {"channels": {"gains": np.eye(2)}, "noise": 1, "budget": 10, "cap": 6, "cap_gains": 1}
    result = qm.sweep(study | {"min_rate": 1, "best_effort": True, "sweep": {"cdf": True}}, tmp_path, progress=False)
    np.testing.assert_allclose(qm.load_rates(result.folder).rates["uniform"], [[2, 2]])


def test_the_picture_names_what_is_unproved_and_the_panels_that_it_leaves_out(tmp_path, drawn, monkeypatch):
    monkeypatch.setattr(report, "_MOST_PANELS", 2)
    plan = {"draws": 1, "goals": ["sum_efficiency"], "cdf": True, "grid": {"pilots": [5, 10, 20]}}
    qm.sweep({"channels": {"scenario": "cell_free"}, "sweep": plan}, tmp_path, progress=False)
    assert legend_of(drawn["cdf.png"])[-1] == "max sum of efficiencies (2 unproved)"
    assert drawn["cdf.png"].get_suptitle() == "The first 2 of 3 grid points"
    assert "unproved in 3 of all 3 rows" in drawn["plot.png"].axes[0].get_title()


def test_a_long_curve_is_thinned_within_its_tolerance_and_names_stay_text():
    rates = np.random.default_rng(0).exponential(1e6, (3000, 7))
    figure = Figure()
    ax = qm.plots.rate_cdf({r"_mine $\oops$": rates}, figure.add_subplot())
    figure.draw_without_rendering()
    x, share = ax.lines[0].get_data()
    ordered = np.sort(rates, axis=None)
    on_the_curve = share[np.searchsorted(x, ordered, side="right") - 1]
    assert len(x) < 2100 and np.abs(on_the_curve - np.arange(1, 21_001) / 21_000).max() <= 5e-4
    assert ax.get_xlabel() == "Rate of a link (Mbit/s)" and "mine" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("rates", "words"),
    [(np.ones((2, 2)), "map names"), ({"a": np.ones((2, 2, 2))}, "shape"), ({"a": [-1]}, "negative")],
)
def test_bad_rates_are_refused(rates, words):
    with pytest.raises(qm.InputError, match=words):
        qm.plots.rate_cdf(rates)


def test_links_that_minimise_their_power_have_a_curve_at_full_power(tmp_path, drawn):
    channels = {"gains": [[4.0, 1.0], [0.5, 2.0]]}
    study = {"noise": 1, "budget": 3, "objective": "power", "min_rate": 0.1, "channels": channels, "sweep": {}}
    qm.sweep(study, tmp_path / "least", cdf=True, progress=False)
    rates = qm.load_rates(tmp_path / "least").rates
    np.testing.assert_allclose(rates["uniform"], np.log2([[1 + 12 / 4, 1 + 6 / 2.5]]))
    np.testing.assert_allclose(rates["equilibrium"], 0.1)


@pytest.mark.parametrize(("scenario", "added"), [("cell_free", True), ("rayleigh", False)])
def test_pictures_say_where_a_share_is_added_to_the_networks_own(tmp_path, drawn, scenario, added):
    sweep = {"draws": 2, "grid": {"self_interference": ["-20 dB", "-10 dB"]}}
    qm.sweep({"channels": {"scenario": scenario, "links": 2}, "sweep": sweep}, tmp_path / "s", cdf=True, progress=False)
    assert drawn["cdf.png"].axes[0].get_title().startswith("added " * added + "self_interference = -20 dB")
    assert drawn["plot.png"].axes[0].get_xlabel() == ("Added self" if added else "Self") + "-interference (dB)"
