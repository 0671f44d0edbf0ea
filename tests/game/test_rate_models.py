"""Each form of a rate model gives the rate of the papers' SINR."""

import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from exact_replies import nats

import qvimodels as qm
from qvimodels.game.rates.self_interference import SelfInterference
from qvimodels.game.rates.shannon import Shannon

FLOOR = np.array([1e-5, 0.3, 2.0, 1e4])
POWER = np.array([0.7, 1.2, 0.1, 3.0])
MODELS = [Shannon(), SelfInterference(np.array([0.05, 0.0, 8.0, 1e-6]))]


def by_hand(model, power):
    return np.log1p(power / (FLOOR + model.phi * power))


def test_a_game_counts_the_share_before_the_snr_gap():
    share = np.random.default_rng(0).uniform(0, 2, (8, 16))
    game = qm.scenarios.small_cells(snr_gap=3.0, self_interference=share)
    power = game.uniform_power()
    rate = nats(game, power).sum(axis=1) * game.bandwidth / np.log(2)
    np.testing.assert_allclose(game.sinr(power), np.expm1(nats(game, power)), rtol=1e-13)
    np.testing.assert_allclose(game.rate(power), rate, rtol=1e-13)
    np.testing.assert_allclose(game.efficiency(power), rate / (1 / 0.35 + 1), rtol=1e-13)
    for same in game.replace(labels=list("abcdefgh")), pickle.loads(pickle.dumps(game)):
        np.testing.assert_array_equal(same.self_interference, share)


def test_a_share_for_each_link_is_not_taken_for_one_for_each_subchannel():
    game = qm.Game(np.ones((2, 2, 2)), self_interference=[0.0, 1.0])
    assert game.self_interference.tolist() == [[0, 0], [1, 1]]
    assert "self_interference" in repr(game)
    assert "self_interference" not in repr(game.replace(self_interference=0))


@pytest.mark.parametrize(
    ("share", "words"),
    [
        (-30, "cannot be negative. If this is in decibels"),
        ([0.1, np.nan], r"self_interference\[1\] is nan"),
        (np.inf, "must be finite"),
        (1e30, "no signal gets through"),
        (np.zeros(3), r"has shape \(3,\)"),
        ("-30dB", "must hold real numbers"),
        (None, "must hold real numbers"),
        (True, "must hold real numbers"),
    ],
)
def test_a_bad_share_is_refused(share, words):
    with pytest.raises(qm.InputError, match=words):
        qm.Game(np.ones((2, 2, 4)), self_interference=share)


@pytest.mark.parametrize("model", MODELS)
def test_the_slope_and_bend_are_the_rates_derivatives(model):
    step = 1e-20j  # A complex step differentiates without cancelling.
    slope = np.log(1 + (POWER + step) / (FLOOR + model.phi * (POWER + step))).imag / step.imag
    np.testing.assert_allclose(model.slope(POWER, FLOOR), slope, rtol=1e-10)
    np.testing.assert_allclose(model.bend(POWER, FLOOR), -model.slope(POWER + step, FLOOR).imag / 1e-20 / slope)


@pytest.mark.parametrize("model", MODELS)
def test_the_cvxpy_form_is_the_rate_and_concave(model):
    power = cp.Variable(4, nonneg=True, value=POWER)
    rates = model.in_cvxpy(power, cp.Parameter(4, pos=True, value=FLOOR))
    assert rates.is_concave()
    np.testing.assert_allclose(rates.value, by_hand(model, POWER), rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_the_cones_give_the_rate_away_from_their_centre(model):
    y = cp.Variable(4, nonneg=True)
    rate, cones = model.scaled_in_cvxpy(0.5 / FLOOR, y)
    highest = cp.Problem(cp.Maximize(rate), [y == POWER / 0.5, *cones]).solve(solver="CLARABEL")
    assert highest == pytest.approx(by_hand(model, POWER).sum(), rel=1e-7)


@pytest.mark.parametrize("low_sinr", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_the_pyomo_form_is_the_rate(model, low_sinr):
    block = pyo.ConcreteModel()
    block.power = pyo.Var(range(4), initialize=dict(enumerate(POWER)))
    rates = [pyo.value(model[n].in_pyomo(block.power[n], FLOOR[n].item(), low_sinr=low_sinr)) for n in range(4)]
    np.testing.assert_allclose(rates, by_hand(model, POWER), rtol=1e-11)
