"""CVXPY's smooth atoms as Pyomo expressions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from qvimodels.common.errors import NoPyomoForm
from qvimodels.expressions.trees import Leaves, atom_name, evaluate, fold

_log, _exp = np.frompyfunc(pyo.log, 1, 1), np.frompyfunc(pyo.exp, 1, 1)


def _along(node: Any, terms: Any) -> Any:
    return np.sum(terms, axis=getattr(node, "axis", None), keepdims=getattr(node, "keepdims", False))


def _power(node: Any, x: Any) -> Any:
    return x ** float(node.p.value)


def _norm(node: Any, x: Any) -> Any:
    order = float(node.p)
    if order == 2:
        return _along(node, x**2) ** 0.5
    return _along(node, x**order if node.args[0].is_nonneg() or order < 1 else (x**2) ** (order / 2)) ** (1 / order)


def _geometric_mean(node: Any, x: Any) -> Any:
    return np.prod([entry ** float(weight) for entry, weight in zip(x.ravel("F"), node.w, strict=True)])


ATOMS: dict[str, Callable[..., Any]] = {
    "entr": lambda node, x: -x * _log(x),
    "exp": lambda node, x: _exp(x),
    "geomean": _geometric_mean,
    "kl_div": lambda node, x, y: x * _log(x / y) - x + y,
    "log": lambda node, x: _log(x),
    "log1p": lambda node, x: _log(1 + x),
    "log_sum_exp": lambda node, x: _log(_along(node, _exp(x))),
    "logistic": lambda node, x: _log(1 + _exp(x)),
    "pnorm": _norm,
    "power": _power,
    "quad_over_lin": lambda node, x, y: _along(node, x**2) / y,
    "quadform": lambda node, x, matrix: x.ravel() @ matrix @ x.ravel(),
    "rel_entr": lambda node, x, y: x * _log(x / y),
}


def objects(value: Any) -> Any:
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
        pass
    # Some atoms insist on numbers. Their matrix shows in what they do to each unit vector.
    symbolic = [any(map(is_potentially_variable, argument.flat)) for argument in arguments]
    probe = [np.zeros(a.shape) if moves else a.astype(float) for a, moves in zip(arguments, symbolic, strict=True)]
    offset = evaluate(node, probe).flatten()
    result = offset.astype(object)
    for argument, unit, moves in zip(arguments, probe, symbolic, strict=True):
        for index in np.ndindex(argument.shape) if moves else ():
            unit[index] = 1.0
            column = evaluate(node, probe).flatten() - offset
            unit[index] = 0.0
            for row in np.flatnonzero(column):
                result[row] = result[row] + float(column[row]) * argument[index]
    return result


def _combine(node: Any, arguments: list[Any]) -> Any:
    # Pyomo's expressions take over NumPy's operators, so each operand is kept as an array of them.
    arguments = [np.atleast_1d(objects(argument)) for argument in arguments]
    name = atom_name(node)
    try:
        result = ATOMS[name](node, *arguments) if name in ATOMS else _affine(node, arguments)
        return objects(result).reshape(node.shape)
    except (TypeError, ValueError, AttributeError) as error:
        raise NoPyomoForm(f"a rule or a utility uses the atom {name!r}, which has no Pyomo form here.") from error


def in_pyomo(expression: Any, leaves: Leaves) -> Any:
    """An array of Pyomo expressions, for a tree of affine atoms and `ATOMS`."""
    return objects(fold(expression, leaves, _combine))
