"""The goal "sum_utility", against grids in NumPy."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.cooperative.goals.table import GOALS

SHORT_BLOCKS = "log2(1 + sinr) - 0.3 * sqrt(1 - (1 + sinr) ** -2)"


def short_blocks(s):
    return np.log2(1 + s) - 0.3 * np.sqrt(1 - (1 + s) ** -2)


def with_own_variable(link):
    bits = cp.Variable()
    return bits - cp.sum(link.power), [bits <= link.rate, bits <= 2]


# The arguments of the game, and a link's utility from its SINR and its power.
MODELS = {
    "packets": (
        {"objective": qm.Utility("sum((1 - exp(-sinr)) ** 20) / sum(power) - 0.5 * sum(power)")},
        lambda s, p: (1 - np.exp(-s)) ** 20 / np.maximum(p, 1e-300) - 0.5 * p,
    ),
    "negative": (
        {"objective": qm.Utility("log(rate) - 3 * sum(power) - 9")},
        lambda s, p: np.log(np.log2(1 + s)) - 3 * p - 9,
    ),
    "priced": ({"objective": qm.PricedRate(2.0)}, lambda s, p: np.log2(1 + s) - 2 * p),
    "cap": ({"rate_model": "minimum(log2(1 + sinr), 3)"}, lambda s, p: np.minimum(np.log2(1 + s), 3)),
    "short blocks": ({"rate_model": SHORT_BLOCKS, "objective": "energy"}, lambda s, p: short_blocks(s) / (0.2 + p)),
}


def on_a_grid(gains, utility):
    """The two links' utilities and SINRs at all pairs of powers, with noise 1 and budgets 1."""
    power = np.array(np.meshgrid(*[np.append(0, np.geomspace(1e-4, 1, 400))] * 2))
    sinr = np.array([gains[k, k] * power[k] / (1 + gains[k, 1 - k] * power[1 - k]) for k in (0, 1)])
    with np.errstate(divide="ignore"):
        return utility(sinr, power), sinr


def two_links(seed):
    return np.random.default_rng(seed).uniform(0.1, 2, (2, 2)) * [[60, 10], [10, 60]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MODELS)
def test_a_grid_beats_neither_the_value_nor_the_bound(name, seed):
    arguments, utility = MODELS[name]
    gains = two_links(seed)
    weights = np.array([1.0, 1.0 + seed])
    game = qm.Game(gains[:, :, None], circuit_power=0.2, **arguments)
    best = qm.optimize(game, "sum_utility", weights, effort=0.5)
    highest = np.tensordot(weights, on_a_grid(gains, utility)[0], 1).max()
    assert highest - 1e-8 * abs(highest) <= best.value <= best.bound < np.inf
    assert best.value == pytest.approx(weights @ utility(game.sinr(best.power)[:, 0], best.power[:, 0]), rel=1e-12)


@pytest.mark.parametrize(("coupling", "optimal"), [(0.0, True), (1.0, False)])
def test_neither_a_unit_nor_a_constant_makes_a_point_optimal(coupling, optimal):
    gains = np.array([[30, 20 * coupling], [20 * coupling, 50]])[:, :, None]
    formulas = ["log(rate) - sum(power)", "log(1e9 * rate) - sum(power)", "1e-9 * (log(rate) - sum(power)) - 1e-7"]
    results = [qm.optimize(qm.Game(gains, objective=qm.Utility(each)), "sum_utility", gap=0.1) for each in formulas]
    assert results[2].value < 0 and {best.optimal for best in results} == {optimal}
    assert [best.gap for best in results] == pytest.approx([results[0].gap] * 3, rel=1e-4)


def test_silence_is_found_where_nothing_pays_and_is_not_optimal_without_proof():
    packets = qm.Utility("sum((1 - exp(-sinr)) ** 20) / sum(power) - 1e4 * sum(power)")
    best = qm.optimize(qm.Game(two_links(0)[:, :, None], objective=packets), "sum_utility", effort=0.2)
    assert best.value == 0 and not best.power.any()
    assert best.optimal == (best.bound == 0)


def test_a_minimum_holds_for_the_games_own_rate():
    gains = two_links(1)
    game = qm.Game(gains[:, :, None], rate_model=SHORT_BLOCKS, constraints=[qm.MinRate([0, 1.0])])
    best = qm.optimize(game, "sum_utility", [1, 0.01])
    rates, _ = on_a_grid(gains, lambda s, p: short_blocks(s))
    assert short_blocks(game.sinr(best.power)[1, 0]) == pytest.approx(1, abs=1e-7)
    assert best.value >= (rates[0] + 0.01 * rates[1])[rates[1] >= 1].max()


def test_a_utility_with_a_variable_of_its_own_counts():
    game = qm.Game([[[30.0]]], objective=qm.Utility(with_own_variable))
    best = qm.optimize(game, "sum_utility", method="ipopt")
    assert best.value == pytest.approx(2 - 3 / 30, rel=1e-6)
    assert best.bound == best.gap == np.inf and not best.optimal and "No finite bound" in best.message


@pytest.mark.parametrize(("objective", "goal"), [("rate", "sum_rate"), ("energy", "sum_efficiency")])
def test_a_built_in_objective_has_the_search_and_the_bound_of_its_own_goal(objective, goal):
    game = qm.scenarios.rayleigh(4, 1, objective=objective)
    best = pickle.loads(pickle.dumps(qm.optimize(game, "sum_utility", [1, 2, 3, 4])))
    same = qm.optimize(game, goal, [1, 2, 3, 4])
    assert (best.goal, best.value, best.bound, best.optimal) == ("sum_utility", same.value, same.bound, True)


def test_mixed_objectives_in_watts_end_above_the_equilibrium_and_within_a_cap():
    game = qm.scenarios.small_cells(4, 4)
    game = game.replace(constraints=[qm.SharedBudget([0, 1, 2, 3], 0.5 * game.budget.sum())])
    best = qm.optimize(game, "sum_utility", effort=0.1)
    assert qm.solve(game).utility.sum() < best.value == pytest.approx(best.utility.sum(), rel=1e-14)
    assert best.power.sum() <= 0.5 * game.budget.sum() * (1 + 1e-8)
    assert "utility" in str(best) and best.taxes is None


def test_each_draw_of_a_batch_has_its_own_utilities_and_the_formulas_rate():
    gains = np.array([two_links(seed) for seed in range(2)])[..., None]
    arguments = {"rate_model": SHORT_BLOCKS, "objective": qm.Utility("rate - sum(power) - 20")}
    batch = qm.optimize_batch(gains, "sum_utility", effort=0.2, **arguments)
    for draw, each in enumerate(gains):
        alone = qm.optimize(qm.Game(each, **arguments), "sum_utility", effort=0.2)
        assert (batch.value[draw], batch.bound[draw], batch.gap[draw]) == (alone.value, alone.bound, alone.gap)
        np.testing.assert_allclose(batch.rate[draw], short_blocks(alone.game.sinr(alone.power)[:, 0]), atol=1e-12)


@pytest.mark.parametrize("goal", [name for name in GOALS if name != "sum_utility"])
def test_the_other_goals_refuse_a_rate_model(goal):
    gains = two_links(0)[None, :, :, None]
    arguments = {"circuit_power": 1.0, "rate_model": SHORT_BLOCKS}
    with pytest.raises(qm.InputError, match=f'{goal}.*rate_model.*"sum_utility"'):
        qm.optimize(qm.Game(gains[0], **arguments), goal)
    with pytest.raises(qm.InputError, match="rate_model"):
        qm.optimize_batch(gains, goal, **arguments)
