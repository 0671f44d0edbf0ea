"""Intervals hold the exact result, and the interpreter's intervals hold its own values and slopes."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

import qvimodels as qm
from qvimodels.closed_form.formulas.ceilings import utility_ceilings
from qvimodels.closed_form.formulas.evaluation import intervals
from qvimodels.closed_form.formulas.evaluation.intervals import Interval


def random_intervals(count, decades=20, seed=0):
    rng = np.random.default_rng(seed)
    ends = rng.choice([-1.0, 0.0, 1.0], (count, 2), p=[0.4, 0.1, 0.5]) * 10 ** rng.uniform(
        -decades, decades, (count, 2)
    )
    return [Interval(*sorted(pair)) for pair in ends.tolist()]


def test_sums_products_and_reciprocals_hold_the_exact_result_and_little_more():
    for x, y in zip(random_intervals(300), random_intervals(300, seed=1), strict=True):
        corners = [(Fraction(a), Fraction(b)) for a in x for b in y]
        cases = [
            (intervals.plus(x, y), [a + b for a, b in corners]),
            (intervals.times(x, y), [a * b for a, b in corners]),
        ]
        if x.low * x.high > 0:
            cases.append((intervals.reciprocal(x), [1 / Fraction(a) for a in x]))
        for found, exact in cases:
            assert found.low <= min(exact) and max(exact) <= found.high
            assert found == pytest.approx((float(min(exact)), float(max(exact))), rel=1e-15, abs=0)


def test_functions_hold_what_sixty_digits_give():
    with localcontext(prec=60):
        for x in (10 ** np.random.default_rng(0).uniform(-12, 2, 200)).tolist():
            point = Interval(x, x)
            exact = Decimal(x)
            for found, value in [
                (intervals.exp(point), exact.exp()),
                (intervals.expm1(point), exact.exp() - 1),
                (intervals.log(point), exact.ln()),
                (intervals.log1p(point), (1 + exact).ln()),
                (intervals.raised(point, -2.5), exact ** Decimal(-2.5)),
                (intervals.raised_to_whole(Interval(-x, -x), 3.0), -(exact**3)),
            ]:
                assert found.low < value < found.high and found.high - found.low < 1e-14 * abs(found.high)


def test_underflow_and_overflow_do_not_pass_for_exact():
    tiny = Interval(1e-200, 1e-200)
    assert intervals.times(tiny, tiny).low == 0 < intervals.times(tiny, tiny).high
    assert intervals.exp(Interval(-1e4, -1e4)).high > 0
    assert intervals.exp(Interval(1e4, 1e4)).low < np.inf
    assert intervals.times(Interval(0.0, 0.0), Interval(1.0, np.inf)) == (0, 0)
    assert intervals.reciprocal(Interval(-1.0, 1.0)) == (-np.inf, np.inf)
    assert intervals.raised_to_whole(Interval(-2.0, 1.0), 2.0) == pytest.approx((0, 4))


@pytest.mark.parametrize(
    "formula",
    [
        "log(rate) - 0.3 * sum(power)",
        "sum((1 - exp(-sinr)) ** 20) / sum(power)",
        "sum(pos(log1p(sinr) - log1p(power / (1 + sum(others, axis=0))))) - 0.1 * sum(power)",
    ],
)
def test_a_ceiling_holds_whatever_the_others_send(formula):
    game = qm.scenarios.rayleigh(2, 2, snr_db=15, objective=qm.Utility(formula))
    rng = np.random.default_rng(0)
    ceilings = utility_ceilings(game)
    for k in range(2):
        trials = game.budget[0] / 2 * rng.uniform(size=(8, 2, 2)) ** 3 * (np.arange(8) > 0)[:, None, None]
        for power in trials:
            power[k] = qm.best_response(game, k, power)
        reached = max(game.utility(power)[k] for power in trials)
        assert reached <= ceilings[k] < 3 * reached


def test_a_ceiling_covers_the_powers_next_to_silence():
    game = qm.Game([[[1.0]]], objective=qm.Utility("sum(log(power)) - 1e45 * sum(power)"))
    assert np.log(1e-45) - 1 <= utility_ceilings(game)[0] < -100
