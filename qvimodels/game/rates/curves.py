"""A formula of one SINR as a small tree, with its values, its derivative, and its forms in CVXPY and Pyomo.

The user's formula is read once, for one subchannel. The tree can then be applied to any number of them.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array


class Curve(NamedTuple):
    """``operation(*arguments)``. The leaves are ``"sinr"`` and ``"number"``."""

    operation: str
    arguments: tuple["Curve", ...] = ()
    number: float = 0.0  # the value of a "number", or the exponent of a "power"


SINR = Curve("sinr")
ZERO = Curve("number", number=0.0)
ONE = Curve("number", number=1.0)
KINKS = ("minimum", "maximum", "abs")

_FUNCTIONS = ("exp", "log", "log1p", "logistic", "entr", "abs")
_ONLY_RESHAPE = ("promote", "reshape", "broadcast_to")


def number(value: float) -> Curve:
    return Curve("number", number=float(value))


def add(*terms: Curve) -> Curve:
    kept = tuple(term for term in terms if term != ZERO)
    if len(kept) > 1:
        return Curve("add", kept)
    return kept[0] if kept else ZERO


def multiply(*factors: Curve) -> Curve:
    kept = tuple(factor for factor in factors if factor != ONE)
    if ZERO in kept:
        return ZERO
    if len(kept) > 1:
        return Curve("multiply", kept)
    return kept[0] if kept else ONE


def power(base: Curve, exponent: float) -> Curve:
    if exponent == 0:
        return ONE
    return base if exponent == 1 else Curve("power", (base,), exponent)


def negative(curve: Curve) -> Curve:
    return multiply(number(-1), curve)


def read_curve(node: Any, sinr: Any) -> Curve:
    """The CVXPY expression ``node``, in which ``sinr`` is the only variable.

    Raises
    ------
    InputError
        For an atom that does not act entry by entry, or is not known here.
    """
    if node is sinr:
        return SINR
    if not node.variables():
        if node.value is None or not np.isfinite(node.value).all():
            raise InputError("rate_model holds a NaN, an infinity, or a parameter without a value.")
        return number(np.asarray(node.value).item())
    if not node.args:
        raise InputError(f"rate_model uses the variable {node.name()}, but may depend only on the SINR.")

    name = type(node).__name__.lower().removesuffix("approx")
    if name not in _READERS or node.size != 1:
        raise InputError(
            f"rate_model uses the atom {name!r}, but must give the rate of each subchannel from its own SINR, entry by "
            f"entry. It may use arithmetic, powers, minimum, maximum, pos, {', '.join(_FUNCTIONS)}."
        )
    return _READERS[name](node, [read_curve(argument, sinr) for argument in node.args])


def _logarithm(argument: Curve) -> Curve:
    """``log(1 + x)`` becomes ``log1p(x)``, which keeps its digits at a low SINR."""
    if argument.operation == "add" and ONE in argument.arguments:
        terms = list(argument.arguments)
        terms.remove(ONE)
        return Curve("log1p", (add(*terms),))
    return Curve("log", (argument,))


def _quotient(dividend: Curve, divisor: Curve) -> Curve:
    if divisor == ZERO:
        raise InputError("rate_model divides by zero.")
    is_number = divisor.operation == "number"
    return multiply(dividend, number(1 / divisor.number) if is_number else power(divisor, -1))


def _as_written(name: str) -> Callable[[Any, list[Curve]], Curve]:
    return lambda node, arguments: Curve(name, tuple(arguments))


def _in_pairs(name: str) -> Callable[[Any, list[Curve]], Curve]:
    return lambda node, arguments: reduce(lambda first, second: Curve(name, (first, second)), arguments)


# By the name of the atom: a function of its CVXPY node, and of its arguments as curves.
_READERS: dict[str, Callable[[Any, list[Curve]], Curve]] = {
    **{name: _as_written(name) for name in _FUNCTIONS},
    **dict.fromkeys(_ONLY_RESHAPE, lambda node, arguments: arguments[0]),
    "addexpression": lambda node, arguments: add(*arguments),
    "negexpression": lambda node, arguments: negative(*arguments),
    "multiply": lambda node, arguments: multiply(*arguments),
    "divexpression": lambda node, arguments: _quotient(*arguments),
    "power": lambda node, arguments: power(arguments[0], float(node.p.value)),
    "log": lambda node, arguments: _logarithm(*arguments),
    "minimum": _in_pairs("minimum"),
    "maximum": _in_pairs("maximum"),
}


def has_kinks(curve: Curve) -> bool:
    return curve.operation in KINKS or any(map(has_kinks, curve.arguments))


def derivative(curve: Curve) -> Curve:
    """In the SINR. At a kink it is that of one side."""
    operation = curve.operation
    arguments = curve.arguments
    slopes = [derivative(argument) for argument in arguments]
    if not arguments:
        return ONE if curve == SINR else ZERO
    if operation == "add":
        return add(*slopes)
    if operation == "multiply":
        return add(*(multiply(*arguments[:i], slope, *arguments[i + 1 :]) for i, slope in enumerate(slopes)))
    if operation == "minimum":
        return Curve("if_less", (*arguments, *slopes))
    if operation == "maximum":
        return Curve("if_less", (*arguments, *reversed(slopes)))
    if operation == "if_less":
        return Curve("if_less", (*arguments[:2], *slopes[2:]))
    return multiply(_outer_derivative(curve), slopes[0])


def _outer_derivative(curve: Curve) -> Curve:
    (x,) = curve.arguments
    if curve.operation == "power":
        return multiply(number(curve.number), power(x, curve.number - 1))
    return {
        "exp": curve,
        "log": power(x, -1),
        "log1p": power(add(ONE, x), -1),
        "logistic": power(add(ONE, Curve("exp", (negative(x),))), -1),
        "entr": negative(add(ONE, Curve("log", (x,)))),
        "abs": Curve("if_less", (x, ZERO, number(-1), ONE)),
    }[curve.operation]


def apply(curve: Curve, sinr: Any, functions: dict[str, Callable[..., Any]]) -> Any:
    """The curve at ``sinr``, which may be anything with arithmetic. ``functions`` has the other operations."""
    if not curve.arguments:
        return sinr if curve == SINR else curve.number
    arguments = [apply(argument, sinr, functions) for argument in curve.arguments]
    if curve.operation == "add":
        return sum(arguments[1:], start=arguments[0])
    if curve.operation == "multiply":
        return math.prod(arguments[1:], start=arguments[0])
    if curve.operation == "power":
        return arguments[0] ** curve.number
    return functions[curve.operation](*arguments)


_IN_NUMPY: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "logistic": lambda x: np.logaddexp(0.0, x),
    "entr": lambda x: np.where(x == 0, 0.0, -x * np.log(x)),
    "abs": np.abs,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "if_less": lambda first, second, then, otherwise: np.where(first < second, then, otherwise),
}


def values(curve: Curve, sinr: Any) -> Array:
    """In the shape of ``sinr``. Outside the curve's domain they are NaN or infinite, without a warning."""
    sinr = np.asarray(sinr, dtype=np.float64)
    with np.errstate(all="ignore"):
        return np.asarray(apply(curve, sinr, _IN_NUMPY) + np.zeros(sinr.shape))


def in_cvxpy(curve: Curve, sinr: Any, typical: Array | None = None) -> Any:
    """The curve at the (N,) expression ``sinr``.

    With ``typical`` SINRs, each logarithm, power and kink is scaled entry by entry, so that its cone is near 1 there.
    """
    import cvxpy as cp

    if not curve.arguments:
        return sinr if curve == SINR else cp.Constant(curve.number)
    operation = curve.operation
    arguments = [in_cvxpy(argument, sinr, typical) for argument in curve.arguments]
    if operation == "add":
        return sum(arguments[1:], start=arguments[0])
    if operation == "multiply":
        return reduce(cp.multiply, arguments)
    if typical is None or operation not in ("log", "log1p", "power", "minimum", "maximum"):
        return cp.power(arguments[0], curve.number) if operation == "power" else getattr(cp, operation)(*arguments)

    if operation in KINKS:
        size = _size(values(curve, typical))
        return cp.multiply(size, getattr(cp, operation)(*(argument / size for argument in arguments)))
    size = _size(values(curve.arguments[0], typical))
    if operation == "power":
        return cp.multiply(size**curve.number, cp.power(arguments[0] / size, curve.number))
    if operation == "log":
        return cp.log(arguments[0] / size) + np.log(size)
    return cp.log((1 + arguments[0]) / (1 + size)) + np.log1p(size)


def _size(typical: Array) -> Array:
    return np.where(np.isfinite(typical) & (typical != 0), np.abs(typical), 1.0)


def in_pyomo(curve: Curve, sinr: Any, *, low_sinr: bool, kinks: dict[str, Callable[..., Any]]) -> Any:
    """The curve at the Pyomo expression ``sinr``. ``kinks`` has a smooth form for each of `KINKS` that occurs."""
    import pyomo.environ as pyo

    smooth = {
        "exp": pyo.exp,
        "log": pyo.log,
        "log1p": lambda x: log1p_in_pyomo(x, is_small=low_sinr),
        "logistic": lambda x: pyo.log(1 + pyo.exp(x)),
        "entr": lambda x: -x * pyo.log(x),
    }
    return apply(curve, sinr, smooth | kinks)


def log1p_in_pyomo(x: Any, *, is_small: bool) -> Any:
    """Pyomo has no ``log1p``, so for a small ``x`` it is ``2 atanh(x / (2 + x))``."""
    import pyomo.environ as pyo

    return 2 * pyo.atanh(x / (2 + x)) if is_small else pyo.log(1 + x)
