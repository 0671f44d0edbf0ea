"""Concave rate models, and ``link.sinr``, in the modelled routes.

``a * log2(1 + b * sinr)`` is Shannon's rate under the SNR gap ``1 / b``, so the closed form has the answers.
"""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from reference import distance
from scipy.optimize import brentq

import qvimodels as qm
import qvimodels.pyomo_plugin
from qvimodels.convex.best_response import best_response_in_game
from qvimodels.convex.joint import joint_best_response

FITTED = "0.6 * log2(1 + 0.5 * sinr)"
CAP = "minimum(log2(1 + sinr), 6)"
SCENARIOS = {
    "small cells": lambda **more: qm.scenarios.small_cells(3, 4, **more),
    "device pairs": lambda **more: qm.scenarios.device_pairs(3, 4, **more),
    "low SNR": lambda **more: qm.scenarios.rayleigh(3, 4, noise=1e4, **more),
}


def with_dead_subchannel(game):
    gains = game.gains.copy()
    gains[0, 0, 1] = 0
    return game.replace(gains=gains)


def responses(game, power):
    return np.array([qm.best_response(game, k, power, "modelled") for k in range(game.links)])


@pytest.mark.parametrize("share", [0, 1e-12, 0.05])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_fitted_curve_is_a_gap_in_cvxpy_and_in_the_kkt_conditions(scenario, share):
    game = with_dead_subchannel(SCENARIOS[scenario](self_interference=share))
    expected = qm.solve(game.replace(snr_gap=2.0)).power
    by_utility = qm.Utility("sum(log(1 + sinr / 2))")
    fitted = game.replace(rate_model=FITTED, objective=[game.objective[0], "rate", by_utility])
    assert distance(responses(fitted, expected), expected) < 1e-4
    assert distance(qm.solve(fitted, "kkt").power, expected) < 1e-6


def test_a_fitted_curve_meets_masks_minimums_caps_and_rules():
    free = with_dead_subchannel(qm.scenarios.small_cells(3, 4, self_interference=1e-3, snr_gap=2.0))
    selfish = qm.solve(free)
    minimum = np.array([1.1 * selfish.rate[0], 0, 0])
    mask = qm.SpectralMask(0.3 * free.budget[0])
    shared = qm.SharedBudget([0, 1, 2], 0.6 * selfish.power.sum())
    expected = qm.solve(free.replace(constraints=[mask, shared, qm.MinRate(minimum)]))
    assert expected.prices[1] > 0 and expected.prices[2][0] > 0

    game = free.replace(snr_gap=1.0, rate_model=FITTED, constraints=[mask, shared, qm.MinRate(0.6 * minimum)])
    assert distance(joint_best_response(game, expected.power).power, expected.power) < 1e-4
    as_rule = qm.Custom(lambda link: [link.rate >= 0.6 * minimum[0]] if link.index == 0 else [])
    ruled = game.replace(constraints=[mask, shared, as_rule])
    assert distance(joint_best_response(ruled, expected.power).power, expected.power) < 1e-4


@pytest.mark.parametrize("at_zero", [1.0, -1.0])
def test_the_rate_at_an_sinr_of_zero_counts_on_a_dead_subchannel_too(at_zero):
    game = qm.Game([[[100.0, 0.0]]], rate_model=f"log2(1 + sinr) + {at_zero}", circuit_power=1.0, budget=5)
    least = game.replace(objective="power", constraints=[qm.MinRate(5.0)])
    # An energy link's rate equals its slope times the power that it consumes.
    efficient = brentq(lambda p: np.log1p(100 * p) + 2 * at_zero * np.log(2) - 100 * (1 + p) / (1 + 100 * p), 0, 5)
    for each, watts in (least, (2 ** (5 - 2 * at_zero) - 1) / 100), (game.replace(objective="energy"), efficient):
        assert distance(responses(each, each.uniform_power()), np.array([[watts, 0]])) < 1e-5
        assert distance(qm.solve(each, "kkt").power, np.array([[watts, 0]])) < 1e-6


def capped_waterfilling(floor, budget):
    """No subchannel takes more than gives it 6 bits."""
    most = 63 * floor
    if most.sum() <= budget:
        return most
    level = brentq(lambda level: np.clip(level - floor, 0, most).sum() - budget, 0, 64 * floor.max(), xtol=1e-18)
    return np.clip(level - floor, 0, most)


@pytest.mark.parametrize("budget", [1e-4, 1e-2, 1.0, 1e2])
@pytest.mark.parametrize("scenario", ["small cells", "device pairs"])
def test_under_a_cap_on_the_bits_cvxpy_gives_the_least_of_the_best_responses(scenario, budget):
    power = SCENARIOS[scenario]().uniform_power()
    game = SCENARIOS[scenario](objective="rate", rate_model=CAP, budget=budget)
    expected = np.array([capped_waterfilling(floor, budget) for floor in game.floor(power)])
    assert distance(responses(game, power), expected) < 1e-4


def test_power_beyond_the_cap_stays_where_a_rule_or_the_utility_wants_it():
    game = qm.Game([[[1e3, 1e3]]], rate_model=CAP)
    ruled = game.replace(constraints=[qm.Custom("power[0] >= 0.5")])
    assert distance(responses(ruled, np.zeros((1, 2))), np.array([[0.5, 0.063]])) < 1e-5
    rewarded = game.replace(objective=qm.Utility("rate + power[0]"))
    assert distance(responses(rewarded, np.zeros((1, 2))), np.array([[0.937, 0.063]])) < 1e-5


def test_a_shared_rule_with_one_side_of_squares_is_priced_under_a_cap_on_the_bits():
    rule = qm.Shared(lambda net: [cp.sum_squares(net.power) <= 2e-4])
    game = qm.Game(1e3 * np.eye(2)[:, :, None], rate_model=CAP, constraints=[rule])
    assert qm.certify(game, [[0.01], [0.01]]).ok and not qm.certify(game, [[0.01], [0.009]]).ok


def test_the_models_that_users_get_hold_the_formula():
    game = qm.scenarios.small_cells(3, 4)
    expected = qm.solve(game.replace(snr_gap=2.0)).power
    fitted = game.replace(rate_model=FITTED)
    programs = [qm.cvxpy_problem(fitted, k, expected) for k in range(3)]
    for program in programs:
        program.problem.solve(solver=cp.CLARABEL)
    assert distance(np.array([program.power() for program in programs]), expected) < 1e-3
    model = qm.pyomo_model(fitted)
    pyo.SolverFactory("qvimodels.ipopt").solve(model)
    assert distance(np.array([[pyo.value(model.power[k, n]) for n in range(4)] for k in range(3)]), expected) < 1e-6


@pytest.mark.parametrize("share", [0, 1e-12, 0.05])
def test_a_rule_on_the_sinr_is_met_with_the_least_power(share):
    targets = np.array([10.0, 1e-3])
    rule = qm.Custom(lambda link: [link.sinr[2:] >= targets])
    game = qm.scenarios.device_pairs(2, 4, self_interference=share, objective=qm.Utility("-sum(power)"))
    game = with_dead_subchannel(game.replace(constraints=[rule]))
    power = qm.solve(game, "kkt").power
    expected = np.zeros((2, 4))
    expected[:, 2:] = targets * game.floor(power)[:, 2:] / (1 - share * targets)
    assert distance(power, expected) < 1e-4
    assert distance(responses(game, power), expected) < 1e-5
    assert qm.certify(game, 0.99 * power).violation > 1e-3


@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({"objective": qm.Utility("sum((1 - exp(-sinr)) ** 20) / sum(power)")}, r"objective\[0\] \(Utility\)"),
        ({"rate_model": "log2(1 + sinr) - 0.3 * sqrt(1 - (1 + sinr) ** -2)"}, "rate_model"),
    ],
)
@pytest.mark.parametrize(
    "attempt",
    [
        lambda game: best_response_in_game(game, 0, game.uniform_power()),
        lambda game: joint_best_response(game.replace(constraints=[qm.SharedBudget([0, 1], 1.0)]), np.ones((2, 2))),
        lambda game: qm.cvxpy_problem(game, 0, game.uniform_power()),
        qm.pyomo_model,
    ],
)
def test_a_route_that_needs_concavity_says_so_briefly(attempt, parts, named):
    with pytest.raises(qm.InputError, match=f"{named} is not concave.*default backend") as refusal:
        attempt(qm.scenarios.rayleigh(2, 2, **parts))
    assert len(str(refusal.value)) < 200
