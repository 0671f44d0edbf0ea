import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from reference import binding, small
from scipy.io import loadmat

import qvimodels as qm
from qvimodels.files.stored.npz_writing import write_arrays
from qvimodels.files.stored.results import RESULT_FORMAT
from qvimodels.files.stored.saved_game import GAME_FORMAT
from qvimodels.files.stored.serialization import json_ready
from qvimodels.studies.store import STUDY_FORMAT

STORED = Path(__file__).parents[1] / "stored"
SUFFIXES = [".json", ".csv", ".npz", ".mat"]
LABELS = ["=1+1", 'café, "b"', "@x", "$\\oops$"]


def rich_game():
    game = small(
        7,
        labels=LABELS,
        bandwidth=1e3,
        amplifier_efficiency=0.5,
        snr_gap=1.5,
        constraints=[qm.SpectralMask([np.inf] * 5 + [0])],
    )
    return binding(game, "cap subchannels minimum")


def test_a_game_comes_back_whole(tmp_path):
    game = rich_game()
    qm.save_game(game, tmp_path / "game.npz")
    qm.solve(game).save(tmp_path / "result.npz")
    for name in ("game.npz", "result.npz"):
        loaded = qm.load_game(tmp_path / name)
        assert [json_ready(vars(each)) for each in loaded.constraints] == [
            json_ready(vars(each)) for each in game.constraints
        ]
        assert json_ready(loaded.arguments() | {"constraints": 0}) == json_ready(game.arguments() | {"constraints": 0})
    assert {"gains", "noise", "budget", "objective", "format_version"} <= set(np.load(tmp_path / "game.npz"))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_result_comes_back_whole(tmp_path, suffix):
    result = qm.solve(rich_game(), "ncp", trace=True)
    result.save(tmp_path / f"result{suffix}")
    loaded = qm.load_result(tmp_path / f"result{suffix}")
    for name in ("power", "rate", "efficiency", "sinr"):
        np.testing.assert_array_equal(loaded[name], getattr(result, name))
    assert (
        loaded["prices"] == json_ready(result.prices) and loaded["trace"]["residual"] == result.trace.residual.tolist()
    )
    assert loaded["seed"] == 7 and loaded["versions"]["numpy"] == np.__version__ and loaded["certificate"]["ok"]
    assert loaded["settings"]["labels"] == LABELS and loaded["settings"]["options"]["step"] == "adaptive"


def test_other_programs_read_the_results(tmp_path):
    result = qm.solve(rich_game())
    for suffix in SUFFIXES:
        result.save(tmp_path / f"r{suffix}")
    np.testing.assert_array_equal(loadmat(tmp_path / "r.mat")["power"], result.power)
    np.testing.assert_allclose(pandas.read_csv(tmp_path / "r.csv")["rate"], result.rate)
    assert json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)["status"] == "solved"
    with (tmp_path / "r.csv").open(encoding="utf-8") as file:
        assert [row["label"] for row in csv.DictReader(file)] == ["'=1+1", LABELS[1], "'@x", LABELS[3]]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(qm.InputError, match="No space left"):
        qm.solve(small()).save(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "g.npz", **dict(np.load(STORED / "game_v1.npz")) | {"format_version": 99})
    with pytest.raises(qm.InputError, match="format version 99.*Upgrade"):
        qm.load_game(tmp_path / "g.npz")


# The stored files hold two deaf links under a cap, whose answer is worked by hand in test_constraints.py.
# From version 3 on they have the shares 4/3 and 3. The rates' slopes at the same powers are then 1/40 and 2/40.
@pytest.mark.parametrize("version", range(1, GAME_FORMAT + 1))
def test_stored_games_of_every_version_open(version):
    for suffix in (".npz", ".toml"):
        game = qm.load_game(STORED / f"game_v{version}{suffix}")
        assert [type(each) for each in game.constraints] == [qm.InterferenceCap, qm.SpectralMask, qm.MinRate]
        assert game.labels == ("=a", "b") and game.bandwidth == 3
        np.testing.assert_allclose(game.self_interference.ravel(), [4 / 3, 3] if version >= 3 else 0)
        np.testing.assert_allclose(qm.solve(game).power.ravel(), [3, 1])


@pytest.mark.parametrize("version", range(1, RESULT_FORMAT + 1))
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_stored_results_of_every_version_open(version, suffix):
    result = qm.load_result(STORED / f"result_v{version}{suffix}")
    sinr, slope = ([3 / 5, 1 / 4], 1 / 40) if version >= 3 else ([3, 1], 1 / 4)
    np.testing.assert_allclose([*result["power"].ravel(), *result["rate"]], [3, 1, *3 * np.log2(np.add(1, sinr))])
    assert result["status"] == "solved" and result["prices"][0] == pytest.approx(3 * slope / np.log(2))


def test_a_stored_optimum_opens():
    best = qm.load_result(STORED / "optimum_v2.json")
    assert best["power"].tolist() == [[1], [0]] and best["value"] == pytest.approx(3) and best["bound"] <= 3.03


def test_a_stored_optimum_with_self_interference_opens():
    best = qm.load_result(STORED / "optimum_v3.json")
    # Two deaf links at their budget of 1 W, with the SINRs 1 / (1 + 1) and 1 / (1 + 7).
    assert best["goal"] == "geometric_mean_sinr" and best["value"] == pytest.approx(1 / 4)
    assert best["settings"]["self_interference"] == [[1], [7]]


@pytest.mark.parametrize("version", range(1, STUDY_FORMAT + 1))
def test_stored_studies_of_every_version_resume(tmp_path, version):
    shutil.copytree(STORED / f"study_v{version}", tmp_path / "old")
    study = {
        "channels": {"scenario": "rayleigh", "links": 2, "subchannels": 2},
        "sweep": {"draws": 3, "grid": {"sir_db": [0, 10]}},
    }
    if version >= 3:
        study["channels"] = {"scenario": "cell_free", "links": 3, "access_points": 4, "pilots": 2}
        study["sweep"] = {"draws": 3, "goals": ["geometric_mean_rate"], "grid": {"self_interference": [0, 0.1]}}
    old, new = (qm.sweep(study, tmp_path / name, progress=False) for name in ("old", "new"))
    assert (old.resumed, old.rows) == (3, 6)
    np.testing.assert_allclose(old.to_pandas()["sum_rate"], new.to_pandas()["sum_rate"], rtol=1e-8)


def test_stored_link_rates_open():
    rates = qm.load_rates(STORED / "study_v3")
    game = qm.scenarios.cell_free(3, 4, 2, seed=(0, 0), self_interference=0.1)
    np.testing.assert_allclose(rates.rates["uniform"][0], game.rate(game.uniform_power()), rtol=1e-9)
    assert rates.values == {"self_interference": 0.1} and rates.unproved == {"optimum_geometric_mean_rate": 0}


def test_an_archive_holds_only_what_was_given_and_no_pickle(tmp_path):
    write_arrays(tmp_path / "a.npz", {"power": np.ones(2)})
    assert np.load(tmp_path / "a.npz").files == ["power"]
    with pytest.raises(qm.InputError, match="labels holds Python objects"):
        write_arrays(tmp_path / "b.npz", {"labels": np.array([{}])})
    assert not (tmp_path / "b.npz").exists()
