"""Each CVXPY atom has the same value in Pyomo, at x = (3, 4)."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from qvimodels.complementarity.atoms import as_object_array, to_pyomo

CASES = {
    "entr": (lambda x: cp.entr(x[0]), -3 * math.log(3)),
    "exp": (lambda x: cp.exp(x[0]), math.exp(3)),
    "geo_mean": (lambda x: cp.geo_mean(x, [1, 3]), 3**0.25 * 4**0.75),
    "kl_div": (lambda x: cp.kl_div(x[0], x[1]), 3 * math.log(0.75) + 1),
    "log": (lambda x: cp.log(x[1]), math.log(4)),
    "log1p": (lambda x: cp.log1p(x[1]), math.log(5)),
    "log_sum_exp": (cp.log_sum_exp, 3 + math.log(1 + math.e)),
    "logistic": (lambda x: cp.logistic(x[0]), math.log(1 + math.exp(3))),
    "2-norm": (cp.norm, 5),
    "3-norm of negative entries": (lambda x: cp.pnorm(-x, 3), 91 ** (1 / 3)),
    "power": (lambda x: cp.power(x[1], 1.5), 8),
    "quad_over_lin": (lambda x: cp.quad_over_lin(x, x[1]), 25 / 4),
    "quad_form": (lambda x: cp.quad_form(x, np.array([[2, 1], [1, 2]])), 74),
    "rel_entr": (lambda x: cp.rel_entr(x[0], x[1]), 3 * math.log(0.75)),
    "cumsum": (lambda x: cp.cumsum(x)[1], 7),
    "convolve": (lambda x: cp.convolve([1, 2], x)[1], 10),
}


@pytest.mark.parametrize("name", CASES)
def test_an_atom_keeps_its_value(name):
    function, expected = CASES[name]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), initialize={0: 3.0, 1: 4.0})
    x = cp.Variable(2)
    translated = to_pyomo(function(x), {id(x): as_object_array(list(model.x.values()))})
    assert pyo.value(translated.item()) == pytest.approx(expected, rel=1e-12)
