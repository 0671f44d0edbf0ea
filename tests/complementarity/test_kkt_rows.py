"""The game's complementarity models on games small enough to solve by hand. Rates and prices are in nats."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import qvimodels as qm
from qvimodels.common.errors import OutOfTime
from qvimodels.complementarity.cooperative import GoalForm, cooperate
from qvimodels.complementarity.models import GameModel
from qvimodels.complementarity.solving import solve_scaled
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.program import Program

pytestmark = pytest.mark.usefixtures("without_compiled_formulas")

# With a floor of 1 and a circuit power of 1, log(1 + p) / (1 + p) is greatest at log(1 + p) = 1.
EFFICIENT_POWER = math.e - 1


def one_link(floors, budget, objective="rate", constraints=()):
    gains = 1 / np.array(floors, float).reshape(1, 1, -1)
    return qm.Game(gains, noise=1, budget=budget, circuit_power=1, objective=objective, constraints=constraints)


def build(game, kind="kkt", **settings):
    return GameModel(game, kind, game.uniform_power(), **settings)


def solved_power(model):
    assert model.solve().solved
    return model.powers.read().ravel()


def test_waterfilling_leaves_the_highest_floor_unused():
    assert solved_power(build(one_link([1, 2, 10], budget=3))) == pytest.approx([2, 1, 0])


def test_two_links_fill_over_each_others_interference():
    """With a cross gain g, both have noise + (1 + g) p = level on each subchannel."""
    gains = np.array([[1, 0.5], [0.5, 1]])[:, :, None] * np.ones(2)
    model = build(qm.Game(gains, noise=[[1, 2], [1, 2]], budget=2, objective="rate"), adjustable=True)
    assert solved_power(model) == pytest.approx([4 / 3, 2 / 3] * 2)
    model.model.interference = 0.0
    assert solved_power(model) == pytest.approx([1.5, 0.5] * 2)


@pytest.mark.parametrize("kind", ["kkt", "qvi"])
@pytest.mark.parametrize("budget", [1, 10])
def test_an_energy_link_stops_at_its_efficient_power_or_its_budget(kind, budget):
    assert solved_power(build(one_link([1], budget, "energy"), kind)) == pytest.approx([min(budget, EFFICIENT_POWER)])


@pytest.mark.parametrize(("budget", "nu"), [(10, 1 / math.e), (1, 0)])
def test_the_multiplier_of_g_is_the_best_efficiency_unless_the_budget_binds(budget, nu):
    model = build(one_link([1], budget, "energy"), "qvi")
    assert model.solve().solved
    assert model.penalty_multipliers() == pytest.approx([nu])


def test_the_priced_vi_fills_to_one_over_gamma():
    model = build(one_link([1, 2], 10, "energy"), "priced")
    model.set_gamma(np.array([0.25]))
    assert solved_power(model) == pytest.approx([3, 2])


def test_the_penalty_is_the_marginal_rate():
    """1 / (1 + p) = alpha + rho (p - efficient power), with rho chosen to give p = 2."""
    model = build(one_link([1], 10, "energy"), "qvi")
    model.penalise(rho=np.array([(1 / 3 - 0.1) / (2 - EFFICIENT_POWER)]), alpha=np.array([0.1]))
    assert solved_power(model) == pytest.approx([2])
    assert model.penalty_multipliers() == pytest.approx([1 / 3])


def test_a_later_solve_needs_only_the_last_active_set(monkeypatch):
    model = build(one_link([1, 2], 10, "energy"), "priced")
    model.set_gamma(np.array([0.25]))
    assert model.solve().solved
    monkeypatch.delattr(IpoptRunner, "candidates")
    model.set_gamma(np.array([0.2]))
    assert solved_power(model) == pytest.approx([4, 3])


@pytest.mark.parametrize(
    ("limit", "multiplier"),
    [
        (qm.SpectralMask(1.8), lambda found: found.mask[0, 0]),
        (qm.Custom(lambda link: cp.max(link.power) <= 1.8), lambda found: found.own[0][0].item()),
        (qm.Shared(lambda net: cp.max(net.power) <= 1.8), lambda found: found.shared[0].item()),
    ],
    ids=["mask", "own rule", "shared rule"],
)
def test_a_peak_limit_is_worth_the_difference_of_the_marginal_rates(limit, multiplier):
    model = build(one_link([1, 2], 3, constraints=[limit]))
    assert solved_power(model) == pytest.approx([1.8, 1.2])
    assert multiplier(model.multipliers()) == pytest.approx(1 / 2.8 - 1 / 3.2)


@pytest.mark.parametrize("best_effort", [False, True])
def test_a_minimum_rate_raises_an_energy_links_power(best_effort):
    """Two bits take p = 3. There (1 + eta) / (1 + p) is the efficiency, log(4) / 4."""
    model = build(one_link([1], 10, "energy", [qm.MinRate(2, best_effort=best_effort)]))
    assert solved_power(model) == pytest.approx([3])
    assert model.multipliers().min_rate == pytest.approx([math.log(4) - 1])


def test_a_best_effort_minimum_out_of_reach_takes_the_whole_budget():
    assert solved_power(build(one_link([1], 10, "energy", [qm.MinRate(9, best_effort=True)]))) == pytest.approx([10])


def test_minimum_rates_that_exclude_each_other_are_not_solved():
    """One bit each would take p0 >= 1 + 2 p1 and p1 >= 1 + 2 p0."""
    gains = np.array([[1.0, 2.0], [2.0, 1.0]])[:, :, None]
    game = qm.Game(gains, noise=1, budget=10, objective="rate", constraints=[qm.MinRate(1)])
    assert not build(game).solve().solved


@pytest.mark.parametrize("kind", ["kkt", "qvi"])
@pytest.mark.parametrize(("objective", "own_price"), [("rate", 0), ("energy", math.log(1.5) / 1.5)])
def test_the_cap_price_is_the_marginal_gain_for_the_whole_limit(kind, objective, own_price):
    cap = qm.InterferenceCap(np.ones((1, 1)), 0.5)
    model = build(one_link([1], 10, objective, [cap]), kind)
    assert solved_power(model) == pytest.approx([0.5])
    assert model.cap_prices() == pytest.approx([0.5 * (1 / 1.5 - own_price)])


def test_a_general_ratio_agrees_with_the_energy_link():
    ratio = qm.Utility(lambda link: link.rate, per=lambda link: 1 + cp.sum(link.power))
    assert solved_power(build(one_link([1], 10, ratio))) == pytest.approx([EFFICIENT_POWER])


def test_a_dead_subchannel_gets_only_the_power_that_a_rule_forces():
    rule = qm.Custom(lambda link: link.power[1] >= 0.1 * link.power[0])
    game = one_link([1, np.inf], 10, qm.PricedRate(0.25 / math.log(2)), [rule])
    # A watt on the live subchannel costs 1.1 * 0.25 nats, which is then the marginal rate.
    assert solved_power(build(game)) == pytest.approx(np.array([1, 0.1]) * (1 / 0.275 - 1), rel=1e-4)


def test_power_that_changes_nothing_is_not_sent():
    rule = qm.Custom(lambda link: link.power <= 2)
    model = build(one_link([1, np.inf], 10, constraints=[rule]))
    model.solve()  # The price on a dead subchannel is so slight that IPOPT leaves a small gap.
    assert model.powers.read().ravel() == pytest.approx([2, 0], abs=0.01)


def test_the_rate_keeps_its_digits_at_a_low_snr():
    powers = build(one_link([1e13], 1)).powers
    rate = powers.rate(0, powers.allocation(0, powers.model.x))
    assert pyo.value(rate) == pytest.approx(math.log1p(1e-13), rel=1e-12, abs=0)


def test_the_powers_are_read_within_the_masks_and_the_budget():
    powers = build(one_link([1, 1], 4, constraints=[qm.SpectralMask(3)])).powers  # The unit is 2 W.
    powers.model.x.set_values({(0, 0): 5.0, (0, 1): 1.0})
    assert powers.read().ravel() == pytest.approx([2.4, 1.6])
    powers.model.x.set_values({(0, 0): 1e-12, (0, 1): 0.0})
    assert not powers.read().any()


def test_a_local_minimum_of_the_products_is_not_solved():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x + 1 >= 0))
    result = solve_scaled(Program(m), math.inf, restarts=0, warm=False)
    assert not result.solved and result.gap == pytest.approx(1)


def test_no_model_is_built_after_the_deadline():
    with pytest.raises(OutOfTime):
        build(one_link([1], 1), deadline=0.0)


@pytest.mark.parametrize(
    ("goal", "weights", "expected"),
    [
        (GoalForm(), [2, 1], [7 / 3, 2 / 3]),  # 2 / (1 + p0) = 1 / (1 + p1)
        (GoalForm(least_rate=True), [2, 1], [math.sqrt(5.25) - 1.5, 4.5 - math.sqrt(5.25)]),  # (1 + p0)^2 = 1 + p1
        (GoalForm(per_consumed_power=True), [1, 1], [1.5, 1.5]),  # Each would take its efficient power.
    ],
)
def test_two_links_without_interference_split_a_shared_budget(goal, weights, expected):
    game = qm.Game(np.eye(2)[:, :, None], noise=1, budget=10, circuit_power=1, constraints=[qm.SharedBudget([0, 1], 3)])
    (power,) = cooperate(game, goal, np.array(weights, float), [np.ones((2, 1))], math.inf)
    assert power.ravel() == pytest.approx(expected, rel=1e-6)


def test_the_joint_efficiency_stops_short_of_the_budgets():
    game = qm.Game(np.eye(2)[:, :, None], noise=1, budget=10, circuit_power=1)
    (power,) = cooperate(game, GoalForm(per_consumed_power=True), np.ones(2), [np.ones((2, 1))], math.inf)
    assert power.ravel() == pytest.approx([EFFICIENT_POWER] * 2, rel=1e-6)
