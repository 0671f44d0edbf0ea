import signal
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import qvimodels as qm
from qvimodels.studies import baselines, paper_data, rows

STUDY = """
[channels]
scenario = "rayleigh"
links = 4
subchannels = 6

[sweep]
draws = 4200
seed = 3

[sweep.grid]
sir_db = [0, 5, 10, 15]
energy_share = [0, 0.5, 1]
"""
SMALL = {"channels": {"scenario": "rayleigh", "links": 3, "subchannels": 4}, "sweep": {"draws": 20}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    return path, qm.sweep(path, progress=False)


def wait_for_parts(folder, count):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("parts/*.npz"))) < count:
        assert time.monotonic() < deadline, "the sweep saved nothing"
        time.sleep(0.002)


def test_rows_are_the_single_solves(finished):
    table = pandas.read_csv(finished[1].table)
    assert (
        len(table) == 12 * 4200
        and table["solved"].all()
        and not table.duplicated(["sir_db", "energy_share", "draw"]).any()
    )
    scenario = qm.scenarios.Rayleigh(4, 6, sir_db=5)
    result = qm.solve(qm.Game(scenario.gains(3, (3, 1))[2], **scenario.settings()))
    row = table.query("sir_db == 5 and energy_share == 0.5 and draw == 2050").iloc[0]
    expected = [
        result.rate.sum(),
        result.rate.sum() / (result.power.sum() + 4),
        result.rate[2:].mean(),
        result.efficiency[:2].mean(),
    ]
    assert row[
        ["sum_rate", "network_efficiency", "rate_links_rate", "energy_links_efficiency"]
    ].tolist() == pytest.approx(expected)


def test_the_summary_and_its_bands(finished):
    result = finished[1]
    values = result.to_pandas().query("sir_db == 15 and energy_share == 1")["sum_rate"]
    last = pandas.read_csv(result.folder / "summary.csv").iloc[-1]
    assert [last.sum_rate_low, last.sum_rate_high] == pytest.approx(
        stats.t.interval(0.95, 4199, values.mean(), stats.sem(values))
    )
    axes = qm.plots.confidence_bands(result.summary, result.parameters)
    assert len(axes.lines) == len(axes.collections) == 3 and axes.lines[2].get_ydata()[-1] == pytest.approx(
        values.mean()
    )


def test_a_killed_sweep_resumes_to_the_same_rows(finished, tmp_path):
    path, whole = finished
    process = subprocess.Popen([sys.executable, "-m", "qvimodels", "sweep", path, "--out", tmp_path, "--quiet"])
    wait_for_parts(tmp_path, 2)
    process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(qm.InputError, match="another run is writing"):
            qm.sweep(path, tmp_path, progress=False)
    finally:
        process.kill()
        process.wait()
    resumed = qm.sweep(path, tmp_path, progress=False)
    assert 0 < resumed.resumed < resumed.rows and resumed.table.read_bytes() == whole.table.read_bytes()


def test_two_dask_workers_and_the_loss_of_one(finished, tmp_path, cli):
    path, whole = finished
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert cli("sweep", path, "--out", tmp_path / "two", "--scheduler", cluster.scheduler_address)[0] == 0
        assert (tmp_path / "two" / "results.csv").read_bytes() == whole.table.read_bytes()
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        victim, saved_then = next(iter(cluster.workers.values())), []

        def kill():
            wait_for_parts(tmp_path / "one", 2)
            subprocess.run(["kill", "-9", str(victim.pid)], check=True)
            saved_then.append(len(list(tmp_path.glob("one/parts/*.npz"))))

        killer = threading.Thread(target=kill)
        killer.start()
        result = qm.sweep(path, tmp_path / "one", client=client, progress=False)
        killer.join()
    assert saved_then[0] < 36 and result.table.read_bytes() == whole.table.read_bytes()


def test_a_different_study_is_refused(finished, tmp_path):
    path, whole = finished
    for old, new in ("seed = 3", "seed = 4"), ("15]", "16]"), ("[channels]", "budget = 2\n[channels]"):
        (tmp_path / "other.toml").write_text(STUDY.replace(old, new))
        with pytest.raises(qm.InputError, match="holds a different study"):
            qm.sweep(tmp_path / "other.toml", whole.folder)
    (tmp_path / "other.toml").write_text("# The same study.\n" + STUDY.replace("[0, 5,", '["0 dB", 5.0,'))
    assert qm.sweep(tmp_path / "other.toml", whole.folder, progress=False).resumed == whole.rows
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(qm.InputError, match="not from this study"):
        qm.sweep(path, tmp_path)


def test_draws_from_a_file_and_failures_as_rows(tmp_path, cli):
    gains = qm.scenarios.Rayleigh(3, 4).gains(6)
    gains[4, 0, 1, 2] = np.nan
    np.save(tmp_path / "h.npy", gains.transpose(3, 2, 1, 0))
    (tmp_path / "s.toml").write_text(
        'noise = 1\nbudget = 4\n[channels]\nfile = "h.npy"\naxes = "subchannel,tx,rx,draw"\n'
        '[[constraints]]\ntype = "interference_cap"\ngains = 1\nlimit = 1\n'
        '[sweep.grid]\ncap = ["33 dBm"]\nmin_rate = [0, "1 kbit/s"]\n'
    )
    assert cli("sweep", tmp_path / "s.toml", "--quiet")[0] == 1
    table = pandas.read_csv(tmp_path / "s_results" / "results.csv")
    assert table["status"].tolist() == [
        *["solved"] * 4,
        "invalid",
        "solved",
        *["infeasible"] * 4,
        "invalid",
        "infeasible",
    ]
    assert "gains[0, 1, 2] is nan" in table["message"][4] and table["total_power"][0] == pytest.approx(10**0.3)
    capped = qm.Game(gains[5], 1, 4, constraints=[qm.InterferenceCap(np.ones((3, 4)), 10**0.3)])
    assert table["sum_rate"][5] == pytest.approx(qm.solve(capped).rate.sum())
    np.save(tmp_path / "h.npy", 2 * gains.transpose(3, 2, 1, 0))
    assert "different study" in cli("sweep", tmp_path / "s.toml")[2]


def test_verify_rechecks_its_share_and_can_fail(tmp_path, monkeypatch):
    result = qm.sweep(SMALL, tmp_path / "right", verify=0.1, progress=False)
    assert result.ok and result.to_pandas()["verified"].dropna().to_dict() == {0: "yes", 10: "yes"}
    solve_batch = rows.solve_batch
    monkeypatch.setattr(rows, "solve_batch", lambda gains, **settings: solve_batch(1.01 * gains, **settings))
    result = qm.sweep(SMALL, tmp_path / "wrong", verify=0.1, progress=False)
    assert not result.ok and result.refuted == 2


def test_a_recheck_fails_if_the_modelled_route_disagrees(tmp_path, monkeypatch):
    from qvimodels.analysis import verification

    objection = SimpleNamespace(route="kkt", verdict=verification.Verdict.DISAGREES)
    monkeypatch.setattr(verification, "verify", lambda *given, routes: SimpleNamespace(ok=False, rows=[objection]))
    result = qm.sweep(SMALL, tmp_path, verify=0.05, progress=False)
    assert result.refuted == 1 and result.to_pandas()["message"][0] == "Not verified: kkt disagreed."


def test_an_interrupted_baseline_is_not_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(baselines, "optimize_batch", lambda gains, **arguments: SimpleNamespace(interrupted=True))
    with pytest.raises(KeyboardInterrupt):
        qm.sweep(SMALL | {"sweep": {"draws": 2, "baselines": ["wmmse"]}}, tmp_path, progress=False)
    assert not list(tmp_path.glob("parts/*"))


def test_figure_2_tells_two_equilibria_apart():
    # Two links that interfere strongly may share two subchannels either way round.
    game = qm.Game(np.array([[1.0, 5.0], [5.0, 1.0]])[:, :, None].repeat(2, axis=2), noise=1, budget=1)
    one, other = (qm.solve(game, start=start) for start in (np.eye(2), 1 - np.eye(2)))
    assert paper_data._same_equilibrium(one, one) and not paper_data._same_equilibrium(one, other)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"draws": 5, "grid": {"sir": [1]}}, "Did you mean 'sir_db'"),
        ({"draws": 5, "grid": {"budget": [1, -1]}}, "budget is -1"),
        ({"draws": 5, "grid": {"cap": [1]}}, "exactly one interference_cap"),
        ({"draws": 5, "grid": {"budget": 3}}, "list of values"),
        ({"draws": 5, "grid": {"budget": np.array(3)}}, "list of values"),
        ({"draws": 0}, "draws is 0"),
        ({"drws": 5}, "Did you mean 'draws'"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, plan, words):
    with pytest.raises(qm.InputError, match=words):
        qm.sweep(SMALL | {"sweep": plan}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("settings", "grid"),
    [
        ({"noise": 1}, {"snr_db": [0, 10]}),
        ({}, {"snr_db": [0, 10], "noise": [1]}),
        ({}, {"energy_links": [0, 2], "objective": ["energy"]}),
        ({}, {"energy_share": [0, 1], "energy_links": [1]}),
    ],
)
def test_a_grid_key_without_effect_is_reported(tmp_path, settings, grid):
    with pytest.warns(UserWarning, match=f"{next(iter(grid))} has no effect"):
        result = qm.sweep(SMALL | settings | {"sweep": {"draws": 3, "grid": grid}}, tmp_path / "out", progress=False)
    first, second = result.to_pandas()["sum_rate"].to_numpy().reshape(2, 3)
    assert np.array_equal(first, second)


def test_reproduce_twice(tmp_path, cli):
    for name in ("a", "b"):
        status, _, errors = cli("reproduce", "--quick", "--out", tmp_path / name)
        assert status == 0 and "100%" in errors
    for number in range(1, 5):
        first, second = (tmp_path / name / f"figure{number}.csv" for name in ("a", "b"))
        assert first.read_bytes() == second.read_bytes() and {"seed", "versions"} <= set(pandas.read_csv(first))
        assert (
            first.with_suffix(".png").read_bytes()[1:4] == b"PNG"
            and first.with_suffix(".pdf").read_bytes()[:4] == b"%PDF"
        )
    figure = pandas.read_csv(tmp_path / "a" / "figure2.csv")
    ncp = figure.query("series == 'ncp'").set_index("sir_db")
    assert (
        ncp.probability[10] == 1
        and ncp.probability[-10] < 0.7
        and ncp.low[10] == pytest.approx(50 / (50 + 1.96**2), rel=1e-4)
    )
    rates = pandas.read_csv(tmp_path / "a" / "figure4.csv").groupby("link")["rate"].last()
    np.testing.assert_allclose(rates, qm.solve(qm.scenarios.rayleigh()).rate, rtol=1e-7)
    axes = qm.plots.convergence_probability(figure)
    assert qm.plots.rate_dynamics(pandas.read_csv(tmp_path / "a" / "figure4.csv"), ax=axes) is axes
