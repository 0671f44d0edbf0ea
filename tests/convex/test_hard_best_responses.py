"""Games whose best responses are hard for a conic solver: dead subchannels, kinks, uneven terms and tight rules."""

import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import distance

import qvimodels as qm
from qvimodels.scenarios import device_pairs, small_cells

pytestmark = pytest.mark.usefixtures("without_compiled_formulas")

both_routes = pytest.mark.parametrize("method", ["auto", "best_response"])


@both_routes
@pytest.mark.parametrize(
    ("constraint", "dead_power"),
    [
        (qm.Custom(lambda link: cp.abs(cp.diff(link.power)) <= 0.05), 0.3),
        (qm.Custom(lambda link: link.power >= 0.01), 0.01),
        (qm.Shared(lambda net: net.power >= 0.01), 0.01),
        (qm.Custom(lambda link: link.power <= 0.5), 0.0),
    ],
)
def test_a_rule_can_need_power_on_a_dead_subchannel(method, constraint, dead_power):
    result = qm.solve(qm.Game([[[1, 0, 1]]], constraints=[constraint]), method)
    live = (1 - dead_power) / 2
    assert result.power[0] == pytest.approx([live, dead_power, live], abs=1e-4)
    assert result.rate[0] == pytest.approx(2 * np.log2(1 + live), rel=1e-4)


@both_routes
def test_a_dead_subchannel_gets_no_more_than_a_rule_needs(method):
    game = qm.Game([[[1, 0, 1]]], constraints=[qm.Custom(lambda link: [link.power >= 0.01, link.power <= 0.2])])
    assert qm.solve(game, method).power[0] == pytest.approx([0.2, 0.01, 0.2], abs=1e-4)


@pytest.mark.parametrize("scenario", [small_cells, device_pairs])
@pytest.mark.parametrize("seed", range(3))
def test_a_rate_that_is_wanted_only_up_to_a_target(scenario, seed):
    game = scenario(3, 4, seed=seed)
    width, budget = game.bandwidth, game.budget[0]
    wanted = qm.Utility(lambda link: cp.minimum(link.rate, 8 * width) - width * cp.sum(link.power) / budget)
    power = qm.solve(game.replace(objective=wanted)).power
    for own, floor in zip(power, game.floor(power), strict=True):
        # The lower of two levels: where a watt earns its price, and where the target is met.
        priced = np.maximum(budget / np.log(2) - floor, 0)
        enough = reference.reply(floor, budget, psi=1e-300, min_rate=8 * np.log(2))
        assert distance(own, min(priced, enough, key=np.sum)) < 1e-3


def soft_target(link, bits):
    short = cp.Variable(nonneg=True)
    return -cp.sum(link.power) - 1e15 * short, [link.rate / bits + short >= 1]


@pytest.mark.parametrize(
    "utility", [soft_target, lambda link, bits: -cp.sum(link.power) - 1e9 * cp.pos(bits - link.rate)]
)
def test_a_term_that_the_solver_cannot_see_gives_no_best_response(utility):
    plain = small_cells(1, 4, 0)
    game = plain.replace(objective=qm.Utility(lambda link: utility(link, qm.solve(plain).rate[0] / 2)))
    with pytest.raises(qm.SolveError, match="differ by more than CVXPY resolves"):
        qm.best_response(game, 0, game.uniform_power(), "modelled")


def test_a_small_price_beside_a_kink_under_a_slack_cap():
    plain = device_pairs(seed=2, objective="power", constraints=[qm.MinRate(5e5)])
    wanted = qm.Utility(lambda link: cp.minimum(link.rate / 5e5, 1) - cp.sum(link.power) / plain.budget[0])
    game = plain.replace(objective=wanted, constraints=[qm.SharedBudget(range(plain.links), 1.0)])
    right = qm.solve(plain).power
    assert qm.certify(game, right).ok and not qm.certify(game, 1.01 * right).ok


@pytest.mark.parametrize(("share", "infeasible"), [(1 - 1e-7, False), (1.01, True)])
def test_a_rule_that_only_just_fits_is_not_infeasible(share, infeasible):
    game = small_cells(1, 4, 0)
    bits = share * qm.solve(game).rate[0]
    result = qm.solve(game.replace(constraints=[qm.Custom(lambda link: link.rate >= bits)]), strict=False)
    assert result.status is (qm.Status.INFEASIBLE if infeasible else qm.Status.SOLVED)
