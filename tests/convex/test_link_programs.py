"""One link's best response from CVXPY, against answers worked by hand. Rates are in nats."""

import math

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.convex import best_response, fixed_scale
from qvimodels.convex.best_response import best_response_in_game, solve_best_response
from qvimodels.convex.feasibility import is_infeasible
from qvimodels.convex.link_problem import link_problem_of

pytestmark = pytest.mark.usefixtures("without_compiled_formulas")

BITS = 1 / math.log(2)  # in one nat
SLACK_RULE = qm.Custom(lambda link: link.power >= 0)


def one_link(floors, budget, objective="rate", **settings):
    return qm.Game([[1 / np.array(floors, float)]], noise=1, budget=budget, objective=objective, **settings)


def problem_of(game):
    return link_problem_of(game, 0, game.uniform_power())


def respond(game):
    return solve_best_response(problem_of(game))


@pytest.mark.parametrize("watt", [1.0, 1e-12])
@pytest.mark.parametrize("rules", [[], [SLACK_RULE]])
def test_waterfilling_in_any_unit(watt, rules):
    game = one_link(watt * np.array([1, 2, 4]), 3 * watt, constraints=rules)
    assert respond(game).power / watt == pytest.approx([2, 1, 0], abs=1e-5)


def test_an_unused_subchannel_gets_exactly_nothing():
    assert respond(one_link([1, 2, 4], 3, constraints=[SLACK_RULE])).power[2] == 0


def test_the_multiplier_of_a_mask():
    """The level is 3.5, and the first subchannel stops at 2.5."""
    found = respond(one_link([1, 2, 4], 3, constraints=[qm.SpectralMask([1.5, 9, 9])]))
    assert found.power == pytest.approx([1.5, 1.5, 0], abs=1e-5)
    assert found.mask == pytest.approx([1 / 2.5 - 1 / 3.5, 0, 0], rel=1e-4, abs=0)


def test_the_multiplier_of_a_rule():
    found = respond(one_link([1, 2, 4], 3, constraints=[qm.Custom(lambda link: 10 * link.power[0] <= 15)]))
    assert found.rules[0] == pytest.approx((1 / 2.5 - 1 / 3.5) / 10, rel=1e-4)


def test_the_least_power_for_a_minimum_rate():
    """log(1 + p) >= 1 takes e - 1 watts, and one more nat would take e more."""
    found = respond(one_link([1], 10, "power", constraints=[qm.MinRate(BITS)]))
    assert found.power == pytest.approx([math.e - 1], rel=1e-6)
    assert found.min_rate * BITS == pytest.approx(math.e, rel=1e-4)


@pytest.mark.parametrize(
    ("objective", "rules"),
    [
        ("energy", []),
        ("energy", [SLACK_RULE]),
        (qm.Utility(lambda link: link.rate, per=lambda link: link.consumed_power), []),
    ],
)
def test_the_most_efficient_power(objective, rules):
    """log(1 + p) / (1 + p) is highest at p = e - 1."""
    game = one_link([1], 10, objective, circuit_power=1, constraints=rules)
    assert respond(game).power == pytest.approx([math.e - 1], rel=1e-4)


def test_an_energy_link_under_a_price():
    """It stops where the slope of its rate is its efficiency plus the price."""
    power = 0.01
    circuit_power = 0.01
    price = 1 / (1 + power) - math.log1p(power) / (circuit_power + power)
    problem = problem_of(one_link([1], 10, "energy", circuit_power=circuit_power))
    assert solve_best_response(problem.with_watt_price(np.array([price]))).power == pytest.approx([power], rel=1e-3)


def test_a_price_above_the_first_watts_worth_needs_no_solve(monkeypatch):
    monkeypatch.delattr(best_response, "solve_at_scale")
    assert not respond(one_link([1, 2], 3, qm.PricedRate(1.01 * BITS))).power.any()


def test_a_utility_that_prefers_silence_gets_exactly_that():
    assert not respond(one_link([1, 2], 3, qm.Utility(lambda link: link.rate - 2 * cp.sum(link.power)))).power.any()


@pytest.mark.parametrize("floor", [1e4, 1e7])
def test_waterfilling_at_a_very_low_snr(floor):
    game = one_link([floor, floor + 1], 3, constraints=[SLACK_RULE])
    assert respond(game).power == pytest.approx([2, 1], abs=1e-4)


@pytest.mark.parametrize("limit", [qm.SharedBudget([0], 3e-9), qm.Custom(lambda link: cp.sum(link.power) <= 3e-9)])
def test_an_answer_far_below_the_first_guess(limit):
    game = one_link([1e-9, 2e-9], 1, constraints=[limit])
    assert respond(game).power == pytest.approx([2e-9, 1e-9], rel=1e-4, abs=0)


def test_one_power_far_below_the_others():
    game = one_link([1, 1], 1, constraints=[qm.Custom(lambda link: cp.square(link.power[0]) <= 1e-16)])
    assert respond(game).power == pytest.approx([1e-8, 1], rel=1e-4, abs=0)


def test_a_small_term_decides_where_the_large_one_is_flat():
    """The least power that reaches log2(4.5) bit/s fills to the level 3."""
    utility = qm.Utility(lambda link: cp.minimum(link.rate, math.log2(4.5)) - 2e-11 * cp.sum(link.power))
    assert respond(one_link([1, 2], 10, utility)).power == pytest.approx([2, 1], rel=1e-3)


def test_a_link_in_outage_sends_at_its_highest_rate():
    game = one_link([1, 2], 3, "energy", circuit_power=0.1, constraints=[qm.MinRate(10, best_effort=True)])
    assert respond(game).power == pytest.approx([2, 1], rel=1e-4)


@pytest.mark.parametrize("cap", [qm.SharedBudget([0, 1], 3), qm.Shared(lambda net: cp.sum(net.power) <= 3)])
def test_a_link_takes_the_room_that_the_other_leaves(cap):
    game = qm.Game(np.eye(2)[:, :, None], noise=1, budget=9, objective="rate", constraints=[cap])
    assert best_response_in_game(game, 0, np.array([[0.5], [1.0]])).power == pytest.approx([2], rel=1e-6)
    # A cap that is met to within the tolerance counts as just full.
    nearly_full = np.array([[1.99], [1.0]])
    assert best_response_in_game(game, 0, nearly_full, tol=0.01).power == pytest.approx([1.99], rel=1e-4)


@pytest.mark.parametrize(("watts", "infeasible"), [(2.9, False), (3.0001, False), (3.01, True)])
def test_only_a_clear_contradiction_is_infeasible(watts, infeasible):
    game = one_link([1, 2], 3, constraints=[qm.Custom(lambda link: cp.sum(link.power) >= watts)])
    assert is_infeasible(problem_of(game)) is infeasible


def test_an_unbounded_auxiliary_variable_is_the_users_error():
    def utility(link):
        bonus = cp.Variable()
        return link.rate + bonus, [bonus >= cp.sum(link.power)]

    with pytest.raises(qm.InputError, match="unbounded in a variable of its own"):
        respond(one_link([1], 1, qm.Utility(utility)))


@pytest.mark.parametrize("failures", [1, 2])
def test_a_failed_solve_is_retried_with_relaxed_rules_and_then_from_another_guess(failures, monkeypatch):
    relaxations = []
    solve_program = fixed_scale.solve_program

    def fail_at_first(program, problem, guess):
        relaxations.append(problem.relaxation)
        if len(relaxations) <= failures:
            raise qm.SolveError("stalled")
        return solve_program(program, problem, guess)

    monkeypatch.setattr(fixed_scale, "solve_program", fail_at_first)
    assert respond(one_link([1, 2], 3, constraints=[SLACK_RULE])).power == pytest.approx([2, 1], rel=1e-4)
    assert relaxations[0] == 0 < relaxations[1]
