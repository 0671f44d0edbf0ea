"""A model written in CVXPY is judged as strictly as a built-in one, and gets an answer where one exists."""

import cvxpy as cp
import numpy as np
import pytest
from reference import distance, small
from restated import disagreements

import qvimodels as qm
from qvimodels.scenarios import device_pairs, small_cells

pytestmark = pytest.mark.usefixtures("without_compiled_formulas")

LEAST_POWER = qm.Utility(lambda link: -cp.sum(link.power))
both_routes = pytest.mark.parametrize("method", ["auto", "best_response"])


@pytest.mark.parametrize("seed", range(24))
def test_a_restated_game_gets_the_same_certificate(seed):
    assert disagreements(seed) == []


@both_routes
@pytest.mark.parametrize("bits", [1.0, 1e3])
def test_powers_far_below_the_budget(method, bits):
    game = device_pairs(2, 4, reach=5.0, objective=LEAST_POWER, constraints=[qm.MinRate(bits)])
    power = qm.solve(game, method).power
    assert game.rate(power) == pytest.approx([bits, bits], rel=1e-4)
    assert distance(power, qm.solve(game.replace(objective="power")).power) < 1e-4
    wasteful = qm.certify(game, 5.4 * power)
    assert not wasteful.ok and wasteful.nash_gap == pytest.approx(1 - 1 / 5.4, rel=1e-2)


def test_a_wasteful_formula_is_not_verified():
    built_in = device_pairs(2, 4, reach=5.0, objective="power", constraints=[qm.MinRate(1e3)])

    def with_factor(factor):
        def reply(game, link, power):
            return factor * qm.best_response(built_in, link, power)

        return built_in.replace(objective=qm.Utility(LEAST_POWER.utility, reply=reply))

    assert qm.verify(with_factor(1)).ok and not qm.verify(with_factor(1.01)).ok


TINY_LIMITS = {
    "plain": lambda link: link.power[0] <= 1e-9,
    "moved over": lambda link: link.power[0] - 1e-9 <= 0,
    "scaled": lambda link: 1e9 * link.power[0] <= 1,
    "beside a constant": lambda link: link.power[0] + 1 <= 1 + 1e-9,
    "squared": lambda link: cp.square(link.power[0]) <= 1e-18,
    "through a variable": lambda link: [link.power <= (most := cp.Variable(4)), most <= [1e-9, 9, 9, 9]],
}


@pytest.mark.parametrize("name", TINY_LIMITS)
def test_a_tiny_limit_is_judged_as_a_share_of_itself(name):
    game = small_cells(2, 4, 0, constraints=[qm.Custom(TINY_LIMITS[name])])
    right = qm.solve(game.replace(constraints=[qm.SpectralMask([1e-9, np.inf, np.inf, np.inf])])).power
    assert qm.certify(game, right).ok
    for watts in 2e-5, 1.01e-9:
        wrong = right.copy()
        wrong[0, 0] = watts
        assert qm.certify(game, wrong).violation > 3e-3
    for power in qm.solve(game).power, qm.optimize(game).power:
        assert power[:, 0].max() <= 1.0001e-9


@both_routes
@pytest.mark.parametrize("rule", [lambda p: p[0] <= 0, lambda p: p[0] <= 1e-9 * p[1]])
def test_a_rule_without_a_limit_is_judged_by_its_own_terms(method, rule):
    game = small_cells(2, 4, 0, constraints=[qm.Custom(lambda link: rule(link.power))])
    power = qm.solve(game, method).power
    assert power[:, 0].max() <= 1e-9
    power[0, 0] = 1e-7
    assert qm.certify(game, power).violation > 0.1


def test_the_nash_gap_is_part_of_the_verdict():
    """At a high SNR, a power that is next to nothing beside the total still carries rate."""
    game = qm.Game([[[1e12, 1e12]]], objective=qm.PricedRate([0, 1e7]))
    power = qm.solve(game).power.copy()
    power[0, 1] = 0.0
    found = qm.certify(game, power, 1e-5)
    assert found.residual < 1e-5 < 0.1 < found.nash_gap and not found.ok


def test_a_link_far_below_its_cap_is_judged_by_its_own_power():
    limits = [qm.MinRate(1.0), qm.InterferenceCap(np.ones((2, 4)), 1.0)]
    game = device_pairs(2, 4, reach=5.0, objective="power", constraints=limits)
    assert qm.certify(game, 1.01 * qm.solve(game).power).residual == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("constant", [0, 1e13])
def test_a_constant_in_a_utility_changes_nothing(constant):
    game = small(objective=qm.Utility(lambda link: 2 * (link.rate + constant)))
    plain = qm.solve(small(objective="rate"))
    assert distance(qm.solve(game).power, plain.power) < 1e-4
    assert game.utility(plain.power) == pytest.approx(2 * (plain.rate + constant), rel=1e-12)
    ours, theirs = (qm.certify(each, 0.99 * plain.power).nash_gap for each in (game, plain.game))
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_a_link_that_a_shared_rule_silences_has_no_gap():
    weights = np.ones((4, 6))
    weights[1] = 1e4
    built_in = qm.solve(small(constraints=[qm.InterferenceCap(weights, 5.0)]))
    game = small(constraints=[qm.Shared(lambda net: cp.sum(cp.multiply(weights, net.power)) <= 5)])
    assert not built_in.power[1].any() and not qm.solve(game, "best_response").power[1].any()
    for variational in True, False:
        assert qm.certify(game, built_in.power, variational=variational).nash_gap < 1e-6
    assert qm.solve(game).certificate.nash_gap < 1e-6


def test_auto_goes_on_without_a_pyomo_form():
    game = small(objective=qm.Utility(lambda link: link.rate - 0.1 * cp.pos(2 - link.floor) @ link.power))
    assert qm.solve(game).method == "best_response" and qm.verify(game).ok
    with pytest.raises(qm.InputError, match="no Pyomo form"):
        qm.solve(game, "kkt")


@pytest.mark.parametrize("method", ["auto", "best_response", "kkt", "ncp"])
@pytest.mark.parametrize("shared", [False, True])
def test_a_conic_solver_that_fails_raises_nothing_unless_strict(method, shared, monkeypatch):
    rules = [qm.Custom(lambda link: link.power <= 1), *[qm.SharedBudget([0, 1], 1.0)] * shared]
    game = qm.scenarios.rayleigh(2, 2, constraints=rules)
    monkeypatch.setattr("qvimodels.expressions.conic._ATTEMPTS_WITH_RULES", ())
    monkeypatch.setattr("qvimodels.expressions.conic._ATTEMPTS", ())
    assert qm.solve(game, method, strict=False, effort=0.1).status is qm.Status.NOT_CONVERGED


def test_derivatives_that_would_overrun_the_time_limit_are_not_begun(monkeypatch):
    monkeypatch.setattr("qvimodels.variational.program._OVERRUN_SECONDS", -600)
    game = small(objective=qm.Utility(lambda link: cp.log(link.rate)))
    assert "longer than the time_limit" in qm.solve(game, "kkt", strict=False, time_limit=600).message
    assert qm.solve(game, backend="modelled", time_limit=600).method == "best_response"
    assert qm.solve(game, backend="modelled").method == "kkt"


@pytest.mark.parametrize(
    "rule",
    [
        qm.Shared(lambda net: cp.sum(net.power) <= 1e-9),
        qm.Custom(lambda link: cp.norm(link.power) <= 1e-9),
        qm.Custom(lambda link: [cp.sum(link.power) <= (most := cp.Variable()), most <= 1e-10]),
    ],
)
def test_a_tiny_limit_does_not_excuse_silence(rule):
    assert qm.certify(qm.scenarios.rayleigh(2, 4, 0, constraints=[rule]), np.zeros((2, 4))).nash_gap == pytest.approx(1)


def test_a_tiny_shared_limit_on_one_link():
    right = qm.solve(qm.scenarios.rayleigh(3, 4, 0, constraints=[qm.SharedBudget([0], 1e-9)])).power.copy()
    game = qm.scenarios.rayleigh(3, 4, 0, constraints=[qm.Shared(lambda net: cp.sum(net.power[0]) <= 1e-9)])
    assert qm.certify(game, right).ok
    right[0] = 0.0
    assert not qm.certify(game, right).ok


def test_a_variable_cannot_join_shared_rules_to_a_links_own():
    share = cp.Variable(4)
    rules = [qm.Custom(lambda link: cp.sum(link.power) <= share[link.index]), qm.Shared(lambda _: cp.sum(share) <= 3)]
    with pytest.raises(qm.InputError, match="in a shared rule and in link 0's own"):
        qm.solve(small(constraints=rules))


def test_verify_sees_a_shortcut_that_contradicts_its_model():
    class LooseMask(qm.Constraint):
        def rules(self, link):
            return [link.power <= 0.1]

        def state(self, limits):
            limits.limit_power(np.array(9.0))

    class Mispriced(qm.PricedRate):
        def utility(self, link):
            return link.rate - 3 * cp.sum(link.power)

        def terms(self):
            return super().terms()

    for game in small(constraints=[LooseMask()]), small(objective=Mispriced(0.0)):
        report = qm.verify(game, routes=[])
        assert report.reference.solved and not report.ok
