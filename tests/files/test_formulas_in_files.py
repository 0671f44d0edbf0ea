"""Formulas in game files, flags, saved games and saved results."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from reference import ROOT
from scipy.io import loadmat

import qvimodels as qm

STORED = ROOT / "tests" / "stored"
GAINS = np.array([[[4.0, 2.0], [0.2, 0.1]], [[0.3, 0.1], [1.0, 3.0]]])
POWER = np.array([[0.3, 0.6], [0.5, 0.2]])
PLAIN = f"noise = 1\nbudget = 2\n[channels]\ngains = {GAINS.tolist()}\n"


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def game_file(settings=""):
    Path("game.toml").write_text(f"{settings}\n{PLAIN}")
    return "game.toml"


def rates(power, bits=np.inf):
    direct = np.einsum("kkn->kn", GAINS) * power
    interference = np.einsum("kjn,jn->kn", GAINS, power) - direct
    return np.minimum(np.log2(1 + direct / (1 + interference)), bits).sum(axis=1)


def sample_utility(power, cost=1.5, bits=1.25):
    """That of the samples ``formulas_v3``."""
    return np.array([1, 2]) * rates(power, bits) - cost * power.sum(axis=1)


@pytest.mark.parametrize("suffix", [".toml", ".npz"])
def test_the_stored_games_open_whole_and_take_other_parameters(suffix):
    game = qm.load_game(STORED / f"game_formulas_v3{suffix}")
    np.testing.assert_allclose(game.utility(POWER), sample_utility(POWER), rtol=1e-12)
    rule = {"type": "custom", "formula": "max(power) <= ratio * mean(power)", "parameters": {"ratio": 1.1}}
    assert game.constraints[0].entry() == rule | {"links": (1,)}
    changed = qm.load_game(STORED / f"game_formulas_v3{suffix}", parameters={"Cost": 3, "bits": "0.5"})
    np.testing.assert_allclose(changed.utility(POWER), sample_utility(POWER, cost=3, bits=0.5), rtol=1e-12)


@pytest.mark.parametrize("suffix", [".json", ".csv", ".mat", ".npz"])
def test_the_stored_results_open_with_their_utility(suffix):
    result = qm.load_result(STORED / f"result_formulas_v3{suffix}")
    np.testing.assert_allclose(result["utility"], sample_utility(result["power"]), rtol=1e-9)
    assert result["settings"]["rate_model"]["parameters"] == {"bits": 1.25}


def test_a_saved_game_is_the_same_game_and_of_version_3():
    ratio = qm.Utility("rate", per="c + w @ power", parameters={"c": 0.1, "w": [1, 1 / 3]})
    qm.save_game(qm.Game(GAINS, objective=[ratio, "rate"]), "game.npz")
    expected = rates(POWER) / [0.1 + POWER[0] @ [1, 1 / 3], 1]
    np.testing.assert_allclose(qm.load_game("game.npz").utility(POWER), expected, rtol=1e-12)
    assert np.load("game.npz")["format_version"] == 3


@pytest.mark.parametrize("settings", [{"constraints": [qm.Custom("power <= 1")]}, {"rate_model": "sqrt(sinr)"}])
def test_any_formula_makes_it_version_3(settings):
    qm.save_game(qm.Game(GAINS, **settings), "game.npz")
    assert np.load("game.npz")["format_version"] == 3


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"objective": qm.Utility("rate", per=lambda link: link.consumed_power)}, "Utility"),
        ({"objective": qm.Utility("rate", reply=lambda game, link, power: power[link])}, "Utility"),
        ({"constraints": [qm.Custom(lambda link: [link.power <= 1])]}, "Custom"),
        ({"rate_model": lambda sinr: sinr**0.5}, "rate_model"),
    ],
)
def test_a_function_is_refused_by_name(settings, name):
    with pytest.raises(qm.InputError, match=f"{name} .*function is Python code, which cannot be saved"):
        qm.save_game(qm.Game(GAINS, circuit_power=1, **settings), "game.npz")
    assert not Path("game.npz").exists()


def test_other_programs_find_the_utility_and_a_spreadsheet_runs_no_formula():
    eq = qm.solve(qm.Game(GAINS, budget=2, objective=qm.Utility("-2 * sum(power) + rate - 5")))
    expected = rates(eq.power) - 2 * eq.power.sum(axis=1) - 5
    for suffix in ".json", ".csv", ".mat", ".npz":
        eq.save(f"result{suffix}")
        np.testing.assert_allclose(qm.load_result(f"result{suffix}")["utility"], expected, rtol=1e-9)
    table = pandas.read_csv("result.csv")
    for found in table["utility"], loadmat("result.mat")["utility"][:, 0], np.load("result.npz")["utility"]:
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert not [cell for cell in table.to_numpy().flat if isinstance(cell, str) and cell.startswith(("-", "="))]
    np.testing.assert_allclose(qm.load_game("result.npz").utility(eq.power), expected, rtol=1e-9)


def test_a_result_of_rates_alone_has_no_utility():
    qm.solve(qm.Game(GAINS)).save("result.csv")
    assert "utility" not in qm.load_result("result.csv")


def test_flags_state_a_whole_model(cli):
    formulas = ["--utility", "-c*sum(power)+rate", "--rate-model", "minimum(log2(1 + sinr), bits)"]
    rules = ["--rule", "power[0] <= top", "--rule", "power[1] >= 0.9"]
    parameters = ["--parameter", "c=0.5", "--parameter", "bits = 1.5", "--parameter", "top=0.1"]
    status, output, _ = cli("solve", game_file('energy_links = "all"'), *formulas, *rules, *parameters, "--json")
    record = json.loads(output)
    power = np.array(record["power"])
    assert status == 0
    np.testing.assert_allclose(power[:, 0], 0.1, atol=1e-4)
    assert power[:, 1].min() > 0.9 - 1e-4
    np.testing.assert_allclose(record["utility"], rates(power, 1.5) - 0.5 * power.sum(axis=1), rtol=1e-9)


def test_the_optimize_command_takes_the_sum_of_utilities(cli):
    flags = ["--utility", "rate - 2 * sum(power) - 9", "--goal", "sum_utility", "--method", "ipopt"]
    status, _, _ = cli("optimize", game_file(), *flags, "--out", "best.csv", "--plot", "best.png")
    best = qm.load_result("best.csv")
    assert status == 0
    np.testing.assert_allclose(best["utility"], rates(best["power"]) - 2 * best["power"].sum(axis=1) - 9, rtol=1e-9)
    assert best["value"] == pytest.approx(best["utility"].sum())


def test_a_flag_replaces_one_of_the_files_parameters():
    path = game_file('utility = "M * rate - m * sum(power)"\nparameters = { M = 2, m = 3 }')
    game = qm.load_game(path, parameters={"m": 5})
    np.testing.assert_allclose(game.utility(POWER), 2 * rates(POWER) - 5 * POWER.sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize(
    ("settings", "flags", "words"),
    [
        ("", ["--utility", "rate^2"], "'rate^2', column 5"),
        ("", ["--utility", "c * rate", "--parameter", "cc=2"], "Did you mean 'c'?"),
        ("", ["--utility", "c * rate", "--parameter", "c=3dB"], "its unit must be none"),
        ("", ["--utility", "c * rate", "--parameter", "c"], "as in cost=2"),
        ("", ["--utility", "c * rate", "--parameter", "c=1", "--parameter", "c=2"], "c is given twice"),
        ("", ["--parameter", "c=2"], "no formula that names a parameter"),
        ("", ["--utility", "rate", "--objective", "rate"], "both set the objectives"),
        ("utility = log(rate)", [], "put the formula in quotes"),
        ("utility = 3", [], "must be text"),
        ('objective = "log(rate)"', [], "under the name utility"),
        ('objective = { type = "utility" }', [], "needs the key 'formula'"),
        ('objective = { type = "utility", formula = "rate", parameters = 2 }', [], "must be a table"),
        ('rate_model = { formula = "sinr", parameter = {} }', [], "Did you mean 'parameters'?"),
    ],
)
def test_bad_input_gets_one_line(cli, settings, flags, words):
    status, _, error = cli("solve", game_file(settings), *flags)
    assert status == 2 and words in error and "\\n" not in error


@pytest.mark.parametrize("name", ["rayleigh", "small_cells", "device_pairs", "cell_free"])
def test_every_scenario_takes_a_rate_model(name):
    game = getattr(qm.scenarios, name)(links=2, rate_model="sqrt(sinr)")
    power = game.uniform_power()
    np.testing.assert_allclose(game.rate(power), game.bandwidth * np.sqrt(game.sinr(power)).sum(axis=1), rtol=1e-12)
