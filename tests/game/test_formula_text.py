"""Formulas as text: what they mean, and what is refused."""

import pickle
import re
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import qvimodels as qm
from qvimodels.game.formula_text.formula import LINK_NAMES, FormulaText
from qvimodels.game.formula_text.functions import FUNCTIONS

RANDOM = np.random.default_rng(0)
P = RANDOM.uniform(0.2, 1.8, 4)
Z = RANDOM.uniform(0.5, 2.0, 4)
OTHERS = RANDOM.uniform(0.1, 1.0, (3, 4))
W = np.array([3.0, 1.0, 2.0])
S = P / Z
R = np.log2(1 + S).sum()


def link():
    """Link 1 of three, on four subchannels, as CVXPY expressions that have values."""
    power = cp.Variable(4, nonneg=True, value=P)
    floor = cp.Parameter(4, pos=True, value=Z)
    others = cp.Parameter((3, 4), nonneg=True, value=OTHERS)
    rate = cp.sum(cp.log1p(power / floor)) / np.log(2)
    return {"power": power, "floor": floor, "others": others, "sinr": power / floor, "rate": rate, "index": 1}


def written(text, relation=False, **parameters):
    return FormulaText(text, parameters, LINK_NAMES, "Utility", relation=relation).in_cvxpy(link().__getitem__)


MEANINGS = [
    ("log(rate) - 2 * sum(power)", {}, np.log(R) - 2 * P.sum()),
    ("sum((1 - exp(-sinr / 2)) ** M) / sum(power)", {"M": 80}, ((1 - np.exp(-S / 2)) ** 80).sum() / P.sum()),
    ("(1 - exp(-20 * sinr)) ** 12000", {}, (1 - np.exp(-20 * S)) ** 12000),
    ("log2(1 + sinr) + log10(sinr + 1) + log1p(power)", {}, np.log2(1 + S) + np.log10(1 + S) + np.log(1 + P)),
    ("log2(sinr + 1 + power) + log(1 - power / 2)", {}, np.log2(S + 1 + P) + np.log(1 - P / 2)),
    ("log2(power) * log10(floor) + log(power - 1 + 3)", {}, np.log2(P) * np.log10(Z) + np.log(P + 2)),
    ("sqrt(power) + square(power - 1) + abs(1 - power)", {}, P**0.5 + (P - 1) ** 2 + abs(1 - P)),
    ("pos(power - 1) + inv_pos(power) + floor / power", {}, np.maximum(P - 1, 0) + 1 / P + Z / P),
    ("(power - 1) ** 3 + (power - 1) ** 6 + (power - 1) ** -1", {}, (P - 1) ** 3 + (P - 1) ** 6 + 1 / (P - 1)),
    ("2 ** rate + e ** power + power ** sinr - -pi", {}, 2**R + np.exp(P) + P**S + np.pi),
    ("-power ** 2 + power ** a", {"a": Z}, -(P**2) + P**Z),
    ("minimum(power, 1, floor) - maximum(sinr, 1)", {}, np.minimum(np.minimum(P, 1), Z) - np.maximum(S, 1)),
    ("max(power) - min(sinr) + mean(power) + sum_squares(power)", {}, P.max() - S.min() + P.mean() + P @ P),
    (
        "norm(power) + norm(diff(power), 1) + norm(power, p=3)",
        {},
        (P @ P) ** 0.5 + abs(np.diff(P)).sum() + (P**3).sum() ** (1 / 3),
    ),
    ("sum(others * power, axis=1) + mean(others / power, axis=-1)", {}, OTHERS @ P + (OTHERS / P).mean(axis=1)),
    ("w @ others @ power + max(others, axis=0)", {"w": W}, W @ OTHERS @ P + OTHERS.max(axis=0)),
    ("w[index] * power[2] + others[index - 1] * power[::-1]", {"w": W}, W[1] * P[2] + OTHERS[0] * P[::-1]),
    ("sum(others[:, 1]) * power[1:3] + others[-1, 0]", {}, OTHERS[:, 1].sum() * P[1:3] + OTHERS[-1, 0]),
    ("rate\xa0− sum(power) – 1", {}, R - P.sum() - 1),
    ("  e * rate\n  + 1e-1 * pi", {"e": 3}, 3 * R + 0.1 * np.pi),
]


@pytest.mark.parametrize(("text", "parameters", "expected"), MEANINGS, ids=[each[0] for each in MEANINGS])
def test_a_formula_means_what_it_does_in_numpy(text, parameters, expected):
    np.testing.assert_allclose(written(text, **parameters).value, expected, rtol=1e-11)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_of_numbers_agrees_with_that_of_the_powers(name):
    call = f"{name}(x, 1)" if FUNCTIONS[name].several else f"{name}(x)"
    of_powers = written(call.replace("(x", "(power")).value
    np.testing.assert_allclose(written(call, x=P).value, of_powers, rtol=1e-13)


def test_the_logarithm_keeps_the_digits_of_a_low_sinr():
    np.testing.assert_allclose(written("log2(1 + 1e-20 * sinr)").value, 1e-20 * S / np.log(2), rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "-1 / rate",
        "-sum(floor / power)",
        "-sum(1 / (1 + sinr))",
        "sum(minimum(log2(1 + sinr), 6)) / 2",
        "rate - sum(power * power)",
        "-sum((power - 1) ** 6)",
        "rate ** 0.5 - 2 ** sum(power)",
        "rate - sum(others * power)",
    ],
)
def test_cvxpy_sees_that_a_concave_formula_is_concave(text):
    assert written(text).is_concave()


@pytest.mark.parametrize("text", ["-sum((power - 1) ** 3)", "-sum((power - 1) ** -1)", "-sum(1 / (power - 1))"])
def test_no_formula_is_made_concave_by_cutting_its_domain(text):
    assert not written(text).is_concave()


def test_a_ratio_stays_a_division():
    ratio = written("rate / (1 + sum(power))")
    assert [each.value for each in ratio.args] == pytest.approx([R, 1 + P.sum()])


def test_each_step_of_a_chain_is_a_rule():
    rules = written("0.5 <= power <= top, sum(power) == 2", relation=True, top=1.0)
    expected = [np.maximum(0.5 - P, 0), np.maximum(P - 1, 0), abs(P.sum() - 2)]
    for rule, excess in zip(rules, expected, strict=True):
        np.testing.assert_allclose(rule.violation(), excess)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("log(rte)", "column 5: unknown name 'rte'. Did you mean 'rate'?"),
        ("sum(SINR)", "column 5: unknown name 'SINR'. Did you mean 'sinr'?"),
        ("  ln(rate)", "column 3: unknown function 'ln'. Did you mean 'log'?"),
        ("rate\n - sum(pwer)", "line 2, column 8, at 'pwer)': unknown name"),
        ("link.rate", "column 5: a formula has no attributes"),
        ("np.log(rate)", "column 3: a formula has no attributes"),
        ("open(rate)", "unknown function 'open'"),
        ("rate + 'a'", 'column 8: "\'" is not part of a formula'),
        ("lambda link: rate", "column 1: 'lambda' is a reserved word"),
        ("rate if index else 0", "column 6: 'if' is a reserved word"),
        ("rate^2", "column 5: '^' is not part of a formula. For a power, write **."),
        ("rate × 2", "column 6: '×' is not part of a formula. Write *."),
        ("rate # - sum(power)", "column 6: '#'"),
        ("rate // 2", "column 6: the operators are"),
        ("2 rate", "column 3: this cannot be read"),
        ("2(rate)", "column 2: what stands before this bracket is no function"),
        ("0,5 * rate", "A decimal is written with a point"),
        ("u = rate", "column 3: a formula has no single ="),
        ("log(rate", "column 4: '(' was never closed"),
        ("log(rate, 2)", "log takes one argument, but got 2"),
        ("log(rate, base=2)", "log takes no keywords"),
        ("sum(power, keepdims=1)", "sum takes only the keyword axis"),
        ("sum(*power)", "column 5: this is not part of a formula"),
        ("max(rate, 1)", "write maximum"),
        ("minimum(power)", "write min"),
        ("sum + 1", "sum is a function"),
        ("[1, 2] @ power", "Give an array as a parameter"),
        ("rate >= 1", "column 6: a comparison has no value"),
        ("2j * rate", "only real numbers"),
        ("1e999 * rate", "too large"),
        ("9" * 400 + " * rate", "too large"),
        ("rate * 9**9**9", "column 9: the exponent is 3.8742e+08"),
        ("rate ** 1e300", "column 6: the exponent"),
        ("rate * 10 ** 400", "column 11: this has no finite, real value"),
        ("rate * log(-1)", "column 8: this has no finite, real value"),
        ("rate / (1 - 1)", "column 6: this divides by zero"),
        (" ", "empty"),
        ("rate" + " + rate" * 400, "2,804 characters, and the limit is 2,000"),
        ("rate" + " + rate" * 100, "nested more than 64 deep"),
        ("(" * 900 + "rate" + ")" * 900, "nested more than 64 deep"),
        ("-" * 1990 + "rate", "nested more than 64 deep"),
        ("diff(" * 30 + "power" + ")" * 30, "nested more than 64 deep"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_formula_is_refused_at_once_with_its_place(text, words):
    with pytest.raises(qm.InputError, match=re.escape(words)):
        qm.Utility(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("w * power", "column 3: the shapes (3,) and (4,) do not fit"),
        ("w @ power", "no matrix product"),
        ("w[index + 2] * rate", "column 2: the index is 3, but the entries are numbered 0 to 2"),
        ("w[index / 2] * rate", "the index is 0.5"),
        ("w[rate]", "cannot depend on the powers"),
        ("w * rate[0]", "too many indices"),
        ("w * power[4:]", "takes none of the 4 entries"),
        ("w * sum(power, axis=1)", "no axis 1"),
        ("(-w[0]) ** rate", "the base must be positive"),
    ],
)
def test_what_does_not_fit_the_game_is_refused_with_its_place(text, words):
    with pytest.raises(qm.InputError, match=re.escape(words)):
        written(text, w=W)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: qm.Utility("rate", parameters={"cost": 1}), "cost does not occur"),
        (lambda: qm.Utility("rate", parameters={"rate": 1}), "would hide the quantity"),
        (lambda: qm.Utility("rate", parameters={"max": 1}), "would hide the function"),
        (lambda: qm.Utility("rate", parameters={"lambda": 1}), "call a parameter lam"),
        (lambda: qm.Utility("c * rate", parameters={"c": [1, np.nan]}), r"c\[1\] is nan"),
        (lambda: qm.Utility("c * rate", parameters={"c": "2"}), "must hold real numbers"),
        (lambda: qm.Utility("c * rate", parameters=[2]), "must map names to numbers"),
        (lambda: qm.Utility(lambda link: link.rate, parameters={"c": 1}), "no formula as text"),
        (lambda: qm.Custom(lambda link: [], parameters={"c": 1}), "no formula as text"),
        (lambda: qm.Custom("max(power)"), "a rule needs <="),
        (lambda: qm.Custom("max(power) < 1"), "column 12: a limit must include its end"),
        (lambda: qm.Custom("1 <= 2"), "limits no power"),
        (lambda: qm.Game(np.ones((2, 2, 1)), objective="log(rate)"), "A formula goes in Utility"),
    ],
)
def test_bad_parameters_and_rules_are_refused(make, words):
    with pytest.raises(qm.InputError, match=words):
        make()


def test_a_formula_keeps_its_own_read_only_parameters_also_when_pickled():
    given = W.copy()
    formula = pickle.loads(pickle.dumps(FormulaText("w[index] * rate", {"w": given}, LINK_NAMES, "Utility")))
    given[:] = 0
    assert formula.names_used == {"index", "rate"}
    assert (formula.parameters["w"] == W).all() and not formula.parameters["w"].flags.writeable


def test_utilities_share_a_key_only_if_they_are_the_same_on_every_link():
    class Halved(qm.Utility):
        def utility(self, link):
            return super().utility(link) / 2

    def key(text, kind=qm.Utility, per=None, **parameters):
        return qm.Game(np.ones((2, 2, 1)), objective=kind(text, per, parameters=parameters)).objectives[0].shared_key()

    assert key("c * rate", c=2) == key("c * rate", c=2.0)
    assert len({key("c * rate", c=2), key("c * rate", c=3), key("c * rate", per="1 + sum(power)", c=2)}) == 3
    assert key("c[index] * rate", c=[1, 2]) is None
    assert key(lambda link: link.rate) is None
    assert key("rate", Halved) is None


def test_checking_a_formula_loads_no_cvxpy():
    code = "import sys, qvimodels as qm; qm.Utility('rate / log2(2 ** 3)'); print('cvxpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_one_link_with_a_priced_rate_and_a_rule_waterfills():
    gains = np.array([4.0, 2.0, 1.0])
    utility = qm.Utility("rate - cost * sum(power)", parameters={"cost": 1 / np.log(2) / 1.5})
    rule = qm.Custom("power <= top", parameters={"top": 1.1})
    eq = qm.solve(qm.Game(gains[None, None], budget=10, objective=utility, constraints=[rule]))
    np.testing.assert_allclose(eq.power[0], np.minimum(1.5 - 1 / gains, 1.1), atol=1e-4)


def test_a_ratio_of_texts_shares_its_parameters_and_is_the_efficiency_in_physical_units():
    game = qm.scenarios.device_pairs(2, 2, objective="energy", seed=1)
    ratio = qm.Utility("rate", per="sum(power) / 0.35 + circuits", parameters={"circuits": 0.05})
    np.testing.assert_allclose(qm.solve(game.replace(objective=ratio)).utility, qm.solve(game).efficiency, rtol=1e-4)
