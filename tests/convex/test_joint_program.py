"""Best responses at common prices, for links that do not interfere, against answers worked by hand."""

import math

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.convex.joint import fills_priced_constraints, joint_best_response

pytestmark = pytest.mark.usefixtures("without_compiled_formulas")


def separate_links(floors, constraint, objective="rate"):
    """One subchannel, and a budget of 9 W each."""
    gains = np.diag(1 / np.array(floors, float))[:, :, None]
    return qm.Game(gains, noise=1, budget=9, objective=objective, constraints=[constraint])


def respond(game):
    return joint_best_response(game, game.uniform_power())


def weighted_rate(weight):
    return qm.Utility(lambda link: weight * link.rate)


@pytest.mark.parametrize("watt", [1.0, 1e-9])
@pytest.mark.parametrize("as_rule", [False, True])
def test_a_shared_budget_is_waterfilled_across_links(watt, as_rule):
    """The level is 3, so a watt costs a third of a nat."""
    cap = qm.Shared(lambda net: cp.sum(net.power) <= 3 * watt) if as_rule else qm.SharedBudget([0, 1], 3 * watt)
    game = separate_links([watt, 2 * watt], cap)
    joint = respond(game)
    assert joint.power.ravel() / watt == pytest.approx([2, 1], rel=1e-4)
    assert joint.watt_price.ravel() * watt == pytest.approx([1 / 3, 1 / 3], rel=1e-4)
    assert fills_priced_constraints(game, joint, joint.power) and not fills_priced_constraints(
        game, joint, 0.9 * joint.power
    )


def test_the_prices_of_a_quadratic_rule():
    """At p = 1 the rate's slope is 1/2, and the rule's is 2."""
    joint = respond(separate_links([1, 1], qm.Shared(lambda net: cp.sum_squares(net.power) <= 2)))
    assert joint.power.ravel() == pytest.approx([1, 1], rel=1e-4)
    assert joint.watt_price.ravel() == pytest.approx([1 / 2, 1 / 2], rel=1e-4)
    assert joint.shared[0] == pytest.approx(1 / 4, rel=1e-4)


def test_a_slack_cap_has_no_price():
    assert not respond(separate_links([1, 2], qm.SharedBudget([0, 1], 20))).prices.any()


def test_a_link_outside_a_linear_rule_pays_exactly_nothing():
    joint = respond(separate_links([1, 1], qm.Shared(lambda net: net.power[0, 0] <= 1)))
    assert joint.watt_price.ravel() == pytest.approx([1 / 2, 0], rel=1e-4, abs=0)


def test_a_minor_link_gets_all_its_digits():
    """Its utility, log(1 + p) - p / 3 times a tiny weight, is highest at p = 2."""
    minor = qm.Utility(lambda link: 1e-14 * (math.log(2) * link.rate - cp.sum(link.power) / 3))
    joint = respond(separate_links([1, 1], qm.SharedBudget([0], 1), ["rate", minor]))
    assert joint.power.ravel() == pytest.approx([1, 2], rel=1e-4)


def test_minor_links_share_the_room_that_is_left():
    objectives = ["rate", weighted_rate(1e-14), weighted_rate(1e-14)]
    joint = respond(separate_links([1, 1, 2], qm.SharedBudget([1, 2], 3), objectives))
    assert joint.power.ravel() == pytest.approx([9, 2, 1], rel=1e-4)


def test_no_price_deters_a_link_in_outage():
    game = separate_links([1, 1], qm.SharedBudget([0, 1], 10))
    game = game.replace(constraints=[*game.constraints, qm.MinRate([99, 0], best_effort=True)])
    assert respond(game).power.ravel() == pytest.approx([9, 1], rel=1e-4)


def test_links_in_outage_that_overfill_a_cap_have_no_response():
    game = separate_links([1, 1], qm.SharedBudget([0, 1], 10))
    assert respond(game.replace(constraints=[*game.constraints, qm.MinRate(99, best_effort=True)])) is None
