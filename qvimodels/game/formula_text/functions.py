"""The functions that a formula may call. Each takes numbers or CVXPY expressions, and numbers stay numbers."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from qvimodels.game.formula_text.arithmetic import broadcast, is_numbers, shape_of
from qvimodels.game.formula_text.places import FormulaFault


class FormulaFunction(NamedTuple):
    apply: Callable[..., Any]  # takes the arguments, and then the option, which is None if it was left out
    option: str | None = None  # the one keyword that it takes
    several: bool = False  # whether it takes two arguments or more, rather than one
    depth: int = 1  # what it counts towards the limit on nesting


def _atom(name: str, in_numpy: Callable[..., Any], x: Any, **options: Any) -> Any:
    """CVXPY's function of that name, or for numbers ``in_numpy``."""
    if is_numbers(x):
        return in_numpy(x, **options)
    import cvxpy as cp

    return getattr(cp, name)(x, **options)


_log = partial(_atom, "log", np.log)
_log1p = partial(_atom, "log1p", np.log1p)


def _extreme(name: str, *operands: Any) -> Any:
    """``minimum`` or ``maximum``, entry by entry."""
    stretched = broadcast(*operands)
    if all(map(is_numbers, stretched)):
        return reduce(getattr(np, name), stretched)
    import cvxpy as cp

    return getattr(cp, name)(*stretched)


def _reduce(name: str, x: Any, axis: Any) -> Any:
    """``sum``, ``min`` or ``max``, of all entries or along one axis."""
    if axis is None:
        return _atom(name, getattr(np, name), x) if shape_of(x) else x
    axes = len(shape_of(x))
    chosen = whole_number("the axis", axis)
    if not -axes <= chosen < axes:
        raise FormulaFault(f"an array of shape {shape_of(x)} has no axis {chosen}.")
    return _atom(name, getattr(np, name), x, axis=chosen % axes if axes > 1 else None)


def _mean(x: Any, axis: Any) -> Any:
    total = _reduce("sum", x, axis)
    return total / (math.prod(shape_of(x)) / math.prod(shape_of(total)))


def _norm(x: Any, order: Any) -> Any:
    """Of all entries, as one vector."""
    if order is None:
        order = 2
    if not is_numbers(order) or shape_of(order) or order < 1:
        raise FormulaFault("the order of a norm must be one number, at least 1. For infinity, write max(abs(x)).")
    if is_numbers(x):
        return np.linalg.norm(np.ravel(x), float(order))
    import cvxpy as cp

    return cp.norm(x if x.ndim == 1 else cp.vec(x, order="F"), int(order) if order == int(order) else float(order))


def _diff(x: Any) -> Any:
    """Between neighbouring subchannels: along the last axis."""
    shape = shape_of(x)
    if not shape or shape[-1] < 2:
        raise FormulaFault(f"diff needs two entries or more, but got the shape {shape}.")
    if len(shape) == 1:
        return x[1:] - x[:-1]
    return x[:, 1:] - x[:, :-1]


def whole_number(name: str, value: Any) -> int:
    if not is_numbers(value):
        raise FormulaFault(f"{name} must be a whole number, and cannot depend on the powers.")
    if shape_of(value):
        raise FormulaFault(f"{name} has shape {shape_of(value)}, but must be one whole number.")
    if value != int(value):
        raise FormulaFault(f"{name} is {value:g}, but must be a whole number.")
    return int(value)


# The natural logarithm of each logarithm's base.
LOGARITHMS = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}

FUNCTIONS: dict[str, FormulaFunction] = {
    "log": FormulaFunction(_log),
    "log2": FormulaFunction(lambda x: _log(x) / LOGARITHMS["log2"]),
    "log10": FormulaFunction(lambda x: _log(x) / LOGARITHMS["log10"]),
    "log1p": FormulaFunction(_log1p),
    "exp": FormulaFunction(partial(_atom, "exp", np.exp)),
    "sqrt": FormulaFunction(partial(_atom, "sqrt", np.sqrt)),
    "square": FormulaFunction(partial(_atom, "square", np.square)),
    "abs": FormulaFunction(partial(_atom, "abs", np.abs)),
    "pos": FormulaFunction(partial(_atom, "pos", lambda x: np.maximum(x, 0.0))),
    "inv_pos": FormulaFunction(partial(_atom, "inv_pos", lambda x: 1 / np.maximum(x, 0.0))),
    "minimum": FormulaFunction(partial(_extreme, "minimum"), several=True),
    "maximum": FormulaFunction(partial(_extreme, "maximum"), several=True),
    "min": FormulaFunction(partial(_reduce, "min"), option="axis"),
    "max": FormulaFunction(partial(_reduce, "max"), option="axis"),
    "sum": FormulaFunction(partial(_reduce, "sum"), option="axis"),
    "mean": FormulaFunction(_mean, option="axis"),
    "sum_squares": FormulaFunction(partial(_atom, "sum_squares", lambda x: np.sum(np.square(x)))),
    "norm": FormulaFunction(_norm, option="p"),
    # It reads its argument twice, so each one within another doubles the expression.
    "diff": FormulaFunction(_diff, depth=15),
}
