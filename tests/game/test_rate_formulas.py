"""A formula for the rate: its forms, its refusals, and that nothing shows Shannon's rate in its place."""

import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import qvimodels as qm

CAP = "minimum(log2(1 + sinr), 6)"
SHORT_BLOCKS = "log2(1 + sinr) - 0.3 * sqrt(1 - (1 + sinr) ** -2)"
FORMULAS = {
    CAP: lambda s: np.minimum(np.log2(1 + s), 6),
    SHORT_BLOCKS: lambda s: np.log2(1 + s) - 0.3 * np.sqrt(1 - (1 + s) ** -2.0),
    "0.6 * log2(1 + 0.5 * sinr) - 0.25": lambda s: 0.6 * np.log2(1 + 0.5 * s) - 0.25,
    "4 * (1 - exp(-sinr / 50)) ** 3 + abs(log10(2 + sinr) - 1)": lambda s: (
        4 * (1 - np.exp(-s / 50)) ** 3 + abs(np.log10(2 + s) - 1)
    ),
    "maximum(5 * sinr / (9 + sinr), sqrt(sinr) / 9, 1)": lambda s: np.maximum(5 * s / (9 + s), s**0.5 / 9).clip(1),
}


def sinr_by_hand(game, power):
    received = game.gains * power
    signal = np.einsum("kkn->kn", received)
    others = (received * (1 - np.eye(game.links))[:, :, None]).sum(axis=1)
    return signal / (game.noise + others + game.self_interference * signal) / game.snr_gap


@pytest.mark.parametrize("share", [0, 0.003])
@pytest.mark.parametrize("formula", FORMULAS)
def test_rates_efficiencies_and_utilities_follow_the_formula(formula, share):
    game = qm.scenarios.small_cells(3, 4, objective=["rate", "energy", qm.Utility("2 * rate")], snr_gap=2.0)
    gains = game.gains.copy()
    gains[2, 2, 1] = 0
    game = game.replace(gains=gains, rate_model=formula).replace(self_interference=share)
    power = game.budget[:, None] * 10 ** np.random.default_rng(0).uniform(-4, -1, (3, 4))
    rate = game.bandwidth * FORMULAS[formula](sinr_by_hand(game, power)).sum(axis=1)
    efficiency = rate / (power.sum(axis=1) / game.amplifier_efficiency + game.circuit_power)
    np.testing.assert_allclose(game.sinr(power), sinr_by_hand(game, power), rtol=1e-13)
    np.testing.assert_allclose(game.rate(power), rate, rtol=1e-12)
    np.testing.assert_allclose(game.efficiency(power), efficiency, rtol=1e-12)
    np.testing.assert_allclose(game.utility(power), [rate[0], efficiency[1], 2 * rate[2]], rtol=1e-12)


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_papers_operator_is_the_gradient_of_the_formula(formula):
    game = qm.scenarios.rayleigh(1, 6, noise=0.01, rate_model=formula, self_interference=0.002)
    power = np.geomspace(0.01, 3, 6)[None]

    def nats(factor):
        return np.log(2) * FORMULAS[formula](sinr_by_hand(game, factor * power))

    slope = (nats(1 + 1e-6) - nats(1 - 1e-6)) / (2e-6 * power)
    np.testing.assert_allclose(qm.paper.F(game, power), -slope, rtol=1e-6, atol=1e-8)


def test_the_pyomo_forms_are_the_rate_and_its_slope():
    model = qm.Game([[[1.0]]], rate_model=SHORT_BLOCKS, self_interference=0.1).rate_model[0, 0]
    block = pyo.ConcreteModel()
    block.power = pyo.Var(initialize=2.0)

    def nats(power):
        return np.log(2) * FORMULAS[SHORT_BLOCKS](power / (0.5 + 0.1 * power))

    for low_sinr in False, True:
        assert pyo.value(model.in_pyomo(block.power, 0.5, low_sinr=low_sinr)) == pytest.approx(nats(2.0), rel=1e-13)
    assert pyo.value(model.slope_in_pyomo(block.power, 0.5)) == pytest.approx(nats(2 + 1e-20j).imag / 1e-20, rel=1e-12)


def test_a_logarithm_keeps_its_digits_at_a_low_sinr():
    assert qm.Game([[[1e-14]]], rate_model=CAP).rate([[1.0]])[0] == pytest.approx(1e-14 / np.log(2), rel=1e-12, abs=0)


def capped(sinr, bits):
    return cp.minimum(cp.log1p(sinr) / np.log(2), bits)


@pytest.mark.parametrize(
    "given",
    [
        "minimum(log2(1 + sinr), 1.5)",
        {"formula": "minimum(log2(1 + sinr), bits)", "parameters": {"bits": 1.5}},
        qm.RateFormula(capped, {"bits": 1.5}),
    ],
)
def test_every_way_to_give_it_makes_the_same_game_and_survives_a_copy(given):
    game = qm.Game([[[1.0, 7.0]]], budget=2, rate_model=given)
    for same in game, game.replace(labels=["a"]), pickle.loads(pickle.dumps(game)), qm.Game(**game.arguments()):
        assert same.rate([[1.0, 1.0]])[0] == pytest.approx(2.5, rel=1e-14)
        assert same.rate_formula == game.rate_formula and same.rate_formula.is_concave
        assert same.has_custom and same.without_closed_form() == ["rate_model"] and "rate_model" in repr(same)
    assert game.replace(rate_model=None).rate([[1.0, 1.0]])[0] == pytest.approx(4)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda sinr: cp.sum(cp.log1p(sinr)), "atom 'sum'.*entry by entry"),
        (lambda sinr: cp.multiply([1, 2], sinr), "entry by entry"),
        ("sinr / max(1 + sinr)", "atom 'max'"),
        ("log2(sinr)", "is -inf at an SINR of 0"),
        ("sinr * log(sinr)", "is nan at an SINR of 0"),
        ("6", "depends on sinr"),
        ("log2(1 + power)", "power"),
        (lambda sinr: sinr + cp.Variable(name="t"), "the variable t"),
        (lambda sinr: sinr * cp.Parameter(), "without a value"),
        (lambda sinr: sinr.missing, "raised AttributeError"),
        (6, "of type int"),
        ({"formula": CAP, "parameter": {}}, "Did you mean 'parameters'"),
        ({"parameters": {}}, 'lacks the key "formula"'),
        ({"formula": "a * sinr", "parameters": {"a": [1, 2]}}, "must be a scalar"),
        ({"formula": "a * sinr", "parameters": {"a": np.inf}}, "must be finite"),
    ],
)
def test_a_bad_formula_is_refused_by_name(given, words):
    with pytest.raises(qm.InputError, match=words) as refusal:
        qm.Game(np.ones((2, 2, 2)), rate_model=given)
    assert "rate_model" in str(refusal.value)


@pytest.mark.parametrize(
    "attempt",
    [
        qm.uniqueness,
        qm.welfare,
        lambda game: qm.pyomo_model(game, "qvi"),
        qm.pyomo_model,  # The cap is a kink.
        lambda game: qm.solve(game, "kkt"),
        lambda game: qm.paper.Omega(game, game.uniform_power()),
        lambda game: qm.paper.t_star(game, game.uniform_power()),
        lambda game: qm.paper.g(game, game.uniform_power()),
        lambda game: qm.paper.p_VI(game, 0.1),
        lambda game: qm.paper.Phi(game, 0.1, "modelled"),
        lambda game: qm.paper.penalised_vi(game, 1.0),
    ],
)
def test_what_holds_only_for_shannons_rate_refuses_it_by_name(attempt):
    with pytest.raises(qm.InputError, match="rate_model"):
        attempt(qm.scenarios.rayleigh(2, 2, rate_model=CAP))


def test_a_result_shows_the_formulas_rate_and_no_water_level():
    game = qm.scenarios.small_cells(1, 3, objective="rate", rate_model=CAP)
    result = qm.solve(game, backend="modelled")
    assert result.rate[0] == pytest.approx(18 * game.bandwidth, rel=1e-6)
    assert qm.plots.waterfilling(result).get_legend_handles_labels()[1] == ["floor", "power (rate link)"]
    for analysis in qm.sensitivity, qm.welfare:
        with pytest.raises(qm.InputError, match="rate_model"):
            analysis(result)
