"""The objectives "power" and `PricedRate`, and `SharedBudget`: their closed forms against independent answers."""

import json
from functools import partial

import numpy as np
import pytest
from reference import binding, distance, floors, paper, small
from scipy.optimize import brentq

import qvimodels as qm
from qvimodels.scenarios import device_pairs, small_cells


def mixed(game, share=0.5):
    """All four objectives in turn, with a price and minimums that suit the game's units."""
    free = qm.solve(game)
    price = qm.PricedRate(2 * np.median(free.rate / game.budget) * np.linspace(0.5, 1.5, game.subchannels))
    objective = [("energy", "power", price, "rate")[k % 4] for k in range(game.links)]
    minimum = qm.MinRate(share * free.rate * (np.arange(game.links) % 4 == 1))
    return game.replace(objective=objective, constraints=[minimum])


def test_a_priced_link_worked_by_hand():
    game = qm.Game([[[1, 0.5, 0.1]]], budget=10, objective=qm.PricedRate(0.25 / np.log(2)))  # The level is 4.
    np.testing.assert_allclose(qm.solve(game).power, [[3, 2, 0]])
    np.testing.assert_allclose(qm.solve(game.replace(budget=3)).power, [[2, 1, 0]])
    assert game.utility([[3, 2, 0]]) == pytest.approx([3 - 1.25 / np.log(2)])
    silent = game.replace(objective=qm.PricedRate(9))
    assert not qm.solve(silent).power.any() and qm.certify(silent, [[1, 0, 0]]).nash_gap == 1


def test_the_least_power_against_bisection():
    game = device_pairs(12, 8, objective="power", constraints=[qm.MinRate(1e6)])
    result = qm.solve(game)
    for floor, power in zip(floors(game, result.power), result.power, strict=True):
        level = brentq(lambda w, z=floor: 180e3 * np.log2(np.maximum(w / z, 1)).sum() - 1e6, 0, 1e3, xtol=1e-300)
        assert distance(power, np.maximum(level - floor, 0)) < 1e-8
    assert qm.certify(game, result.power * np.append(4, np.ones(11))[:, None]).nash_gap == pytest.approx(0.75)


def test_one_subchannel_is_the_linear_system_or_infeasible():
    outcomes = set()
    for seed in range(120):
        game = device_pairs(5, 1, seed=seed, side=80)
        coupling = game.gains[:, :, 0] / game.direct_gains - np.eye(5)
        radius = (0.5, 0.99, 0.9999, 1.0001, 1.5)[seed % 5]
        sinr = radius / np.abs(np.linalg.eigvals(coupling)).max()
        least = np.linalg.solve(np.eye(5) - sinr * coupling, sinr * game.noise / game.direct_gains)
        game = game.replace(objective="power", constraints=[qm.MinRate(180e3 * np.log2(1 + sinr))])
        result, feasible = qm.solve(game, strict=False), radius < 1 and (least[:, 0] <= game.budget).all()
        assert result.status == ("solved" if feasible else "infeasible")
        assert not feasible or np.abs(result.power / least - 1).max() < 1e-8 / (1 - radius)
        outcomes.add((radius, feasible))
    assert {(0.9999, True), (0.9999, False), (1.0001, False)} <= outcomes


@pytest.mark.parametrize("scenario", [paper, small_cells, partial(device_pairs, side=600)])  # One equilibrium each.
@pytest.mark.parametrize("kinds", ["", "mask", "cap", "subchannels"])
def test_mixed_games_are_verified(scenario, kinds):
    game = binding(mixed(scenario(seed=3), 0.2), kinds)
    result = qm.solve(game)
    assert qm.verify(game, result).ok and qm.solve(game, "pivoting").solved
    theirs = qm.solve(game, "kkt", start=result.power)
    assert distance(theirs.power, result.power) < 1e-5
    for ours, other in zip(result.prices, theirs.prices, strict=True):
        np.testing.assert_allclose(other, ours, atol=1e-4 * np.max(ours))


@pytest.mark.parametrize("scenario", [small_cells, device_pairs])
def test_large_mixed_games(scenario):
    for seed in range(3):
        game = mixed(scenario(48, 16, seed=seed), 0.05)
        game = game.replace(constraints=[qm.MinRate(game.constraints[0].bits, best_effort=True)])
        assert qm.verify(game, routes=[]).ok


def test_a_shared_budget():
    game = qm.Game(np.eye(3)[:, :, None] * [[[1]], [[0.5]], [[1]]], budget=9, constraints=[qm.SharedBudget([0, 1], 5)])
    result = qm.solve(game)  # One level of 4 over the floors 1 and 2.
    np.testing.assert_allclose([*result.power.ravel(), result.prices[0]], [3, 2, 9, 0.25 / np.log(2)])
    assert result.backend == "closed_form" and qm.verify(game).ok and "Shared budget 0: 100.0%" in str(result)
    np.testing.assert_allclose(qm.sensitivity(result, "shared_budget").power.ravel(), [0.5, 0.5, 0], atol=1e-9)
    stations = small_cells(24, constraints=[qm.SharedBudget(range(k, k + 4), 0.8) for k in range(0, 24, 4)])
    assert qm.solve(stations).power.reshape(6, -1).sum(axis=1).max() == pytest.approx(0.8)
    for links, words in ([0, 7], "numbered 0 to 2"), ([], "some links"), ([1, 1], "each once"):
        with pytest.raises(qm.InputError, match=words):
            game.replace(constraints=[qm.SharedBudget(links, 1)])


def test_sensitivities_against_differences():
    game = mixed(small(3))
    bits, found = game.constraints[0].bits, qm.sensitivity(qm.solve(game), "min_rate")
    up, down = (
        qm.solve(game.replace(constraints=[qm.MinRate(bits * share)]), tol=1e-12).power for share in (1.00001, 0.99999)
    )
    np.testing.assert_allclose(found.power[..., 1], (up - down) / (2e-5 * bits[1]), atol=1e-5)


def test_every_method_and_analysis_works_or_refuses_by_name():
    game = mixed(small(3))
    result = qm.solve(game)
    for route in ("best_response", "closed_form"), ("best_response", "modelled"), ("newton", None), ("kkt", None):
        assert distance(qm.solve(game, *route).power, result.power) < 2e-4
    for method in "spa", "ncp", "qvi", "homotopy":
        with pytest.raises(qm.InputError, match=f"{method}.*power"):
            qm.solve(game, method)
    for refused in lambda: qm.paper.Omega(game, result.power), lambda: qm.pyomo_model(game, "qvi"):
        with pytest.raises(qm.InputError, match="link 1 is power"):
            refused()
    assert len(qm.find_equilibria(game, 4)) == 1 and "not power" in qm.uniqueness(game, starts=2).message
    assert (
        qm.check_best_response(qm.best_response, game, trials=48).ok
        and qm.welfare(result).rate_anarchy_lower_bound >= 1
    )
    assert len(qm.plots.waterfilling_figure(result).axes) == 4
    with pytest.raises(qm.InputError, match="link 0 minimises its power, and needs a MinRate"):
        small(objective="power")


def test_batches_files_and_sweeps(tmp_path, cli):
    game = mixed(small(3))
    game = game.replace(constraints=[*game.constraints, qm.SharedBudget([0, 3], 4.0)])
    settings = {key: value for key, value in game.arguments().items() if key not in ("gains", "labels", "origin")}
    gains = qm.scenarios.Rayleigh(4, 6, sir_db=6).gains(20)
    singles = np.array([qm.solve(qm.Game(each, **settings), strict=False).power for each in gains])
    assert distance(qm.solve_batch(gains, **settings).power, singles) < 1e-11
    qm.solve(game).save(tmp_path / "result.npz")
    assert np.array_equal(qm.solve(qm.load_game(tmp_path / "result.npz")).power, qm.solve(game).power)
    assert qm.load_result(tmp_path / "result.npz")["settings"]["objective"][2]["type"] == "priced_rate"

    (tmp_path / "game.toml").write_text(
        'objective = ["power", { type = "priced_rate", price = 0.36067376022224085 }, "rate"]\nnoise = 1\nbudget = 9\n'
        "min_rate = [1, 0, 0]\n[channels]\ngains = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\n"
        '[[constraints]]\ntype = "shared_budget"\nlinks = "2"\nlimit = "5000 mW"\n'
    )
    np.testing.assert_allclose(json.loads(cli("solve", tmp_path / "game.toml", "--json")[1])["power"], [[1], [3], [5]])
    flags = "--objective", "power,rate,rate", "--price", 0.5 / np.log(2), "--json"
    np.testing.assert_allclose(json.loads(cli("solve", tmp_path / "game.toml", *flags)[1])["power"], [[1], [1], [1]])
    study = {
        "channels": {"gains": np.ones((1, 1))},
        "noise": 1,
        "budget": 9,
        "sweep": {"grid": {"price": [0.25 / np.log(2), 9]}},
    }
    np.testing.assert_allclose(qm.sweep(study, tmp_path / "study", progress=False).summary["total_power"], [3, 0])
