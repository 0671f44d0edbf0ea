import json

import numpy as np
import pytest
from matplotlib.image import imread
from reference import distance, small

import qvimodels as qm


@pytest.fixture
def saved(tmp_path):
    qm.save_game(small(), tmp_path / "game.npz")
    return tmp_path / "game.npz"


def test_demo(cli):
    status, output, _ = cli("demo")
    assert status == 0 and "Solved by" in output and "Verified. 13 of 13" in output


@pytest.mark.parametrize("command", ["solve", "verify"])
def test_json_is_one_object_and_nothing_else(saved, capfd, command):
    from qvimodels.cli.main import main

    assert main([command, str(saved), "--json", "--method", "kkt"]) == 0
    record = json.loads(capfd.readouterr().out)
    assert record["status"] == "solved" and record["method"] == "kkt" and record["certificate"]["ok"]
    assert distance(np.array(record["power"]), qm.solve(small()).power) < 1e-6


def test_flags_set_the_game(cli, saved):
    flags = "--noise -104 dBm --budget 1,2,3,4 --circuit-power 0,2W --energy-links 0,2-3 --bandwidth 1kHz --mask 30dBm"
    settings = json.loads(cli("solve", saved, "--json", *flags.split())[1])["settings"]
    assert settings["noise"][0][0] == pytest.approx(10**-13.4, abs=0) and settings["budget"] == [1, 2, 3, 4]
    assert settings["circuit_power"] == [0.2] * 4 and settings["objective"] == ["energy", "rate", "energy", "energy"]
    assert settings["constraints"] == [{"type": "spectral_mask", "limit": 1.0}]


@pytest.mark.parametrize(("text", "budgets", "warned"), [("1,2W", [1.2, 1.2], True), ("1W,2W", [1, 2], False)])
def test_a_decimal_comma_that_could_be_two_links_is_reported(cli, tmp_path, text, budgets, warned):
    qm.save_game(qm.scenarios.rayleigh(2, 3), tmp_path / "two.npz")
    _, output, errors = cli("solve", tmp_path / "two.npz", "--json", "--budget", text)
    assert json.loads(output)["settings"]["budget"] == budgets
    assert ("the one value 1.2W" in errors) == warned


@pytest.mark.parametrize("command", ["solve", "verify"])
def test_an_unsolved_game_exits_with_1(cli, saved, command):
    status, output, _ = cli(command, saved, "--min-rate", "1kbit/s")
    assert status == 1 and "Infeasible" in output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--budget -1", "budget is -1"),
        ("--noise loud", "noise is 'loud'"),
        ("--budget 1,2W,3,4", "every value a unit"),
        ("--energy-links 4", "from 0 to 3"),
        ("--method best", "unknown method"),
        ("--out result.xlsx", "must end in"),
        ("--plot nowhere/a.png", "folder does not exist"),
        ("--out {}", "overwrite the input"),
        ("--frobnicate", "unrecognized"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(cli, saved, flags, words):
    status, output, errors = cli("solve", saved, *flags.format(saved).split())
    assert (status, output, errors.count("\n")) == (2, "", 1) and words in errors


def test_out_and_plot(cli, tmp_path):
    qm.save_game(small(labels=["$\\oops$", "b", "c", "d"]), tmp_path / "game.npz")
    assert cli("solve", tmp_path / "game.npz", "--out", tmp_path / "r.csv", "--plot", tmp_path / "w.png")[0] == 0
    assert qm.load_result(tmp_path / "r.csv")["solved"] and imread(tmp_path / "w.png").std() > 0.1
