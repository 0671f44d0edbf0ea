"""`verify` and `check_best_response` on games that are not concave. Their references are made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import qvimodels as qm

BACCI = np.array([[3, 0.5], [0.25, 4]])[:, :, None]


def packets(price):
    return qm.Utility("sum((1 - exp(-sinr)) ** 20) / sum(power) - c * sum(power)", parameters={"c": price})


def claimed(game, power):
    """A result that says that ``power`` is an equilibrium of ``game``, to 1e-9."""
    genuine = qm.solve(qm.Game(game.gains, game.noise, game.budget))
    return replace(genuine, game=game, _point=genuine._point._replace(power=np.array(power, dtype=float)))


def verdicts(game, power):
    checked = qm.verify(game, claimed(game, power))
    assert checked.ok == all(row.verdict.startswith("agrees") for row in checked.rows)
    return {row.route: str(row.verdict) for row in checked.rows}


@pytest.mark.parametrize(("price", "power"), [(0, [2.9877427, 1.9713787]), (0.12, [2.1667213, 1.5678312])])
def test_a_known_answer_is_verified_and_a_near_miss_is_not(price, power):
    game = qm.Game(BACCI, budget=5, objective=packets(price))
    power = np.array(power)[:, None]
    assert verdicts(game, power) == {"IPOPT link 0": "agrees", "IPOPT link 1": "agrees"}
    assert verdicts(game, power * [[1], [1.0003]])["IPOPT link 1"] == "DISAGREES"


def test_nine_users_are_verified_in_watts():
    metres = np.array([310, 460, 570, 660, 740, 810, 880, 940, 1000])
    gains = 0.097 / metres**4.0 * (1 + 99 * np.eye(9))
    utility = qm.Utility("8000 * sum((1 - exp(-sinr / 2)) ** 80) / sum(power)")
    game = qm.Game(gains[:, :, None], noise=5e-15, budget=2, objective=utility)
    target = brentq(lambda s: 40 * s - np.expm1(s / 2), 1, 50)
    power = target * 5e-15 / (100 - 8 * target) / (0.097 / metres**4.0)
    assert power[-1] == pytest.approx(1.00631, rel=1e-5)
    assert set(verdicts(game, power[:, None]).values()) == {"agrees"}


def test_the_peak_of_the_wrong_carrier_is_refuted():
    floor = np.array([1.0, 1.001, 3.0]) * 1e-6
    game = qm.Game([[1 / floor]], objective=qm.Utility("sum((1 - exp(-sinr)) ** 100) / sum(power)"))
    on_each = np.diag(brentq(lambda s: 100 * s - np.expm1(s), 1, 50) * floor)
    assert [verdicts(game, [power])["IPOPT link 0"] for power in on_each] == ["agrees", "DISAGREES", "DISAGREES"]


def priced_peak(floor, price):
    """The power of the last local peak of `packets`, and its utility. Without one, that of the least slope."""

    def slope(power):
        s = power / floor
        return (1 - np.exp(-s)) ** 19 * (20 * s * np.exp(-s) - 1 + np.exp(-s)) / power**2 - price

    steepest = max(floor * np.linspace(1, 4, 301), key=slope)
    power = brentq(slope, steepest, 5 * floor, xtol=1e-15) if slope(steepest) > 0 else steepest
    return power, (1 - np.exp(-power / floor)) ** 20 / power - price * power


def test_a_peak_below_silence_is_refuted_and_so_is_silence_below_a_peak():
    for price, expected in (0.055, ["DISAGREES", "agrees"]), (0.04, ["agrees", "DISAGREES"]):
        game = qm.Game([[[1.0]]], budget=10, objective=packets(price))
        assert [verdicts(game, [[watts]])["IPOPT link 0"] for watts in (priced_peak(1, price)[0], 0)] == expected


@pytest.mark.parametrize(
    ("formula", "route"),
    [
        ("minimum(log2(1 + sinr), 6)", "CVXPY link 0"),
        ("minimum(log2(1 + sinr) - 0.3 * sqrt(1 - (1 + sinr) ** -2), 6)", "IPOPT link 0"),
    ],
)
def test_any_power_beyond_a_cap_on_the_bits_agrees(formula, route):
    game = qm.Game([[[1e3, 2e3]]], rate_model=formula)
    for power in [0.1, 0.1], [0.3, 0.7]:
        assert verdicts(game, [power])[route].startswith("agrees")
    assert verdicts(game, [[0.06, 0.1]]) == {route: "DISAGREES"}


def test_each_link_gets_the_solver_that_suits_it_and_a_named_route_says_why_it_cannot():
    game = qm.Game(BACCI, budget=5, objective=["rate", packets(0)])
    power = [[5], [brentq(lambda s: 20 * s - np.expm1(s), 1, 50) * (1 + 0.25 * 5) / 4]]
    assert verdicts(game, power) == {"CVXPY link 0": "agrees", "IPOPT link 1": "agrees"}
    with pytest.raises(qm.InputError, match="not concave"):
        qm.verify(game, claimed(game, power), routes=["kkt"])


def formula(price, *, sinr_factor=1.0, knows_silence=True):
    def respond(game, link, power):
        floor = game.floor(power)[link, 0]
        watts = min(sinr_factor * priced_peak(floor, price)[0], game.budget[link])
        worth = (1 - np.exp(-watts / floor)) ** 20 / watts - price * watts
        return [0.0 if worth < 0 and knows_silence else watts]

    return respond


@pytest.mark.parametrize(
    ("price", "fault", "passes"),
    [(0, {}, True), (0.12, {}, True), (0, {"sinr_factor": 1.001}, False), (0.12, {"knows_silence": False}, False)],
)
def test_the_closed_form_of_a_sigmoid_game_is_tested(price, fault, passes):
    game = qm.Game(BACCI, budget=5, objective=packets(price))
    report = qm.check_best_response(formula(price, **fault), game, trials=20)
    assert report.ok == passes and not report.skipped
    assert bool(report.regimes["silent"]) == (price > 0)
    assert ("IPOPT: " in str(report)) != passes


def test_a_formula_that_beats_ipopt_passes():
    # No scan sees this spike, so IPOPT ends on the broad peak at 0.2.
    game = qm.Game([[[1.0]]], objective=qm.Utility("sum(exp(-1e12 * (power - 0.777) ** 2) - (power - 0.2) ** 2)"))
    assert qm.check_best_response(lambda *_: [0.777], game, trials=2).ok
