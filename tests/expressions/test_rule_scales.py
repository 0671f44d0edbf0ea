"""The scale against which each kind of rule is judged, and the value of a utility, worked by hand."""

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.expressions import evaluation
from qvimodels.expressions.concavity import is_concave, require_concave
from qvimodels.expressions.link_rules import link_rules
from qvimodels.expressions.substitution import substitute
from qvimodels.expressions.trees import walk
from qvimodels.game.links import links_of

pytestmark = pytest.mark.usefixtures("without_compiled_formulas")


def one_link(**settings):
    return qm.Game([[[1.0, 1.0]]], noise=1, budget=4, **{"objective": "rate"} | settings)


def violation(rule, power):
    return evaluation.violation(one_link(constraints=[qm.Custom(lambda link: rule(link.power))]), np.array([power]))


@pytest.mark.parametrize(
    "rule",
    [
        lambda p: p[0] <= 1e-9,
        lambda p: p[0] - 1e-9 <= 0,
        lambda p: p[0] == 1e-9,
        lambda p: [p <= (most := cp.Variable(2)), most <= [1e-9, 9]],
    ],
)
def test_three_times_a_tiny_limit_is_a_large_violation(rule):
    assert 0.3 < violation(rule, [3e-9, 1.0]) < 2.001


def test_a_stated_limit_is_the_scale():
    assert violation(lambda p: p[0] + 5 <= 5.001, [0.003, 1.0]) == pytest.approx(2)


def test_an_equation_is_broken_from_below_too():
    assert violation(lambda p: p[0] == 2, [0.5, 1.0]) == pytest.approx(0.75)


def test_without_a_limit_only_rounding_passes():
    assert violation(lambda p: p[0] <= 0, [1e-16, 1.0]) < 1e-6
    assert violation(lambda p: p[0] <= 0, [1e-7, 1.0]) > 0.5


def test_a_solver_divides_a_rule_by_a_limit_far_below_its_sides():
    game = one_link(constraints=[qm.Custom(lambda link: link.power[0] <= 1e-6)])
    measured = links_of(game).measure(0, game.uniform_power())
    assert link_rules(game, 0).sizes_near(4.0, measured).rules[0] == pytest.approx(1e-6)


@pytest.mark.parametrize(
    "atom", [cp.square, cp.sqrt, cp.log, cp.norm, cp.sum_squares, cp.huber, lambda x: cp.minimum(x, 2e-6)]
)
def test_a_scaled_atom_keeps_its_value_and_gets_an_argument_of_order_one(atom):
    leaf = cp.Variable(2, nonneg=True)
    watts = np.array([1e-6, 3e-6])
    scaled = substitute(atom(leaf), {id(leaf): cp.Variable(2, value=watts)}, {id(leaf): watts})
    leaf.value = watts
    assert scaled.value == pytest.approx(atom(leaf).value, rel=1e-12, abs=0)
    (inner,) = (node for node in walk(scaled, {}) if type(node) is type(atom(leaf)))
    assert 0.9 < inner.args[0].value.max() < 2


def test_a_ratio_takes_its_best_auxiliary_variable():
    """r / (1 + r**2) is highest at r = 1, which a rate of 2 bit/s allows."""
    useful = cp.Variable()
    ratio = qm.Utility(lambda link: (useful, [useful <= link.rate]), per=lambda link: 1 + cp.square(useful))
    power = np.ones((1, 2))
    assert evaluation.utility(one_link(objective=ratio), 0, power, power[0]) == pytest.approx(0.5)


def test_a_large_constant_counts_in_the_utility_but_hides_no_loss():
    game = one_link(objective=qm.Utility(lambda link: 2 * (link.rate + 1e18)))
    power = np.array([[1.0, 0.0]])
    assert evaluation.utility(game, 0, power, power[0]) == pytest.approx(2e18)
    assert evaluation.utility_lost(game, 0, power, power[0], np.ones(2)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("offset", "minimum", "positive"), [(1e-9, 0, True), (0, 1e-9, True), (0, 0, False), (-1, 0, False), (-1, 3, True)]
)
def test_a_denominator_must_be_positive_wherever_the_link_may_send(offset, minimum, positive):
    ratio = qm.Utility(lambda link: link.rate, per=lambda link: cp.sum(link.power) + offset)
    game = one_link(objective=ratio, constraints=[qm.MinRate(minimum)])
    assert is_concave(game, 0) == positive
    if not positive:
        with pytest.raises(qm.InputError, match="can reach zero or less"):
            require_concave(game, 0)
