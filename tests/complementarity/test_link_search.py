"""IPOPT from many starts, against exhaustive searches in NumPy."""

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.complementarity.utilities.link_search import best_response_by_ipopt

SHORT_BLOCKS = "log2(1 + sinr) - 0.3 * sqrt(1 - (1 + sinr) ** -2)"
SCENARIOS = [qm.scenarios.rayleigh, qm.scenarios.small_cells, qm.scenarios.device_pairs]


def found(game, power):
    """Link 0's utility at its best response."""
    changed = power.copy()
    changed[0] = best_response_by_ipopt(game, 0, power)
    return game.utility(changed)[0]


@pytest.mark.parametrize("seed", range(6))
def test_sigmoids_share_a_budget_as_well_as_dynamic_programming(seed):
    floor = np.random.default_rng(seed).uniform(0.01, 0.08, 8)
    game = qm.Game([[1 / floor]], objective=qm.Utility("sum((1 - exp(-sinr)) ** 20)"))
    steps = np.arange(401)
    best = np.zeros(len(steps))  # for each share of the budget
    for each in floor:
        packets = (1 - np.exp(-steps / steps[-1] / each)) ** 20
        best = np.array([(best[: spent + 1] + packets[spent::-1]).max() for spent in steps])
    assert best[-1] <= found(game, np.zeros((1, 8))) <= best[-1] * (1 + 1e-3)


@pytest.mark.parametrize("formula", [SHORT_BLOCKS, f"minimum(pos({SHORT_BLOCKS}), 4)"])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_short_blocks_are_as_efficient_as_dinkelbachs_method_on_a_grid(scenario, formula):
    power = scenario(3, 4).uniform_power()
    game = scenario(3, 4, objective="energy", rate_model=formula, budget=1e3)
    sinr = np.append(0, np.geomspace(1e-3, 1e6, 200_000))
    bits = np.log2(1 + sinr) - 0.3 * np.sqrt(1 - (1 + sinr) ** -2)
    rate = game.bandwidth * (bits if formula == SHORT_BLOCKS else bits.clip(0, 4))
    consumed = game.floor(power)[0][:, None] * sinr / game.amplifier_efficiency[0]
    efficiency = 0.0
    for _ in range(30):
        chosen = (rate - efficiency * consumed).argmax(axis=1)
        efficiency = rate[chosen].sum() / (consumed[range(4), chosen].sum() + game.circuit_power[0])
    assert efficiency * (1 - 1e-9) <= found(game, power) <= efficiency * (1 + 1e-5)


@pytest.mark.parametrize(
    ("kink", "in_numpy"),
    [
        (lambda p: -cp.abs(p[0] - 3 * p[1]), lambda a, b: -abs(a - 3 * b)),
        (lambda p: cp.min(p) - cp.pos(cp.sum(p) - 0.7), lambda a, b: np.minimum(a, b) - (a + b - 0.7).clip(0)),
        (lambda p: cp.max(p) - cp.norm1(p - 0.2), lambda a, b: np.maximum(a, b) - abs(a - 0.2) - abs(b - 0.2)),
        (lambda p: -cp.norm_inf(p - 0.3), lambda a, b: -np.maximum(abs(a - 0.3), abs(b - 0.3))),
    ],
)
def test_kinks_of_either_sign_are_as_good_as_a_grid(kink, in_numpy):
    def utility(link):
        return cp.sum((1 - cp.exp(-link.sinr)) ** 5) + 4 * kink(link.power)

    game = qm.Game([[[9.0, 14.0]]], objective=qm.Utility(utility))
    a, b = np.meshgrid(*[np.linspace(0, 1, 801)] * 2)
    values = (1 - np.exp(-9 * a)) ** 5 + (1 - np.exp(-14 * b)) ** 5 + 4 * in_numpy(a, b)
    best = values[a + b <= 1].max()
    assert best - 1e-8 <= found(game, np.zeros((1, 2))) <= best + 1e-3


@pytest.mark.parametrize(
    ("constraint", "sinr"),
    [
        (qm.SpectralMask(2.0), 2.0),
        (qm.MinRate([3.0, 0.0]), 7.0),
        (qm.SharedBudget([0, 1], 4.0), 3.0),
        (qm.Custom("sinr >= 6"), 6.0),
        (qm.Shared(lambda net: [cp.sum_squares(net.power) <= 10]), 3.0),
    ],
)
def test_every_kind_of_constraint_holds_the_link_off_its_peak(constraint, sinr):
    # The peak is at an SINR of 4.51, and here that equals the power.
    packets = qm.Utility("sum((1 - exp(-sinr)) ** 20) / sum(power)")
    game = qm.Game(np.eye(2)[:, :, None], budget=10, objective=packets, constraints=[constraint])
    assert best_response_by_ipopt(game, 0, np.ones((2, 1)))[0] == pytest.approx(sinr, rel=1e-8)


def test_an_atom_without_a_pyomo_form_is_refused_rather_than_taken_for_linear():
    game = qm.Game([[[1.0, 2.0, 3.0]]], objective=qm.Utility(lambda link: cp.sum_largest(link.sinr, 2)))
    with pytest.raises(qm.InputError, match="'sum_largest'"):
        best_response_by_ipopt(game, 0, np.ones((1, 3)))
