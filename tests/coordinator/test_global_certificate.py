"""The certificate of a formula bounds every deviation, and refuses what it cannot bound."""

import cvxpy as cp
import formula_games as known
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import qvimodels as qm
from qvimodels.scenarios import rayleigh, small_cells

TWO_HILLS = "exp(-(({x} - 0.2) / 0.1) ** 2) + height * exp(-(({x} - 0.9) / 1e-6) ** 2)"


def one_link(formula, floor=(1.0,), budget=1.0, constraints=(), **parameters):
    utility = qm.Utility(formula, parameters=parameters)
    return qm.Game(1 / np.array(floor)[None, None], budget=budget, objective=utility, constraints=constraints)


@pytest.mark.parametrize("seed", range(25))
def test_no_point_of_a_grid_beats_the_proved_gap(seed):
    case = known.peaks(seed)
    eq = qm.solve(case.game)
    assert known.gain_on_grid(case, eq.power[0]) <= eq.certificate.nash_gap <= 1e-9


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e6])
@pytest.mark.parametrize("subchannels", [1, 2])
def test_a_local_peak_is_refused_for_a_needle_that_is_higher_by_1e_8(unit, subchannels):
    formula = TWO_HILLS.format(x=f"sum(power) / {unit}") + " + 1e-13 * rate"
    floor = [unit, 10 * unit][:subchannels]
    on_the_hill = [[0.2 * unit, 0.0][:subchannels]]
    assert qm.certify(one_link(formula, floor, unit, height=1 - 1e-8), on_the_hill).ok
    needle = one_link(formula, floor, unit, height=1 + 1e-8)
    assert qm.certify(needle, on_the_hill).nash_gap == pytest.approx(1e-8, rel=0.05)
    assert qm.solve(needle, start=on_the_hill).power.sum() == pytest.approx(0.9 * unit, rel=1e-9)


def test_a_steep_penalty_in_silence_does_not_hide_the_better_peak():
    formula = "sum(" + TWO_HILLS.format(x="power") + " - 1e15 * pos(0.15 - power))"
    assert not qm.certify(one_link(formula, height=1.001), [[0.2]]).ok


@pytest.mark.parametrize(
    "formula", ["log(rate) - 3 * sum(power)", known.CARRIERS, "rate / 1e6 - 300 * sum_squares(power)"]
)
def test_a_near_miss_is_refused(formula):
    game = small_cells(4, 4, objective=qm.Utility(formula))
    power = qm.solve(game).power
    assert qm.certify(game, power).ok
    power[1] *= 1 - 2e-8
    assert not qm.certify(game, power).ok


def test_the_gap_is_the_share_that_a_deviation_gains():
    def utility(p):
        return (1 - np.exp(-p)) ** 20 - 0.05 * p

    best = -minimize_scalar(lambda p: -utility(p), bounds=(3, 10), method="bounded").fun
    game = one_link("sum((1 - exp(-sinr)) ** 20 - 0.05 * power)", budget=10)
    assert qm.certify(game, [[4.0]]).nash_gap == pytest.approx(1 - utility(4.0) / best, rel=1e-7)
    assert qm.certify(game, [[0.0]]).nash_gap == pytest.approx(1)  # Silence is a local peak.


def test_a_budget_that_falls_inside_a_jump_leaves_one_power_where_its_term_is_convex():
    def utility(second):
        return (1 - np.exp(-(10.5 - second))) ** 2 + (1 - np.exp(-second / 40)) ** 2

    second = minimize_scalar(lambda p: -utility(p), bounds=(1, 8), method="bounded", options={"xatol": 1e-12}).x
    assert second / 40 < np.log(2) and utility(second) > utility(0.0)
    game = one_link("sum((1 - exp(-sinr)) ** 2)", floor=[1.0, 40.0], budget=10.5)
    assert qm.solve(game).power[0] == pytest.approx([10.5 - second, second], rel=1e-6)


def test_two_carriers_that_tie_are_both_best():
    game = one_link(known.CARRIERS, floor=[1.0, 1.0], budget=100)
    target = brentq(lambda s: 100 * s - np.expm1(s), 1, 20)
    assert qm.certify(game, [[target, 0]]).ok and qm.certify(game, [[0, target]]).ok
    assert not qm.certify(one_link(known.CARRIERS, floor=[1.0, 1 - 1e-8], budget=100), [[target, 0]]).ok


def test_silence_is_proved_where_the_price_is_too_high_and_takes_the_limit_of_0_over_0():
    eq = qm.solve(one_link("sum((1 - exp(-sinr)) ** 20 / power) - 5 * sum(power)", budget=10))
    assert eq.power[0, 0] == 0 and eq.utility[0] == 0


def test_a_success_rate_that_saturates_in_floating_point_still_takes_the_whole_budget():
    assert qm.solve(one_link("sum((1 - exp(-sinr)) ** 20)", budget=1e5)).power[0, 0] == 1e5


def test_a_minimum_rate_holds_a_sigmoid_link_above_its_peak():
    game = one_link("sum((1 - exp(-sinr)) ** 20) / sum(power)", budget=100, constraints=[qm.MinRate(5)])
    assert qm.solve(game).power[0, 0] == pytest.approx(31, rel=1e-12)


def test_a_domain_that_begins_at_a_rate_is_found():
    """``1 / (R - 3) = 1 + p`` in nats, with ``R = ln(1 + p)``."""
    p = qm.solve(one_link("log(sum(log(1 + sinr)) - 3) - sum(power)", budget=1e3), start=[[1.0]]).power[0, 0]
    assert (np.log1p(p) - 3) * (1 + p) == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(
    "formula",
    ["sum(1 / (power - 0.3))", "sum((1 - exp(-sinr / 1e4)) ** 1000) / sum(power)"],
    ids=["a pole", "an underflow"],
)
def test_what_cannot_be_bounded_is_not_solved(formula):
    eq = qm.solve(one_link(formula), strict=False, effort=0.01)
    assert not eq.solved and eq.certificate.nash_gap >= 0.5


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        (
            qm.Utility("power[0] * power[1] - rate"),
            [],
            "none of the forms.*a ratio of two such sums.*EquilibriumProblem",
        ),
        (qm.Utility("-(rate - 1) ** 2 * sum(power)"), [], "none of the forms"),
        (qm.Utility(lambda link: cp.sum_largest(link.power, 2)), [], "atom 'sum_largest'"),
        (qm.Utility("sum(1 / power)"), [], "without bound"),
        (qm.Utility(known.CARRIERS), [qm.MinRate(0.1)], "minimum rate.*concave"),
        (qm.Utility(known.CARRIERS), [qm.SharedBudget([0, 1], 1)], "caps.*concave"),
        (qm.Utility(known.CARRIERS), [qm.Custom("max(power) <= 1")], "rule of your own"),
    ],
)
def test_anything_else_is_refused_in_a_few_sentences(objective, constraints, words):
    game = rayleigh(2, 3, objective=objective, constraints=constraints)
    for call in qm.solve, lambda game: qm.certify(game, game.uniform_power()):
        with pytest.raises(qm.InputError, match=words) as refusal:
            call(game)
        assert len(str(refusal.value)) < 500


def test_the_modelled_backend_refuses_what_is_not_concave():
    with pytest.raises(qm.InputError, match="local peak"):
        qm.solve(rayleigh(2, 2, objective=qm.Utility(known.CARRIERS)), "kkt")


@pytest.mark.parametrize("cost", ["3 * sum(power ** 0.1)", "3 * sum(power / (power + 1e-18))"])
def test_a_speck_of_power_is_silence_only_if_the_utility_agrees(cost):
    assert qm.certify(one_link("rate - 3 * sum(power)", budget=5), [[9e-16]]).ok
    assert qm.certify(one_link(f"rate - {cost}", budget=5), [[0.0]]).ok
    assert not qm.certify(one_link(f"rate - {cost}", budget=5), [[9e-16]]).ok


@pytest.mark.parametrize(
    "formula",
    [
        "sum((1 - exp(-sinr)) ** 20) - 2 * sum(power ** 2)",
        "sum((1 - exp(-sinr)) ** 2) - 2 * sum(power ** 2)",
        "sum(log(1 + sinr)) - sum(power)",
    ],
)
@pytest.mark.parametrize("floor", [[1.0], [1.0, 2.0]])
def test_silence_is_proved_where_the_slope_there_is_zero(formula, floor):
    eq = qm.solve(one_link(formula, floor, budget=5), backend="closed_form")
    assert not eq.power.any()


def test_a_gain_just_past_the_threshold_of_silence_is_seen():
    assert not qm.certify(one_link("sum(log(1 + sinr)) - (1 - 1e-9) * sum(power)"), [[0.0]]).ok


def test_an_essential_singularity_in_silence():
    """Belmega and Lasaulce: ``exp(-3 / s) / s`` peaks at ``s = 3``."""
    eq = qm.solve(one_link("sum(exp(-3 / sinr)) / sum(power)", [1.0, 0.5], budget=5))
    assert eq.power[0] == pytest.approx([0, 1.5], rel=1e-9)


def test_a_weak_link_whose_numerator_cancels_takes_its_budget():
    eq = qm.solve(one_link("sum((1 - 0.5 * exp(-sinr / 2)) ** 80 - 0.5 ** 80) / sum(power)", [10.0]))
    assert eq.power[0, 0] == 1


def test_inv_pos_keeps_its_domain_without_concavity():
    """``1 / (p - 2)**2 + p`` is least at ``p = 2 + 2**(1/3)``."""
    game = one_link("-sum(square(inv_pos(power - 2))) - sum(power) + 1e-12 * sum(power ** 2)", budget=5)
    assert qm.solve(game).power[0, 0] == pytest.approx(2 + 2 ** (1 / 3))


def test_a_utility_that_is_defined_nowhere_says_so():
    assert "undefined" in qm.solve(one_link("sum(sqrt(power - 6))", budget=5), strict=False).message


def test_a_complex_constant_is_refused():
    utility = qm.Utility(lambda link: link.rate - 0.3 * cp.sum(cp.abs(link.power * (1 + 2j))))
    with pytest.raises(qm.InputError, match="complex"):
        qm.solve(rayleigh(1, 2, objective=utility))
    by_magnitude = qm.Utility(lambda link: link.rate - 0.3 * cp.abs(cp.Constant(1 + 2j)) * cp.sum(link.power))
    power = qm.solve(qm.Game([[[1.0]]], budget=5, objective=by_magnitude)).power[0, 0]
    assert power == pytest.approx(1 / (0.3 * 5**0.5 * np.log(2)) - 1)


def test_a_link_stops_at_its_mask_though_a_dead_subchannel_has_room():
    game = qm.Game(
        [[[0.0, 4.0]]], objective=qm.Utility("log(rate) - 0.5 * sum(power)"), constraints=[qm.SpectralMask(0.5)]
    )
    assert qm.solve(game, backend="closed_form").power[0] == pytest.approx([0, 0.5], abs=1e-14)


def test_needles_of_which_the_budget_holds_only_one_are_found_from_where_they_underflow():
    eq = qm.solve(one_link("sum(exp(-((power - 0.757) / 0.004) ** 2))", [1.0, 2.0, 3.0, 4.0]))
    assert eq.power.max() == pytest.approx(0.757) and eq.utility[0] == pytest.approx(1)


def test_a_peak_whose_value_is_zero():
    assert qm.solve(one_link("-sum(abs(power - 0.3))", [1.0, 2.0]), backend="closed_form").power[0] == pytest.approx(
        0.3
    )
