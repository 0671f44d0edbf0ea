"""A study's metrics and baselines, for every goal and under self-interference, against each row's own game."""

import json
import warnings

import numpy as np
import pytest

import qvimodels as qm

CELL_FREE = {"scenario": "cell_free", "links": 3, "access_points": 8, "pilots": 2, "side": 300}
GOALS = {"network_efficiency": "efficiency"}


def measured(game, power):
    rate = game.rate(power)
    return {
        "sum_rate": rate.sum(),
        "network_efficiency": rate.sum() / game.consumed_power(power).sum(),
        "least_rate": rate.min(),
        "geometric_mean_rate": rate.prod() ** (1 / game.links),
        "geometric_mean_sinr": game.sinr(power).prod() ** (1 / game.links),
        "sum_efficiency": game.efficiency(power).sum(),
    }


@pytest.mark.parametrize("channels", [CELL_FREE, {"scenario": "device_pairs", "links": 3, "subchannels": 1}])
def test_every_column_is_that_of_the_rows_own_game(channels, tmp_path):
    plan = {
        "draws": 2,
        "goals": True,
        "baselines": True,
        "keep_powers": True,
        "grid": {"self_interference": [0, "3 %"]},
    }
    result = qm.sweep({"channels": channels, "snr_gap": 1.5, "sweep": plan}, tmp_path, verify=0.25, progress=False)
    assert result.ok and result.verified == 1
    powers = np.load(result.powers)
    for index, row in result.to_pandas().iterrows():
        game = result.game(index)
        point, draw = divmod(index, 2)
        np.testing.assert_allclose(game.self_interference - result.game(draw).self_interference, 0.03 * point)
        np.testing.assert_allclose(powers[f"self_interference_{point}"][draw], game.self_interference, rtol=1e-12)
        at_equilibrium = measured(game, qm.solve(game).power)
        for metric, at_full_power in measured(game, game.uniform_power()).items():
            assert row[metric] == pytest.approx(at_equilibrium[metric], rel=1e-7)
            assert row[f"uniform_{metric}"] == pytest.approx(at_full_power, rel=1e-9)
            for key in f"wmmse_{metric}", f"optimum_{metric}":
                assert row[key] == pytest.approx(measured(game, powers[f"{key}_{point}"][draw])[metric], rel=1e-9)
            best = qm.optimize(game, GOALS.get(metric, metric), effort=0.01).value
            assert 0.99 * best <= row[f"optimum_{metric}"] and best <= row[f"optimum_{metric}_bound"]


def test_the_rows_of_a_cell_free_study_are_its_scenarios_draws(tmp_path):
    result = qm.sweep({"channels": CELL_FREE, "sweep": {"draws": 35, "seed": 4}}, tmp_path, progress=False)
    second_block = qm.scenarios.CellFree(3, 8, 2, side=300).batch_arguments(3, seed=(4, 1))
    np.testing.assert_allclose(result.to_pandas()["sum_rate"][32:], qm.solve_batch(**second_block).rate.sum(axis=1))


def test_a_study_changes_its_format_and_columns_only_for_what_is_new(tmp_path):
    def run(name, settings, **plan):
        study = {"channels": {"scenario": "rayleigh", "links": 2}, "sweep": {"draws": 2, **plan}, **settings}
        result = qm.sweep(study, tmp_path / name, progress=False)
        return (result.folder / "study.json").read_text(), result.to_pandas()

    record, plain = run("plain", {"self_interference": 0})
    assert json.loads(record)["format_version"] == 1 and "self_interference" not in record
    record, further = run("further", {}, metric="sum_efficiency")
    assert json.loads(record)["format_version"] == 3 and further.drop(columns="sum_efficiency").equals(plain)
    for draws in 2, 3:  # Growing must not lower the version.
        record, _ = run("shares", {"self_interference": 0.1}, draws=draws)
        assert json.loads(record)["format_version"] == 3
    with pytest.raises(qm.InputError, match="different study"):
        run("plain", {"self_interference": 0.1})


def test_a_new_metric_joins_the_usual_baselines(tmp_path):
    plan = {"draws": 1, "baselines": ["uniform"], "metric": "geometric_mean_rate"}
    table = qm.sweep({"channels": CELL_FREE, "sweep": plan}, tmp_path, progress=False).to_pandas()
    assert list(table)[-3:] == ["uniform_sum_rate", "uniform_network_efficiency", "uniform_geometric_mean_rate"]


def test_a_study_says_what_it_did_not_prove(tmp_path):
    plan = {"draws": 2, "goals": ["least_rate", "sum_efficiency"]}
    result = qm.sweep({"channels": {"scenario": "cell_free"}, "sweep": plan}, tmp_path, progress=False)
    table = result.to_pandas()
    widest = (table["optimum_sum_efficiency_bound"] / table["optimum_sum_efficiency"]).max() - 1
    assert result.metric == "least_rate" and result.unproved == {"least_rate": 0, "sum_efficiency": 2}
    assert f"not proved within 1%, in 2 of 2 draws. The widest gap is {100 * widest:.4g}%" in str(result)


def test_the_noise_figure_of_a_cell_free_network_counts_beside_a_given_noise(tmp_path):
    study = {"noise": 1e-12, "channels": CELL_FREE, "sweep": {"draws": 1, "grid": {"noise_figure_db": [0, 30]}}}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        good_estimates, poor_estimates = qm.sweep(study, tmp_path, progress=False).summary["sum_rate"]
    assert good_estimates > 1.01 * poor_estimates


@pytest.mark.parametrize(
    ("settings", "plan", "words"),
    [
        ({}, {"goals": ["least_rat"]}, "Did you mean 'least_rate'"),
        ({}, {"goals": 3}, "must be true, or a list"),
        ({}, {"baselines": ["sum_efficiency"]}, "Write goals ="),
        ({}, {"metric": "geometric_mean_sinr"}, "needs one subchannel"),
        ({}, {"goals": "geometric_mean_sinr"}, "needs one subchannel"),
        ({"objective": "rate", "circuit_power": [0, 1]}, {"goals": ["sum_efficiency"]}, "for every link"),
        ({}, {"goals": True, "metric": "total_power"}, "must be one of"),
        ({}, {"grid": {"self_interference": [-30]}}, "decibels"),
        ({}, {"cdf": "yes"}, "true or false"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(settings, plan, words, tmp_path):
    with pytest.raises(qm.InputError, match=words):
        study = {"channels": {"scenario": "rayleigh", "links": 2}, "sweep": {"draws": 1, **plan}, **settings}
        qm.sweep(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()
