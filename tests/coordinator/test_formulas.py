"""Games of formulas: their answers, and the stages that reach them."""

import cvxpy as cp
import formula_games as known
import numpy as np
import pytest
from measure import constrained
from reference import distance, floors
from scipy.optimize import brentq

import qvimodels as qm
from qvimodels.closed_form.formulas import rounds
from qvimodels.coordinator import batch_of_own_model
from qvimodels.scenarios import device_pairs, rayleigh, small_cells

FAIR = qm.Utility("log(rate) - 3 * sum(power)")


@pytest.fixture(autouse=True)
def no_generic_solver(request, monkeypatch):
    """The fast path is all that runs here."""
    if "cvxpy" not in request.node.name:
        monkeypatch.setattr(cp.Problem, "solve", None)
        monkeypatch.setattr(cp.Problem, "get_problem_data", None)


def fair_response(game, k, power):
    """The level w with ``3 w R = 1``, in nats, or that of the budget."""
    floor = floors(game, power)[k]

    def pour(level):
        return np.maximum(level - floor, 0)

    top = floor.min() + 2 * game.budget[k]
    level = brentq(lambda w: pour(w).sum() - game.budget[k], floor.min(), top, xtol=1e-300)
    if 3 * level * np.log1p(pour(level) / floor).sum() > 1:
        level = brentq(lambda w: 3 * w * np.log1p(pour(w) / floor).sum() - 1, floor.min(), level, xtol=1e-300)
    return pour(level)


def is_fair_equilibrium(game, power):
    return distance(power, np.array([fair_response(game, k, power) for k in range(game.links)])) < 1e-8


@pytest.mark.parametrize(("cost", "powers"), [(0.0, [2.9877427, 1.9713787]), (0.12, [2.1667213, 1.5678312])])
def test_the_game_of_bacci_sanguinetti_and_luise(cost, powers):
    utility = qm.Utility(lambda link: cp.sum((1 - cp.exp(-link.sinr)) ** 20 / link.power - cost * link.power))
    eq = qm.solve(qm.Game([[[3], [0.5]], [[0.25], [4]]], budget=5, objective=utility))
    sinr = eq.sinr[:, 0]
    assert eq.tol == 1e-9 and eq.power[:, 0] == pytest.approx(powers, abs=5e-8)
    assert eq.utility == pytest.approx((1 - np.exp(-sinr)) ** 20 / eq.power[:, 0] - cost * eq.power[:, 0], rel=1e-12)


def test_the_nine_users_of_saraydar_mandayam_and_goodman():
    free = qm.solve(known.nine_users(0.0))
    assert np.abs(free.sinr - 12.420473).max() < 5e-7 and free.power[-1, 0] == pytest.approx(1.00631, abs=5e-6)
    assert free.route[-1] == "accelerated" and free.iterations < 100  # Plain rounds take thousands.
    priced = qm.solve(known.nine_users(1e4)).power[:, 0]
    assert priced[0] == pytest.approx(0.00360815, abs=5e-9) and priced[-1] == pytest.approx(0.377455, abs=5e-7)


def test_carriers_are_solved_exactly_where_the_list_has_an_equilibrium():
    games = [known.carriers(count, gain, seed) for count, gain in [(2, 8), (4, 16)] for seed in range(14)]
    games.append(known.carriers(4, 32, 14))
    for game in games:
        listed = known.carrier_equilibria(game)
        eq = qm.solve(game, strict=False, effort=0.25)
        assert eq.solved == bool(listed)
        if listed:
            assert min(distance(eq.power, each) for each in listed) < 1e-9
        else:
            assert "may have no equilibrium" in eq.message
    assert {len(known.carrier_equilibria(game)) for game in games} == {0, 1, 2}


def test_find_equilibria_lists_them_all():
    games = (known.carriers(2, 16, seed) for seed in range(100))
    game = next(game for game in games if len(known.carrier_equilibria(game)) == 2)
    found = qm.find_equilibria(game)
    assert len(found) == 2
    assert all(min(distance(eq.power, each) for eq in found) < 1e-9 for each in known.carrier_equilibria(game))


@pytest.mark.parametrize("seed", range(12))
def test_built_in_objectives_as_formulas_over_120_db(seed):
    game = known.over_120_db(seed)
    ours = qm.solve(known.restated(game))
    theirs = qm.solve(game, tol=1e-11)
    assert distance(ours.power, theirs.power) < 1e-9 and ours.utility == pytest.approx(theirs.utility, rel=1e-8)


@pytest.mark.parametrize("kinds", [["mask"], ["minimum"], ["cap"], ["cap", "mask", "minimum"]], ids="+".join)
@pytest.mark.parametrize("subchannels", [1, 6])
def test_constraints_give_the_built_in_powers_and_prices(kinds, subchannels):
    game = constrained(rayleigh(4, subchannels, snr_db=20, sir_db=20, seed=1, circuit_power=0.1), kinds)
    ours = qm.solve(known.restated(game), backend="closed_form")
    theirs = qm.solve(game)
    assert distance(ours.power, theirs.power) < 1e-7
    for found, expected in zip(ours.prices, theirs.prices, strict=True):
        assert np.abs(found - expected).max() <= 1e-6 * np.abs(expected).max()


def test_a_cap_on_each_subchannel_and_least_powers_in_physical_units():
    plain = small_cells(4, 4)
    free = qm.solve(plain)
    cap = qm.InterferenceCap(np.ones((4, 4)), 0.5 * free.power.sum(axis=0), per_subchannel=True)
    for game in (
        plain.replace(constraints=[cap]),
        plain.replace(objective="power", constraints=[qm.MinRate(free.rate / 2)]),
    ):
        assert distance(qm.solve(known.restated(game), backend="closed_form").power, qm.solve(game).power) < 1e-7


def test_minimums_that_no_price_of_a_cap_leaves_room_for_are_infeasible():
    game = rayleigh(2, 2, snr_db=20, sir_db=30, constraints=[qm.MinRate(3), qm.SharedBudget([0, 1], 1e-3)])
    assert qm.solve(known.restated(game), strict=False).status == "infeasible"


def test_a_best_effort_minimum_leaves_the_same_links_in_outage():
    game = rayleigh(4, 4, sir_db=10, constraints=[qm.MinRate([0.1, 50, 2.5, 0], best_effort=True)])
    ours = qm.solve(known.restated(game))
    assert ours.outage[1] and distance(ours.power, qm.solve(game).power) < 1e-8


def test_a_utility_of_the_totals_under_a_shared_budget_agrees_with_cvxpy():
    game = small_cells(3, 4, objective=FAIR, constraints=[qm.SharedBudget(range(3), 0.003)])
    ours = qm.solve(game)
    theirs = qm.solve(game, "kkt")
    assert ours.tol == 1e-9 and ours.backend == "closed_form" and distance(ours.power, theirs.power) < 1e-5
    assert ours.prices[0] == pytest.approx(theirs.prices[0], rel=1e-4)


@pytest.mark.parametrize("scenario", [small_cells, device_pairs])
def test_pivoting_solves_large_networks_on_which_rounds_cycle(scenario):
    game = scenario(50, 16, seed=13, objective=FAIR)
    eq = qm.solve(game)
    assert eq.route[-1] == "pivoting" and is_fair_equilibrium(game, eq.power)


def test_pivoting_lets_priced_links_fall_silent_and_return():
    game = device_pairs(50, 16, objective=qm.Utility("rate - 2e6 * sum(power)"))
    eq = qm.solve(game)
    assert eq.route[-1] == "pivoting" and not eq.power.any(axis=1).all()
    assert qm.certify(game.replace(objective=qm.PricedRate(2e6)), eq.power).ok


def test_a_link_takes_the_least_power_that_reaches_a_cap_on_the_bits():
    game = qm.Game([[[1e3, 1.0, 0.0]]], budget=100, rate_model="minimum(log2(1 + sinr), 6)")
    assert qm.solve(game).power[0] == pytest.approx([0.063, 63, 0], rel=1e-12)
    assert qm.certify(game, [[5.0, 70, 3]]).ok  # as good, and so as much a best response
    assert not qm.certify(game, [[5.0, 62.999, 3]]).ok


def test_a_minimum_above_a_cap_on_the_bits_is_proved_infeasible():
    game = rayleigh(2, 2, snr_db=60, sir_db=60, rate_model="minimum(log2(1 + sinr), 6)")
    assert qm.solve(game.replace(constraints=[qm.MinRate(11.999)])).rate.min() >= 11.999
    refused = qm.solve(game.replace(constraints=[qm.MinRate(12.001)]), strict=False)
    assert refused.status == "infeasible" and "stays below 12" in refused.message


def test_the_ways_to_write_a_sum_of_powers_or_of_rates_are_one_game():
    expected = qm.solve(rayleigh(3, 4, objective=FAIR)).power
    for build in [
        "log(sum(log2(1 + sinr))) - sum(3 * power)",
        "7 + 2 * (log(sum(log(1 + power / floor))) - 12 * mean(power))",
        lambda link: cp.log(link.rate) - np.full(4, 3.0) @ link.power,
    ]:
        eq = qm.solve(rayleigh(3, 4, objective=qm.Utility(build)))
        assert distance(eq.power, expected) < 1e-9 and is_fair_equilibrium(eq.game, eq.power)


def test_a_utility_that_reads_the_others_and_the_floor():
    """``ln(1 + p / z) - (c + others) p`` peaks at ``p = 1 / (c + others) - z``."""
    formula = "sum(log(1 + sinr) - (0.2 + 0.1 * sum(others, axis=0) + 0.05 * floor) * power)"
    game = rayleigh(3, 2, snr_db=10, sir_db=15, budget=1e3, objective=qm.Utility(formula))
    power = qm.solve(game).power
    floor = floors(game, power)
    price = 0.2 + 0.1 * (power.sum(axis=0) - power) + 0.05 * floor
    assert distance(power, np.maximum(1 / price - floor, 0)) < 1e-9


def test_a_new_formula_compiles_nothing():
    qm.solve(rayleigh(2, 2, objective=FAIR))
    qm.solve(small_cells(3, 5, self_interference=0.01, objective=qm.Utility("sum(sqrt(sinr) - 7e3 * power ** 1.5)")))
    assert len(rounds.play.signatures) == 1


def test_a_batch_gives_what_solve_gives_without_calling_it(monkeypatch):
    arguments = qm.scenarios.SmallCells(3, 4).batch_arguments(6, seed=0) | {"objective": FAIR}
    arguments["self_interference"] = np.random.default_rng(0).uniform(0, 0.01, (6, 3, 4))
    arguments["gains"] = arguments["gains"].copy()
    arguments["gains"][2, 0, 1, 0] = -1
    alone = []
    solve_draw = batch_of_own_model.solve_draw
    monkeypatch.setattr(
        batch_of_own_model,
        "solve_draw",
        lambda *given, **limits: alone.append(given[2]) or solve_draw(*given, **limits),
    )
    batch = qm.solve_batch(**arguments)
    assert alone == [2] and batch.status[2] == "invalid" and batch.solved.sum() == 5
    assert np.array_equal(qm.solve_batch(**arguments, threads=1).power, batch.power, equal_nan=True)
    for draw in 0, 5:
        own = {name: arguments[name][draw] for name in ("gains", "self_interference")}
        eq = qm.solve(qm.Game(**arguments | own))
        assert distance(batch.power[draw], eq.power) < 1e-10
        assert batch.utility[draw] == pytest.approx(np.log(eq.rate) - 3 * eq.power.sum(axis=1), rel=1e-10)
        assert batch.efficiency[draw] == pytest.approx(eq.efficiency, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "best_response", "newton"])
def test_each_method_reaches_the_answer_with_a_trace(method):
    game = rayleigh(3, 4, sir_db=10, objective=FAIR)
    eq = qm.solve(game, method, trace=True)
    assert eq.tol == 1e-9 and is_fair_equilibrium(game, eq.power) and eq.trace.residual[0] > 1e-3


def test_a_reply_to_a_sigmoid_game_is_certified_globally():
    target = brentq(lambda s: 20 * s - np.expm1(s), 1, 20)
    formula = "sum((1 - exp(-sinr)) ** 20) / sum(power)"

    def aiming_at(sinr):
        utility = qm.Utility(formula, reply=lambda game, k, power: sinr * game.floor(power)[k])
        return qm.solve(qm.Game([[[3], [0.5]], [[0.25], [4]]], budget=5, objective=utility), strict=False)

    assert aiming_at(target).solved and aiming_at(target).power[0, 0] == pytest.approx(2.9877427)
    assert "the reply is wrong" in aiming_at(1.01 * target).message


def test_cvxpy_takes_over_a_concave_game_that_the_fast_path_leaves():
    game = rayleigh(3, 4, objective=qm.Utility(lambda link: cp.log(link.rate) - 3 * cp.sum(link.power)))
    eq = qm.solve(game, max_iterations=1)
    assert (eq.backend, eq.tol) == ("modelled", 1e-4)
    assert qm.certify(game, (1 + 1e-6) * eq.power).ok and not qm.certify(game, (1 + 1e-6) * eq.power, tol=1e-9).ok


def test_a_parameter_is_read_again_when_its_value_changes():
    cost = cp.Parameter(nonneg=True, value=1.0)
    game = qm.Game([[[1.0]]], budget=5, objective=qm.Utility(lambda link: link.rate - cost * cp.sum(link.power)))
    first = qm.solve(game).power
    cost.value = 0.5
    assert qm.solve(game).power[0, 0] == pytest.approx(2 / np.log(2) - 1) and not qm.certify(game, first).ok


@pytest.mark.parametrize(
    ("written", "plainly"),
    [
        ("sum((1 - exp(-sinr)) ** 4 / consumed_power)", "sum((1 - exp(-sinr)) ** 4) / consumed_power"),
        ("rate - 0.1 * sum(others * power)", "rate - 0.1 * sum(others, axis=0) @ power"),
        ("rate - sum(power * mean(floor))", "rate - mean(floor) * sum(power)"),
        (lambda link: link.rate - cp.cumsum(cp.vec(cp.vstack([link.power]).T, "F"))[-1], "rate - sum(power)"),
    ],
)
def test_broadcasting_and_rearranging_are_compiled(written, plainly):
    ours, theirs = (
        qm.solve(rayleigh(3, 4, snr_db=10, sir_db=20, objective=qm.Utility(each))) for each in (written, plainly)
    )
    assert ours.power.any() and distance(ours.power, theirs.power) < 1e-9


def test_a_utility_that_falls_with_the_rate_only_under_interference():
    gains = [[[8, 8], [8, 8]], [[0.1, 0.1], [8, 8]]]
    eq = qm.solve(qm.Game(gains, budget=3, objective=qm.Utility("(2 - sum(floor)) * rate - sum(power)")))
    floor = floors(eq.game, eq.power)
    level = np.maximum(2 - floor.sum(axis=1, keepdims=True), 0) / np.log(2)
    expected = np.maximum(level - floor, 0)
    expected *= np.minimum(3 / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300), 1)  # Its floors are equal.
    assert eq.power == pytest.approx(expected, abs=1e-8)
