"""Studies of formulas, of functions and of the user's classes.

Most have one link on one subchannel, whose best power under a price c is ``1 / (c ln 2) - 1 / gain``.
"""

import json
import re
import shutil
import threading

import cvxpy as cp
import numpy as np
import pytest
from distributed import Client, LocalCluster
from reference import ROOT

import qvimodels as qm
from qvimodels.studies import grid
from qvimodels.studies.study import open_study

GAINS = np.array([2.0, 4.0, 8.0])
PRICED = "rate - Cost * sum(power)"
ACCURACY = 2e-4  # of powers that CVXPY certifies


class LinearCost(qm.Objective):
    kind = "linear_cost"

    def __init__(self, slope):
        self.slope = slope

    def utility(self, link):
        return link.rate - self.slope * cp.sum(link.power)


class TotalAtMost(qm.Constraint):
    kind = "total_at_most"

    def __init__(self, watts):
        self.watts = watts

    def rules(self, link):
        return [cp.sum(link.power) <= self.watts]


def study(sweep=None, **settings):
    channels = {"gains": GAINS.reshape(-1, 1, 1, 1).tolist()}
    return {"noise": 1, "budget": 5, "channels": channels, "sweep": sweep or {}, **settings}


def run(description, folder, **options):
    return qm.sweep(description, folder, progress=False, **options)


def best_power(*costs):
    return np.concatenate([1 / (cost * np.log(2)) - 1 / GAINS for cost in costs])


def priced_in_python(cost):
    return qm.Utility(lambda link: link.rate - cost * cp.sum(link.power))


def test_a_parameter_is_a_grid_key_and_the_utility_a_metric(tmp_path):
    sweep = {"grid": {"Cost": [0.5, 2]}, "metric": "utility"}
    result = run(study(sweep, utility=PRICED), tmp_path, verify=0.1)
    table = result.to_pandas()
    power = best_power(0.5, 2)
    utility = np.log2(1 + np.tile(GAINS, 2) * power) - table["Cost"] * power
    assert result.ok and result.verified == 1
    np.testing.assert_allclose(table["total_power"], power, atol=ACCURACY)
    np.testing.assert_allclose(table["sum_utility"], utility, rtol=1e-6)
    np.testing.assert_allclose(result.summary["utility"], utility.to_numpy().reshape(2, 3).mean(axis=1), rtol=1e-6)
    assert result.game(4).objectives[0].entry()["parameters"] == {"Cost": 2}
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 3


@pytest.mark.parametrize(
    ("settings", "values", "expected"),
    [
        ({"objective": qm.Utility(PRICED, parameters={"Cost": 9})}, {"Cost": [1]}, best_power(1)),
        ({"objective": LinearCost(9)}, {"slope": [1]}, best_power(1)),
        ({"constraints": [TotalAtMost(9)]}, {"watts": [1.5]}, 1.5),
        ({"constraints": [qm.Custom("power <= top", parameters={"top": 9})]}, {"top": [1.5]}, 1.5),
        ({"rate_model": "a * log2(1 + sinr)", "price": 2}, {"a": [2]}, best_power(1)),
        ({"price": 2}, {"rate_model": ["-0 + 2 * log2(1 + sinr)"]}, best_power(1)),
    ],
)
def test_the_grid_reaches_each_kind_of_owner(tmp_path, settings, values, expected):
    result = run(study({"grid": values}, **settings), tmp_path)
    assert result.ok and "\n-" not in result.table.read_text()
    np.testing.assert_allclose(result.to_pandas()["total_power"], expected, atol=ACCURACY)


def test_a_study_of_built_in_objectives_has_utilities_only_on_request(tmp_path):
    assert "utility" not in run(study(price=1), tmp_path / "plain").table.read_text()
    table = run(study({"metric": "sum_utility"}, price=1), tmp_path / "asked").to_pandas()
    np.testing.assert_allclose(table["sum_utility"], np.log2(1 + GAINS * best_power(1)) - best_power(1), rtol=1e-9)


def test_it_grows_and_spaces_make_no_other_study(tmp_path):
    run(study({"draws": 2, "grid": {"Cost": [1]}}, utility=PRICED), tmp_path)
    grown = run(study({"grid": {"Cost": [2, 1.0]}}, utility=PRICED.replace(" ", "")), tmp_path)
    assert grown.resumed == 2
    np.testing.assert_allclose(grown.to_pandas()["total_power"], best_power(2, 1), atol=ACCURACY)
    with pytest.raises(qm.InputError, match="different study"):
        run(study({"grid": {"Cost": [2, 1]}}, utility=f"2 * {PRICED}"), tmp_path)


def test_python_code_resumes_only_while_it_states_the_same(tmp_path):
    run(study({"draws": 2}, objective=priced_in_python(1.0)), tmp_path)
    grown = run(study(objective=priced_in_python(1.0)), tmp_path)
    assert grown.resumed == 2
    np.testing.assert_allclose(grown.to_pandas()["total_power"], best_power(1), atol=ACCURACY)
    with pytest.raises(qm.InputError, match="differs in what its Python code states"):
        run(study(objective=priced_in_python(1.0 + 1e-12)), tmp_path)


def with_a_variable(limit):
    def rules(link):
        level = cp.Variable()
        return [link.power <= level, level <= limit]

    return {"constraints": [qm.Custom(rules)]}


@pytest.mark.parametrize(
    "settings",
    [
        with_a_variable,
        lambda x: {"constraints": [qm.Shared(lambda net: cp.sum(net.power) <= x)]},
        lambda x: {"rate_model": lambda sinr: sinr ** (1 / x)},
        lambda x: {"objective": qm.Utility(lambda link: link.rate, per=lambda link: x + cp.sum(link.power))},
        lambda x: {"constraints": [type("Floor", (qm.MinRate,), {})(x / 10, best_effort=True)]},
    ],
)
def test_each_kind_of_python_code_is_known_by_what_it_states(settings):
    first, again, other = (json.dumps(open_study(study(**settings(x))).identity(), default=str) for x in (2, 2, 3))
    assert first == again != other


def test_the_stored_study_resumes(tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "study_formulas_v3", tmp_path / "old")
    result = run(study({"grid": {"Cost": [1, 2]}}, utility=PRICED), tmp_path / "old")
    assert result.resumed == 3
    np.testing.assert_allclose(result.to_pandas()["total_power"], best_power(1, 2), atol=ACCURACY)


def test_small_blocks_hold_the_draws_of_a_study_with_built_in_models(monkeypatch):
    monkeypatch.setattr(grid, "_MOST_DRAWS_PER_BLOCK", 50)
    plain = {"channels": {"scenario": "small_cells", "links": 2, "subchannels": 2}, "sweep": {"draws": 110}}
    built_in = open_study(plain)
    own = open_study(plain | {"utility": "log(rate)"})
    expected, found = ([each.channels(block)().gains for block in each.blocks()] for each in (built_in, own))
    assert list(map(len, found)) == [32, 32, 32, 14]
    assert np.array_equal(np.concatenate(found), np.concatenate(expected))
    np.testing.assert_allclose(own.game(70).gains, expected[1][20], rtol=1e-12)


def test_functions_run_on_a_dask_worker_with_threads(tmp_path):
    cost = 1.0
    objective = qm.Utility(lambda link: link.rate - cost * cp.sum(link.power))
    description = study({"grid": {"top": [9, 1]}}, objective=objective, rule="power <= top")
    lock = threading.Lock()
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        table = run(description, tmp_path / "sent", client=client).to_pandas()
        with pytest.raises(qm.InputError, match="cannot be sent to the cluster"):
            run(study(objective=qm.Utility(lambda link: lock and link.rate)), tmp_path / "kept", client=client)
    np.testing.assert_allclose(table["total_power"], np.minimum(best_power(1, 1), table["top"]), atol=ACCURACY)


def test_the_rates_at_full_power_follow_the_rate_model(tmp_path):
    run(study(rate_model="sqrt(sinr)"), tmp_path, cdf=True)
    np.testing.assert_allclose(qm.load_rates(tmp_path).rates["uniform"][:, 0], np.sqrt(5 * GAINS), rtol=1e-12)


def test_a_utility_that_is_not_concave_is_swept_and_rechecked(tmp_path):
    sweep = {"grid": {"M": [20, 80]}, "draws": 1}
    result = run(study(sweep, utility="sum((1 - exp(-sinr)) ** M) / sum(power)"), tmp_path, verify=0.5)
    table = result.to_pandas()
    sinr = GAINS[0] * table["total_power"]
    assert result.ok and result.verified == 1
    np.testing.assert_allclose(np.expm1(sinr), table["M"] * sinr, rtol=1e-7)  # s f'(s) = f(s)


def test_a_negative_sum_of_utilities_is_a_goal(tmp_path):
    sweep = {"goals": ["sum_utility"], "baselines": True, "draws": 2}
    result = run(study(sweep, utility="rate - sum(power) - 9"), tmp_path)
    table = result.to_pandas()
    power = best_power(1)[:2]
    at_full_power = np.log2(1 + 5 * GAINS[:2]) - 5 - 9
    np.testing.assert_allclose(table["optimum_sum_utility"], np.log2(1 + GAINS[:2] * power) - power - 9, rtol=1e-7)
    np.testing.assert_allclose(table["uniform_sum_utility"], at_full_power, rtol=1e-12)
    np.testing.assert_allclose(table["wmmse_sum_utility"], at_full_power, rtol=1e-7)
    assert result.unproved == {"sum_utility": (table["optimum_sum_utility_gap"] > 0.01).sum()}


def test_all_goals_take_in_the_utilities_only_of_an_own_model():
    def goals(**settings):
        return open_study(study({"goals": True}, circuit_power=1, **settings)).comparison.metrics

    assert len(goals(price=1)) == 6
    assert goals(utility="log(rate)") == (*goals(price=1), "sum_utility")
    assert goals(rate_model="sqrt(sinr)") == ("sum_utility",)


TWO_COSTS = {"utility": PRICED, "constraints": [qm.Custom("power <= Cost", parameters={"Cost": 2})]}


@pytest.mark.parametrize(
    ("settings", "sweep", "words"),
    [
        ({"utility": "rate - price * sum(power)"}, {"grid": {"price": [1]}}, "could be the parameter of a formula"),
        ({"utility": "rate - seed * sum(power)"}, {"grid": {"seed": [1]}}, "also a column"),
        ({"utility": PRICED}, {"grid": {"cots": [1]}}, "unknown key in sweep.grid"),
        ({"utility": PRICED}, {"grid": {"Cost": ["high"]}}, "must be a number"),
        ({"utility": PRICED}, {}, "unknown name 'Cost'"),
        ({"utility": PRICED, "parameters": {"Cost": [1]}}, {"grid": {"Cost": [1]}}, "replace an array"),
        (
            TWO_COSTS | {"rate_model": {"formula": "Cost * sinr", "parameters": {"Cost": 3}}},
            {"grid": {"Cost": [1]}},
            "parameters that differ",
        ),
        ({"utility": "exp(power[0] * power[1])", "channels": {"gains": [[[1, 1]]]}}, {}, "EquilibriumProblem"),
        ({"utility": "w @ power", "parameters": {"w": [1, 2]}}, {}, "no matrix product"),
        ({"constraints": [TotalAtMost(1)]}, {"grid": {"constraint_0": [1]}}, "Use the name of one of its parameters"),
        (with_a_variable(1), {"grid": {"constraint_0": [1]}}, "Python code, which a grid cannot change"),
        ({"rate_model": "sqrt(sinr)"}, {"metric": "geometric_mean_sinr"}, "has a rate_model"),
        ({"rate_model": "sqrt(sinr)"}, {"baselines": ["wmmse"]}, "WMMSE cannot honour a rate_model"),
        ({"rate_model": "sqrt(sinr)"}, {"goals": ["least_rate"]}, "cannot maximise least_rate under a rate_model"),
    ],
)
def test_what_cannot_run_is_refused_before_the_study_starts(tmp_path, settings, sweep, words):
    with pytest.raises(qm.InputError, match=re.escape(words)):
        run(study(sweep, **settings), tmp_path / "out")
    assert not (tmp_path / "out").exists()
