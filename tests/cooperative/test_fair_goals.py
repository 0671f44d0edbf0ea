"""Max-min and the geometric means, against CVXPY, IPOPT and answers worked by hand."""

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.cooperative.goals import least_rate
from qvimodels.cooperative.goals.table import checked_goal
from qvimodels.cooperative.log_convex import projected_newton
from qvimodels.cooperative.log_convex.problem import LogConvexProblem
from qvimodels.cooperative.max_min_estimate import estimate_least_rate
from qvimodels.scenarios import cell_free, device_pairs, rayleigh, small_cells

MEANS = ["geometric_mean_rate", "geometric_mean_sinr"]
FAIR = ["least_rate", *MEANS]
NETWORKS = {
    "cell_free": lambda links: cell_free(links, seed=1),
    "small_cells": lambda links: small_cells(links, 1, seed=1).replace(self_interference=0.03),
    "device_pairs": lambda links: device_pairs(links, 1, seed=1),
}


def with_binding_limits(game, goal, weights):
    """A cap at half of what the free optimum uses, and for every third link more rate than that cap leaves it."""
    gains = np.random.default_rng(0).exponential(1e-10, game.noise.shape)
    cap = qm.InterferenceCap(gains, 0.5 * (gains * qm.optimize(game, goal, weights).power).sum())
    capped = qm.optimize(game.replace(constraints=[cap]), goal, weights)
    minimums = qm.MinRate(1.01 * capped.rate * (np.arange(game.links) % 3 == 1))
    return game.replace(constraints=[cap, minimums])


def geometric_program(game, goal, weights):
    """The greatest least SINR, or geometric mean of the SINRs."""
    direct = game.direct_gains[:, 0]
    coupling = game.gains[:, :, 0] / direct[:, None] + np.diag(game.self_interference[:, 0] - 1)
    share = cp.Variable(game.links, pos=True)
    power = cp.multiply(game.budget, share)
    inverse = (game.noise[:, 0] / direct + coupling @ power) / power
    constraints = [share <= 1]
    if game.constraints:
        cap, minimums = game.constraints
        constraints.append(cap.gains[:, 0] / cap.limit @ power <= 1)
        targets = np.exp2(minimums.bits / game.bandwidth) - 1
        constraints += [targets[k] * inverse[k] <= 1 for k in np.flatnonzero(targets)]
    factors = [inverse[k] ** exponent for k, exponent in enumerate(weights / weights.sum())]
    loss = cp.max(inverse) if goal == "least_rate" else cp.prod(cp.hstack(factors))
    return 1 / cp.Problem(cp.Minimize(loss), constraints).solve(gp=True, solver="CLARABEL")


@pytest.mark.filterwarnings("ignore:.*too many subexpressions")
@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("goal", ["least_rate", "geometric_mean_sinr"])
def test_against_the_geometric_program(goal, limited):
    weights = np.ones(6) if goal == "least_rate" else np.linspace(1, 3, 6)
    game = cell_free(6, access_points=12, pilots=3)
    if limited:
        game = with_binding_limits(game, goal, weights)
    best = qm.optimize(game, goal, weights, gap=1e-6)
    sinr = game.sinr(best.power).min() if goal == "least_rate" else best.value
    assert sinr == pytest.approx(geometric_program(game, goal, weights), rel=1e-6)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("goal", FAIR)
def test_a_millionth_is_proved_under_limits_that_bind(goal, network):
    weights = np.linspace(1, 2, 100)
    free = NETWORKS[network](100)
    game = with_binding_limits(free, goal, weights)
    cap, minimums = game.constraints
    unlimited = qm.optimize(free, goal, weights, gap=1e-6)
    best = qm.optimize(game, goal, weights, gap=1e-6)
    assert unlimited.optimal and best.optimal
    assert best.bound < unlimited.value
    assert (cap.gains * best.power).sum() == pytest.approx(cap.limit, rel=1e-7)
    assert (minimums.bits / best.rate).max() == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("goal", MEANS)
def test_ipopt_and_the_taxes_agree(goal, network):
    weights = np.linspace(1, 2, 8)
    game = with_binding_limits(NETWORKS[network](8), goal, weights)
    best = qm.optimize(game, goal, weights, gap=1e-6)
    assert qm.optimize(game, goal, weights, "ipopt").value == pytest.approx(best.value, rel=1e-6)
    assert qm.certify(game.replace(objective=[qm.PricedRate(row) for row in best.taxes]), best.power, 1e-5).ok


def test_a_shared_budget_is_split_as_the_exponents():
    """Without interference, the product of ``(g p) ** w`` is greatest with each p in proportion to its w."""
    game = qm.Game(np.diag([2.0, 5.0])[:, :, None], budget=9, constraints=[qm.SharedBudget([0, 1], 4)])
    best = qm.optimize(game, "geometric_mean_sinr", [1, 3], gap=1e-8)
    assert best.power.ravel() == pytest.approx([1, 3], rel=1e-8)
    assert best.optimal and best.value == pytest.approx(2**0.25 * 15**0.75, rel=1e-9)
    assert str(best).startswith("The weighted geometric mean SINR is 9.064126 (linear).")
    assert f"within a share {best.gap:.1e} of" in best.message


@pytest.mark.parametrize("goal", MEANS)
def test_the_tangent_is_a_bound_at_any_point_and_multipliers(goal):
    game = with_binding_limits(cell_free(9), goal, None)
    best = qm.optimize(game, goal, gap=1e-6)
    target = checked_goal(game, goal)
    problem = LogConvexProblem(target.network(game.gains), target.scaled_game.limits(), target.log_utility)
    optimum = np.log(best.power[:, 0] / game.budget)
    random = np.random.default_rng(0)
    for spread in np.logspace(-6, 1, 200):
        point = problem.at(np.minimum(optimum + spread * random.normal(size=9), problem.top))
        multipliers = random.exponential(size=problem.limits) * random.choice([0, 0.01, 1])
        assert np.exp(problem.bound(point, multipliers)) * target.unit >= best.value


@pytest.mark.parametrize("goal", MEANS)
def test_a_time_limit_leaves_a_true_bound(goal):
    game = cell_free(12)
    stopped = qm.optimize(game, goal, gap=1e-6, time_limit=1e-9)
    assert not stopped.optimal and "time limit" in stopped.message
    assert stopped.value < qm.optimize(game, goal).value < stopped.bound


def rates_by_formula(game, power):
    received = game.gains[:, :, 0] * power[:, 0]
    signal = received.diagonal()
    interference = (received - np.diag(signal)).sum(axis=1) + game.self_interference[:, 0] * signal
    return game.bandwidth * np.log1p(signal / (game.noise[:, 0] + interference)) / np.log(2)


@pytest.mark.parametrize("goal", MEANS)
@pytest.mark.parametrize(("links", "seed"), [(60, 9), (150, 8)])
def test_minimums_at_the_max_min_rate_still_leave_a_proof(goal, links, seed):
    """A cluster of links then has next to no room, and its multipliers pass 1e7."""
    game = device_pairs(links, 1, seed=seed)
    minimum = qm.optimize(game, "least_rate", gap=1e-6).value
    best = qm.optimize(game.replace(constraints=[qm.MinRate(minimum)]), goal)
    assert best.optimal and rates_by_formula(game, best.power).min() >= minimum * (1 - 1e-8)


@pytest.mark.parametrize("goal", [*MEANS, "sum_rate", "sum_efficiency"])
def test_a_time_limit_on_one_subchannel_leaves_feasible_powers(goal):
    game = device_pairs(40, 1, seed=1, self_interference=1e-3)
    minimum = 0.99 * qm.optimize(game, "least_rate").value
    stopped = qm.optimize(game.replace(constraints=[qm.MinRate(minimum)]), goal, time_limit=1e-9)
    assert "time limit" in stopped.message and rates_by_formula(game, stopped.power).min() >= minimum * (1 - 1e-8)


def test_a_time_limit_that_leaves_no_feasible_powers_is_named():
    game = device_pairs(8, 2, seed=1)
    minimum = 0.99 * qm.optimize(game, "least_rate", effort=1e-3).value
    with pytest.raises(qm.SolveError, match="longer time_limit"):
        qm.optimize(game.replace(constraints=[qm.MinRate(minimum)]), time_limit=1e-9)


@pytest.mark.parametrize("goal", FAIR)
def test_a_minimum_just_within_and_beyond_the_self_interference(goal):
    """With a share of 1, no SINR reaches 1."""
    game = qm.Game(np.eye(2)[:, :, None], noise=1e-9, self_interference=1)
    assert qm.optimize(game.replace(constraints=[qm.MinRate([1 - 1e-6, 0])]), goal, gap=1e-6).optimal
    with pytest.raises(qm.SolveError, match="Infeasible"):
        qm.optimize(game.replace(constraints=[qm.MinRate([1 + 1e-6, 0])]), goal)


@pytest.mark.parametrize("goal", [*MEANS, "sum_efficiency"])
def test_a_rule_in_cvxpy_is_kept_and_left_out_of_the_bound(goal):
    game = rayleigh(3, 1, snr_db=15)
    free = qm.optimize(game, goal, gap=1e-6)
    limit = 0.5 * free.power.sum()
    ruled = qm.optimize(game.replace(constraints=[qm.Shared(lambda net: cp.sum(net.power) <= limit)]), goal, gap=1e-6)
    stated = qm.optimize(game.replace(constraints=[qm.SharedBudget(range(3), limit)]), goal, gap=1e-4)
    assert ruled.value == pytest.approx(stated.value, rel=1e-4)
    assert ruled.bound >= free.value and "leaves out the rules" in ruled.message


@pytest.mark.parametrize("share", [0, 0.03])
def test_the_mean_rate_on_several_subchannels_is_proved_by_the_dual(share):
    game = small_cells(4, 8).replace(self_interference=share)
    best = qm.optimize(game, "geometric_mean_rate", [1, 2, 3, 4], gap=0.03, effort=0.05)
    assert best.optimal
    assert qm.optimize(game, "geometric_mean_rate", [1, 2, 3, 4], "ipopt").gap > 0.08
    assert qm.optimize(game, best.goal, best.weights, "ipopt", start=best.power).value == pytest.approx(best.value)


@pytest.mark.parametrize("share", [0, 0.03])
def test_the_mean_rate_needs_no_model_and_no_round_lowers_it(share, monkeypatch):
    monkeypatch.setenv("QVIMODELS_MAX_MODEL_SIZE", "1")
    game = device_pairs(6, 4, side=50).replace(self_interference=share)
    assert qm.optimize(game, "geometric_mean_rate", effort=0.001).taxes is not None
    goal = checked_goal(game, "geometric_mean_rate", np.arange(1, 7))
    network = goal.network(game.gains)
    x = network.uniform() * (np.arange(6) % 2)
    for _ in range(30):
        before = goal.value(network, x)
        goal.pricing_rounds(network, 1, 0.0, x[None])
        assert goal.value(network, x) >= before * (1 - 1e-12) and goal.value(network, x) > 0


@pytest.mark.parametrize("network", NETWORKS)
def test_the_estimate_of_the_least_rate_is_right_and_only_a_shortcut(network, monkeypatch):
    game = with_binding_limits(NETWORKS[network](90), "least_rate", None)
    estimates = []

    def solved_with_estimate_times(factor):
        def estimate(*arguments):
            estimates.append(estimate_least_rate(*arguments))
            return factor * estimates[-1]

        monkeypatch.setattr(least_rate, "estimate_least_rate", estimate)
        return qm.optimize(game, "least_rate", gap=1e-6)

    by_bisection = solved_with_estimate_times(np.nan)
    assert estimates[-1] * game.bandwidth / np.log(2) == pytest.approx(by_bisection.value, rel=1e-12)
    for factor in 1, 1 + 1e-9, 0.9, 1e9:
        best = solved_with_estimate_times(factor)
        assert (best.value, best.bound) == pytest.approx((by_bisection.value, by_bisection.bound), rel=1e-11)
    assert solved_with_estimate_times(1).bound > by_bisection.bound  # It stops at the estimate's own, wider bracket.


def test_balancing_spares_newton_steps(monkeypatch):
    game = cell_free(40)
    steps = []
    curvature = LogConvexProblem.curvature
    monkeypatch.setattr(LogConvexProblem, "curvature", lambda *given: steps.append(1) or curvature(*given))
    assert qm.optimize(game, "geometric_mean_rate", gap=1e-6).optimal
    with_balancing = len(steps)
    monkeypatch.setattr(projected_newton, "_BALANCINGS", 0)
    assert qm.optimize(game, "geometric_mean_rate", gap=1e-6).optimal
    assert with_balancing < len(steps) - with_balancing


@pytest.mark.parametrize(
    ("game", "how", "words"),
    [
        (rayleigh(2, 2), {"goal": "geometric_mean_sinr"}, "one subchannel"),
        (rayleigh(2, 1), {"goal": "geometric_mean_rate", "weights": [1, 0]}, "weights"),
        (rayleigh(2, 1), {"goal": "geometric_mean_sinr", "method": "wmmse"}, "cannot honour geometric_mean_sinr"),
        (rayleigh(2, 1), {"goal": "sum_efficiency", "method": "fp"}, "cannot honour sum_efficiency"),
        (qm.Game(np.ones((2, 2, 1)), circuit_power=[1, 0]), {"goal": "sum_efficiency"}, "link 1 is 0"),
    ],
)
def test_refusals_name_their_cause(game, how, words):
    with pytest.raises(qm.InputError, match=words):
        qm.optimize(game, **how)
