"""Finding the good equilibrium of a game with minimum rates, and best effort where there is none."""

import json

import numpy as np
import pytest
from reference import distance, paper, residual, small

import qvimodels as qm
from qvimodels.scenarios import device_pairs, small_cells


def with_minimum(game, bits, **settings):
    return game.replace(constraints=[*game.constraints, qm.MinRate(bits, **settings)])


@pytest.mark.parametrize("best_effort", [False, True])
@pytest.mark.parametrize("share", [0.9, 0.99, 1.0])
def test_minimums_that_the_free_equilibrium_meets(share, best_effort):
    for seed in range(40):
        free = qm.solve(device_pairs(seed=seed))
        result = qm.solve(with_minimum(free.game, share * free.rate, best_effort=best_effort))
        assert residual(result, min_rate=share * free.rate) <= 2e-9 and not result.outage.any()


def test_planted_minimums():
    solved = []
    for seed in range(20):
        game = device_pairs(20, 4, 20, seed=seed)
        rates = qm.solve(game.replace(circuit_power=0.2)).rate
        result = qm.solve(with_minimum(game, rates), strict=False)
        solved += [residual(result, min_rate=rates)] * result.solved
    assert len(solved) >= 18 and max(solved) <= 1e-9


def test_a_game_whose_sweeps_run_to_the_budgets():
    game = device_pairs(8, 16, 8, seed=5, constraints=[qm.MinRate(5e6)])
    assert not qm.solve(game, "best_response", strict=False).solved
    assert max(residual(qm.solve(game, method), min_rate=5e6) for method in ("auto", "pivoting")) <= 1e-9


@pytest.mark.parametrize("method", ["auto", "pivoting", "best_response", "newton", "ncp", "spa"])
def test_a_certified_start_is_returned(method):
    free = qm.solve(device_pairs(8, 4, seed=14, side=60))
    result = qm.solve(with_minimum(free.game, 0.5 * free.rate), method, start=free.power)
    assert distance(result.power, free.power) <= (0 if method in ("auto", "pivoting") else 1e-7)


@pytest.mark.parametrize("scenario", [device_pairs, small_cells, paper])
def test_best_effort_always_has_an_answer(scenario):
    for seed in range(25):
        free = qm.solve(scenario(seed=seed))
        bits = free.rate.mean() * 10 ** np.random.default_rng(seed).uniform(-0.5, 0.7)
        result = qm.solve(with_minimum(free.game, bits, best_effort=True))
        assert residual(result, min_rate=bits) <= 1e-9 and result.certificate.nash_gap <= 1e-9
        assert np.array_equal(result.outage, result.game.rate(result.power) < bits * (1 - 1e-6))
        np.testing.assert_allclose(result.power.sum(axis=1)[result.outage], free.game.budget[result.outage])


def in_outage(**settings):
    """Link 0 cannot meet its minimum, and link 1 is held at its own."""
    game = small(1, **settings)
    return with_minimum(game, qm.solve(game).rate * [9, 1.2, 0, 9], best_effort=True)


@pytest.mark.parametrize("constraints", [[], [qm.SpectralMask(1.6)]])
def test_every_route_agrees_on_best_effort(constraints):
    game = in_outage(constraints=constraints)
    result, report = qm.solve(game), qm.verify(game)
    assert result.outage.tolist() == [True, False, False, True] and "2 of 4 links are in outage" in str(result)
    assert report.ok and {row.verdict for row in report.rows} == {"agrees"}
    for ours, theirs in zip(result.prices, qm.solve(game, "kkt").prices, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert result.prices[-1][1] > 0
    assert qm.check_best_response(qm.best_response, game, trials=20).ok


def test_a_link_in_outage_gains_by_its_rate_and_not_by_its_efficiency():
    game = qm.Game(np.ones((1, 1, 1)), 1, 15, 1, "energy", [qm.MinRate(5, best_effort=True)])
    found = qm.certify(game, [[3.0]])
    assert (found.violation, found.nash_gap) == (0, pytest.approx(0.5))  # 2 bits of the 4 in reach


def test_a_strict_minimum_holds_beside_a_best_effort_one():
    game = with_minimum(small(), 1e3, best_effort=True)
    assert qm.solve(with_minimum(game, 0.1)).outage.all()
    assert qm.solve(with_minimum(game, 500), strict=False).status is qm.Status.INFEASIBLE


def test_best_effort_under_a_cap_is_certified_or_refused_by_name():
    game = in_outage()
    spent = qm.solve(game).power.sum()
    result = qm.solve(game.replace(constraints=[*game.constraints, qm.InterferenceCap(np.ones((4, 6)), 0.9 * spent)]))
    assert result.prices[1] > 0 and result.outage.sum() == 2 and qm.verify(result.game, result, routes=[]).ok
    with pytest.raises(qm.InputError, match="best_effort.*InterferenceCap"):
        qm.solve(game.replace(constraints=[*game.constraints, qm.InterferenceCap(np.ones((4, 6)), 1.0)]), effort=0.02)


def test_best_effort_through_files_flags_batches_and_sweeps(tmp_path, cli):
    game = in_outage()
    qm.save_game(game, tmp_path / "game.npz")
    assert qm.load_game(tmp_path / "game.npz").constraints[0].best_effort
    for suffix in "json", "csv", "mat", "npz":
        qm.solve(game).save(tmp_path / f"result.{suffix}")
        assert qm.load_result(tmp_path / f"result.{suffix}")["outage"] == [True, False, False, True]
    (tmp_path / "game.toml").write_text('[channels]\nscenario = "rayleigh"\n')
    status, out, _ = cli("solve", tmp_path / "game.toml", "--min-rate", 100, "--best-effort", "--json")
    assert status == 0 and json.loads(out)["outage"] == [True] * 8
    assert cli("solve", tmp_path / "game.toml", "--best-effort")[0] == 2

    scenario, plan = qm.scenarios.Rayleigh(4, 6), {"draws": 30, "metric": "outage_probability"}
    batch = qm.solve_batch(scenario.gains(30, (0, 0)), **scenario.settings(), constraints=[qm.MinRate(5, True)])
    assert batch.solved.all() and np.array_equal(batch.outage, batch.rate < 5 - 1e-6) and 0 < batch.outage.mean() < 1
    study = {
        "channels": {"scenario": "rayleigh", "links": 4, "subchannels": 6},
        "sweep": plan | {"grid": {"min_rate": [5, 50]}},
    }
    result = qm.sweep(study | {"best_effort": True}, tmp_path / "study", progress=False)
    np.testing.assert_allclose(result.summary["outage_probability"], [batch.outage.mean(), 1])
    with pytest.raises(qm.InputError, match="best_effort"):
        qm.sweep(study, tmp_path / "strict")
