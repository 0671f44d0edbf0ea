"""Kinks as smooth Pyomo expressions, where no concavity allows the exact form of `smoothing`.

All follow from one rounded absolute value, whose ``width`` is a parameter of the model::

    |a - b|        ~  sqrt((a - b)**2 + width**2)
    maximum(a, b)  =  (a + b + |a - b|) / 2
    minimum(a, b)  =  (a + b - |a - b|) / 2

At a width of 0 the values are exact. Otherwise it is a share of ``|a| + |b|``, so that units do not matter.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable


class _Kink(NamedTuple):
    width: Any
    first: Any
    second: Any


class SoftKinks:
    """Adds ``model.kink_width``. It is true once any kink has been written."""

    def __init__(self, model: Any) -> None:
        model.kink_width = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)
        self._widths = model.kink_width
        self._kinks: list[_Kink] = []

    def __bool__(self) -> bool:
        return bool(self._kinks)

    def maximum(self, first: Any, second: Any) -> Any:
        return (first + second + self._distance(first, second)) / 2

    def minimum(self, first: Any, second: Any) -> Any:
        return (first + second - self._distance(first, second)) / 2

    def abs(self, x: Any) -> Any:
        return self._distance(x, 0.0)

    def of_numbers(self) -> dict[str, Callable[..., Any]]:
        """For `RateModel.in_pyomo`."""
        return {"maximum": self.maximum, "minimum": self.minimum, "abs": self.abs}

    def of_arrays(self) -> dict[str, Callable[..., Any]]:
        """By the name of the atom: a function of its CVXPY node and its arguments, as in `atoms.SMOOTH_ATOMS`."""
        maximum = np.frompyfunc(self.maximum, nin=2, nout=1)
        minimum = np.frompyfunc(self.minimum, nin=2, nout=1)
        absolute = np.frompyfunc(self.abs, nin=1, nout=1)
        return {
            "maximum": lambda node, *arguments: reduce(maximum, arguments),
            "minimum": lambda node, *arguments: reduce(minimum, arguments),
            "abs": lambda node, x: absolute(x),
            "max": lambda node, x: _along_axis(maximum, node, x),
            "min": lambda node, x: _along_axis(minimum, node, x),
            "norm1": lambda node, x: _along_axis(np.add, node, absolute(x)),
            "norm_inf": lambda node, x: _along_axis(maximum, node, absolute(x)),
            "huber": lambda node, x: x**2 - maximum(absolute(x) - float(node.M.value), 0.0) ** 2,
        }

    def sizes(self) -> list[float]:
        """``|a| + |b|`` of each kink, at the model's present values. 0 where that is not defined."""
        return [_size(kink.first) + _size(kink.second) for kink in self._kinks]

    def set_widths(self, widths: list[float]) -> None:
        for kink, width in zip(self._kinks, widths, strict=True):
            kink.width.set_value(width)

    def _distance(self, first: Any, second: Any) -> Any:
        difference = first - second
        if not is_potentially_variable(difference):
            return abs(difference)
        number = len(self._kinks)
        self._widths[number] = 0.0
        self._kinks.append(_Kink(self._widths[number], first, second))
        return pyo.sqrt(difference**2 + self._widths[number] ** 2)


def _along_axis(function: Any, node: Any, x: Any) -> Any:
    """In halves. A kink holds each argument twice, so in a chain the expression would double with every entry."""
    entries = x.ravel() if node.axis is None else np.moveaxis(x, node.axis, 0)
    while len(entries) > 1:
        half = len(entries) // 2
        entries = np.concatenate([function(entries[:half], entries[half : 2 * half]), entries[2 * half :]])
    return entries


def _size(expression: Any) -> float:
    try:
        size = abs(pyo.value(expression, exception=False) or 0.0)
    except ArithmeticError:
        return 0.0
    return size if np.isfinite(size) else 0.0
