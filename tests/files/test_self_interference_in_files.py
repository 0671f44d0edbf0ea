"""Self-interference in game files, flags, channel files, saved games and results."""

import json
import warnings

import numpy as np
import pytest
from reference import ROOT
from scipy.io import savemat

import qvimodels as qm
from qvimodels.files.stored import results, saved_game

DRAWS, LINKS, SUBCHANNELS = 5, 3, 2
GAINS = qm.scenarios.Rayleigh(LINKS, SUBCHANNELS, sir_db=10).gains(DRAWS)
SHARES = np.random.default_rng(0).uniform(0.01, 0.3, (DRAWS, LINKS, SUBCHANNELS))
AXES = "draw,rx,tx,subchannel"


@pytest.fixture(autouse=True)
def in_a_folder_and_without_warnings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


def load(path, **settings):
    return qm.load_game(path, quiet=True, noise=1, budget=1, **settings)


@pytest.mark.parametrize(
    ("typed", "flag", "shares"),
    [
        ("0.01", "0.01", [0.01, 0.01]),
        ('"-20 dB"', "-20dB", [0.01, 0.01]),
        ('["-10 dB", "3 %"]', "-10dB,3%", [0.1, 0.03]),
    ],
)
def test_a_key_and_a_flag_give_the_rates_of_the_formula(typed, flag, shares, tmp_path, cli):
    plain = "noise = 1\nbudget = 100\n[channels]\ngains = [[1, 0], [0, 1]]\n"
    (tmp_path / "plain.toml").write_text(plain)
    (tmp_path / "key.toml").write_text(f"self_interference = {typed}\n{plain}")
    expected = np.log2(1 + 100 / (1 + 100 * np.array(shares)))
    for words in ["key.toml"], ["plain.toml", "--self-interference", flag]:
        np.testing.assert_allclose(json.loads(cli("solve", *words, "--json")[1])["rate"], expected)
    status, _, errors = cli("solve", "plain.toml", "--self-interference", "-20")
    assert status == 2 and "decibels" in errors


def test_a_cell_free_game_file_takes_units_and_adds_a_given_share(tmp_path, cli):
    (tmp_path / "g.toml").write_text(
        'bandwidth = "5 MHz"\n[channels]\nscenario = "cell-free"\nlinks = 4\naccess_points = 9\npilots = 2\n'
        'side = "0.3 km"\nheight = "5 m"\npilot_power = "10 dBm"\nseed = 2\n'
    )
    expected = qm.scenarios.cell_free(4, 9, 2, seed=2, side=300, height=5, pilot_power=0.01, bandwidth=5e6)
    np.testing.assert_allclose(qm.load_game("g.toml").gains, expected.gains, rtol=1e-12)
    record = json.loads(cli("solve", "g.toml", "--self-interference", "-10dB", "--json")[1])
    np.testing.assert_allclose(record["settings"]["self_interference"], expected.self_interference + 0.1)


@pytest.mark.parametrize("goal", ["geometric_mean_rate", "geometric-mean-sinr", "sum_efficiency"])
def test_the_command_optimizes_each_new_goal(goal, cli):
    game = qm.scenarios.small_cells(3, 1, self_interference=0.03)
    qm.save_game(game, "g.npz")
    status, _, _ = cli("optimize", "g.npz", "--goal", goal, "--out", "best.csv", "--plot", "best.png")
    best = qm.load_result("best.csv")
    assert status == (0 if best["optimal"] else 1)
    expected = {
        "geometric_mean_rate": game.rate(best["power"]).prod() ** (1 / 3),
        "geometric_mean_sinr": game.sinr(best["power"]).prod() ** (1 / 3),
        "sum_efficiency": game.efficiency(best["power"]).sum(),
    }
    assert best["value"] == pytest.approx(expected[best["goal"]]) and best["format_version"] == 3


def test_only_a_game_with_it_is_stored_as_version_3_which_the_last_release_refuses(monkeypatch):
    game = qm.Game(GAINS[0], self_interference=SHARES[0])
    qm.save_game(game, "game.npz")
    qm.solve(game).save("result.npz")
    qm.optimize(game, method="wmmse").save("best.json")
    for name in "game.npz", "result.npz":
        np.testing.assert_array_equal(qm.load_game(name).self_interference, SHARES[0])
    monkeypatch.setattr(saved_game, "GAME_FORMAT", 2)
    monkeypatch.setattr(results, "RESULT_FORMAT", 2)
    for read, name in (qm.load_game, "game.npz"), (qm.load_game, "result.npz"), (qm.load_result, "best.json"):
        with pytest.raises(qm.InputError, match="format version 3.*Upgrade"):
            read(name)


@pytest.mark.parametrize("version", [1, 2])
def test_a_game_without_it_is_stored_with_the_keys_and_version_of_old(version):
    stored = ROOT / "tests" / "stored"
    game = qm.load_game(stored / f"game_v{version}.npz")
    qm.save_game(game, "game.npz")
    qm.solve(game).save("result.json")
    assert set(np.load("game.npz")) == set(np.load(stored / f"game_v{version}.npz"))
    now, then = qm.load_result("result.json"), qm.load_result(stored / f"result_v{version}.json")
    assert now["settings"].keys() == then["settings"].keys()
    assert now["format_version"] == np.load("game.npz")["format_version"] == version


def test_a_flag_that_replaces_a_saved_networks_own_share_says_so():
    qm.save_game(qm.scenarios.cell_free(3, 5), "g.npz")
    with pytest.warns(UserWarning, match="replaces the one that came with the channels"):
        assert (qm.load_game("g.npz", self_interference=0.1).self_interference == 0.1).all()


@pytest.mark.parametrize(
    ("name", "stored", "reference", "expected"),
    [
        ("phi", 0.2, "@phi", np.full((LINKS, SUBCHANNELS), 0.2)),
        ("phi", SHARES[0, :, 0], "@phi", SHARES[0, :, [0, 0]].T),
        ("phi_dB", 10 * np.log10(SHARES[0]), "@phi_dB", SHARES[0]),
        ("phi", 100 * SHARES[0], "@phi:%", SHARES[0]),
        ("phi", 10 * np.log10(SHARES.T), "@phi:dB", SHARES[4]),  # in the order of the gains
        ("phi", SHARES, "@phi", SHARES[4]),  # with the draws first
        ("phi", SHARES[:, :, 0].T, "@phi", SHARES[4, :, [0, 0]].T),
    ],
)
def test_a_variable_follows_the_selection(name, stored, reference, expected):
    savemat("h.mat", {"H": GAINS.T, name: stored})
    settings = {"axes": "subchannel,tx,rx,draw", "select": "draw=4,rx=2,0,tx=2,0", "self_interference": reference}
    np.testing.assert_allclose(load("h.mat", **settings).self_interference, expected[[2, 0]])


@pytest.mark.parametrize(
    ("name", "stored", "reference", "words"),
    [
        ("phi", np.ones(4), "@phi", r"shape \(1, 4\), but as self_interference"),
        ("phi", np.ones((3, 3)), "@phi", r"could be \[rx, subchannel\] or \[draw, rx\]. Say which"),
        ("phi", 1, "@phi:dBm", "its unit is dB, % or linear"),
        ("si_dBm", -90, "@si_dBm", "named as a power"),
        ("phi", -20, "@phi", "decibels"),
        ("phi", 1j, "@phi", "real numbers"),
    ],
)
def test_a_doubtful_variable_is_refused(name, stored, reference, words):
    savemat("h.mat", {"H": np.ones((3, 3, 3, 3)), name: stored})
    with pytest.raises(qm.InputError, match=words):
        load("h.mat", axes=AXES, select="draw=0", self_interference=reference)


@pytest.mark.parametrize(
    ("shape", "settings", "in_order_of_gains"),
    [
        ((3, 3, 3), {"axes": "subchannel,rx,tx"}, "subchannel,rx"),
        ((3, 3, 1, 3), {"axes": "rx,tx,subchannel,draw", "select": "draw=1"}, "rx,draw"),
    ],
)
def test_a_square_variable_with_two_readings_needs_its_axes(shape, settings, in_order_of_gains):
    stored = SHARES[:3, :, 0]
    savemat("h.mat", {"H": np.ones(shape), "phi": stored})
    with pytest.raises(qm.InputError, match=f'Say which in a game file.*axes = "{in_order_of_gains}"'):
        load("h.mat", self_interference="@phi", **settings)
    with pytest.raises(qm.InputError, match="Say which"):
        load("h.mat", self_interference={"variable": "phi", "axes": "tx,rx"}, **settings)
    for axes in in_order_of_gains.split(","), in_order_of_gains.split(",")[::-1]:
        by_link = stored if axes[0] == "rx" else stored.T
        game = load("h.mat", self_interference={"variable": "phi", "axes": ", ".join(axes)}, **settings)
        np.testing.assert_array_equal(game.self_interference, by_link[:, [1]] if "draw" in axes else by_link)


@pytest.mark.parametrize("source", ['scenario = "rayleigh"', "gains = [[1, 0.1], [0.1, 1]]"])
def test_a_share_below_the_channels_heading_is_sent_to_its_place(source, tmp_path):
    (tmp_path / "g.toml").write_text(f"[channels]\n{source}\nself_interference = 0.1")
    with pytest.raises(qm.InputError, match=r"self_interference is a setting of the game.*above \[channels\]"):
        load("g.toml")


def test_a_variable_of_that_name_is_never_passed_over_in_silence():
    savemat("h.mat", {"H": GAINS[0], "selfInterference": [0.1, 0.2, 0.3]})
    with pytest.warns(UserWarning, match="--self-interference @selfInterference"):
        assert not load("h.mat").self_interference.any()
    assert not load("h.mat", self_interference=0).self_interference.any()


def test_an_archive_of_batch_arguments_opens_as_each_draw_and_as_a_study(capsys):
    arguments = qm.scenarios.CellFree(6, 20, 2).batch_arguments(40)
    np.savez("h.npz", **arguments)
    game = qm.load_game("h.npz", axes=AXES, select="draw=35")
    assert "Took self_interference from self_interference as [draw, rx]" in capsys.readouterr().err
    np.testing.assert_array_equal(game.self_interference, arguments["self_interference"][35])

    study = {"channels": {"file": "h.npz", "axes": AXES}, "sweep": {}}
    result = qm.sweep(study, "out", progress=False)
    np.testing.assert_allclose(result.to_pandas()["sum_rate"], qm.solve_batch(**arguments).rate.sum(axis=1))
    np.testing.assert_array_equal(result.game(35).self_interference, game.self_interference)
    with pytest.raises(qm.InputError, match="would replace that of each draw"):
        qm.sweep(study | {"sweep": {"grid": {"self_interference": [0.1]}}}, "other")


def test_a_study_knows_which_variable_its_shares_came_from():
    savemat("h.mat", {"H": GAINS, "a": SHARES, "b": 2 * SHARES})
    study = {"noise": 1, "budget": 1, "channels": {"file": "h.mat", "variable": "H", "axes": AXES}, "sweep": {}}
    qm.sweep(study | {"self_interference": "@a"}, "out", progress=False)
    with pytest.raises(qm.InputError, match="differs in channels"):
        qm.sweep(study | {"self_interference": "@b"}, "out", progress=False)
