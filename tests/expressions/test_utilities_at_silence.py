"""The value of a utility that is not concave, where its formula has none."""

import numpy as np
import pytest

import qvimodels as qm

FLOOR = np.array([2e-9, 8e-9])


def utility(formula, power, per=None):
    game = qm.Game([[1 / FLOOR]], objective=qm.Utility(formula, per=per))
    return game.utility([power])[0]


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        ("8000 * sum((1 - exp(-sinr / 2)) ** 80) / sum(power) - 1e4 * sum(power)", 0.0),
        ("sum((1 - exp(-sinr)) ** 2) / sum(power)", 0.0),
        ("sum((1 - exp(-sinr)) ** 20 / power) + 7", 7.0),
        ("sum(1 - exp(-sinr)) / sum(power)", 1 / FLOOR[0]),  # on the better subchannel
        ("rate / sum(power)", 1 / FLOOR[0] / np.log(2)),
        ("log(rate) - log(sum(power))", -np.log(FLOOR[0] * np.log(2))),
        ("log(rate) - 0.5 * log(sum(power))", -np.inf),
        ("sqrt(rate) / sum(power)", np.inf),
    ],
)
def test_silence_is_worth_the_limit(formula, limit):
    assert utility(formula, [0, 0]) == pytest.approx(limit, rel=1e-8, abs=0)


def test_a_denominator_given_apart_has_the_same_limit():
    assert utility("rate", [0, 0], per="sum(power)") == pytest.approx(1 / FLOOR[0] / np.log(2), rel=1e-8)


def test_one_silent_subchannel_has_its_own_limit():
    expected = (1 - np.exp(-0.5)) / 1e-9 + 1 / FLOOR[1]
    assert utility("sum((1 - exp(-sinr)) / power)", [1e-9, 0]) == pytest.approx(expected, rel=1e-8)


def test_outside_its_domain_a_utility_is_minus_infinity():
    formula = "sqrt(sum(sinr) - 1) * sum(power)"
    assert utility(formula, [1e-9, 1e-9]) == utility(formula, [0, 0]) == -np.inf
    assert utility(formula, [1e-8, 0]) == pytest.approx(2e-8, rel=1e-14)
