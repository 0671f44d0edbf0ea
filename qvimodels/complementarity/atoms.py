"""CVXPY's smooth atoms as Pyomo expressions, held in NumPy arrays of objects."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from cvxpy.atoms.affine.affine_atom import AffAtom
from pyomo.core.expr.numvalue import is_potentially_variable

from qvimodels.common.errors import NoPyomoForm
from qvimodels.expressions.trees import Leaves, atom_name, evaluate, fold

_log = np.frompyfunc(pyo.log, nin=1, nout=1)
_exp = np.frompyfunc(pyo.exp, nin=1, nout=1)


def _sum_along_axis(node: Any, terms: Any) -> Any:
    return np.sum(terms, axis=getattr(node, "axis", None), keepdims=getattr(node, "keepdims", False))


def _power(node: Any, x: Any) -> Any:
    return x ** float(node.p.value)


def _norm(node: Any, x: Any) -> Any:
    """``(sum |x|^p)^(1/p)``. Pyomo's ``abs`` is not smooth, so where x may be negative it is ``(x^2)^(p/2)``."""
    order = float(node.p)
    if order == 2:
        terms = x**2
    elif order < 1 or node.args[0].is_nonneg():
        terms = x**order
    else:
        terms = (x**2) ** (order / 2)
    return _sum_along_axis(node, terms) ** (1 / order)


def _geometric_mean(node: Any, x: Any) -> Any:
    return np.prod([entry ** float(weight) for entry, weight in zip(x.ravel("F"), node.w, strict=True)])


# By the name of the atom: a function of its CVXPY node, and of its arguments in Pyomo.
SMOOTH_ATOMS: dict[str, Callable[..., Any]] = {
    "entr": lambda node, x: -x * _log(x),
    "exp": lambda node, x: _exp(x),
    "geomean": _geometric_mean,
    "kl_div": lambda node, x, y: x * _log(x / y) - x + y,
    "log": lambda node, x: _log(x),
    "log1p": lambda node, x: _log(1 + x),
    "log_sum_exp": lambda node, x: _log(_sum_along_axis(node, _exp(x))),
    "logistic": lambda node, x: _log(1 + _exp(x)),
    "pnorm": _norm,
    "power": _power,
    "quad_over_lin": lambda node, x, y: _sum_along_axis(node, x**2) / y,
    "quadform": lambda node, x, matrix: x.ravel() @ matrix @ x.ravel(),
    "rel_entr": lambda node, x, y: x * _log(x / y),
}


def as_object_array(value: Any) -> Any:
    """``value`` as a plain array of Pyomo expressions or numbers."""
    if isinstance(value, np.ndarray | list):
        return np.array(value, dtype=object).view(np.ndarray)
    array = np.empty((), dtype=object)
    array[()] = value
    return array


def _affine(node: Any, arguments: list[Any]) -> Any:
    """An affine atom only moves, adds and scales entries, which NumPy does for any objects."""
    try:
        return node.numeric(arguments)
    except (TypeError, ValueError):
        return _affine_by_probing(node, arguments)


def _affine_by_probing(node: Any, arguments: list[Any]) -> Any:
    """For an atom that insists on numbers. Its matrix shows in what it does to each unit vector."""
    is_symbolic = [any(map(is_potentially_variable, argument.flat)) for argument in arguments]
    samples = [
        np.zeros(argument.shape) if symbolic else argument.astype(float)
        for argument, symbolic in zip(arguments, is_symbolic, strict=True)
    ]
    offset = evaluate(node, samples).flatten()
    result = offset.astype(object)
    for argument, probe, symbolic in zip(arguments, samples, is_symbolic, strict=True):
        if not symbolic:
            continue
        for index in np.ndindex(argument.shape):
            probe[index] = 1.0
            column = evaluate(node, samples).flatten() - offset
            probe[index] = 0.0
            for row in np.flatnonzero(column):
                result[row] = result[row] + float(column[row]) * argument[index]
    return result


def _translate_atom(node: Any, arguments: list[Any], atoms: dict[str, Callable[..., Any]]) -> Any:
    # Pyomo's expressions take over NumPy's operators, so each operand is kept as an array of them.
    arguments = [np.atleast_1d(as_object_array(argument)) for argument in arguments]
    name = atom_name(node)
    refusal = NoPyomoForm(f"a rule or a utility uses the atom {name!r}, which has no Pyomo form here.")
    if name not in atoms and not isinstance(node, AffAtom):
        raise refusal
    try:
        result = atoms[name](node, *arguments) if name in atoms else _affine(node, arguments)
        return as_object_array(result).reshape(node.shape)
    except (TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise refusal from error


def to_pyomo(expression: Any, leaves: Leaves, kinks: dict[str, Callable[..., Any]] | None = None) -> Any:
    """An array of Pyomo expressions, for a tree of sums, products, `SMOOTH_ATOMS` and the atoms in ``kinks``."""
    return as_object_array(fold(expression, leaves, partial(_translate_atom, atoms=SMOOTH_ATOMS | (kinks or {}))))
