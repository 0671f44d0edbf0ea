"""Whether a program is known to be convex within its bounds, by the rules of composition. It may be so unknown."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from qvimodels.variational.checks.rounding import ROUNDING
from qvimodels.variational.instance import Instance

_CONVEX, _CONCAVE, _AFFINE, _UNKNOWN = {1}, {-1}, set[int](), {1, -1}  # the signs that a curvature may take
_POWERS = {ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}
# Increasing functions: their curvature, and the least argument from which it holds.
_INCREASING: dict[int, tuple[Callable[[float], float], set[int], float]] = {
    ca.OP_EXP: (np.exp, _CONVEX, -math.inf),
    ca.OP_LOG: (lambda at: np.log(np.maximum(at, 0.0)), _CONCAVE, -math.inf),
    ca.OP_TANH: (np.tanh, _CONCAVE, 0.0),
    ca.OP_ATAN: (np.arctan, _CONCAVE, 0.0),
}


class _Form(NamedTuple):
    """A polynomial of degree 2 at most, plus a rest. Its values lie between ``low`` and ``high``."""

    polynomial: dict[tuple[int, ...], float]  # the coefficient of each product of variables
    rest: set[int]  # the signs of its curvature; none if there is no rest
    low: float = -math.inf
    high: float = math.inf
    logarithm_of: "_Form | None" = None

    @property
    def degree(self) -> float:
        return math.inf if self.rest else max(map(len, self.polynomial), default=0)

    @property
    def constant(self) -> float:
        return self.polynomial.get((), 0.0)


def is_convex(instance: Instance) -> bool:
    (lower, upper), (low, high) = instance.bounds, instance.row_bounds
    variables = [_Form({(j,): 1.0}, _AFFINE, *ends) for j, ends in enumerate(zip(lower, upper, strict=True))]
    constants = [_number(each) for each in instance.constants.tolist()]
    with np.errstate(all="ignore"):
        *rows, cost = map(_curvature, instance.program.values_only.run([variables, constants], _number, _apply))
    return cost <= _CONVEX and all(
        (row <= _CONVEX or above == math.inf) and (row <= _CONCAVE or below == -math.inf)
        for row, below, above in zip(rows, low, high, strict=True)
    )


def _number(value: float) -> _Form:
    return _Form({(): value}, _AFFINE, value, value)


def _curvature(form: _Form) -> set[int]:
    squares = {pair: value for pair, value in form.polynomial.items() if len(pair) == 2 and value}
    if all(i == j for i, j in squares):
        return form.rest | {1 if value > 0 else -1 for value in squares.values()}
    used, places = np.unique(list(squares), return_inverse=True)
    hessian = np.zeros((len(used), len(used)))
    hessian[*places.reshape(-1, 2).T] = list(squares.values())
    sizes = np.sqrt(np.abs(hessian.diagonal()))  # With a unit diagonal, no variable's unit decides.
    if not (sizes.all() and np.isfinite(hessian).all()):
        return _UNKNOWN
    eigenvalues = np.linalg.eigvalsh((hessian + hessian.T) / np.outer(sizes, sizes))
    return form.rest | set(np.sign(eigenvalues[np.abs(eigenvalues) > ROUNDING * len(used) ** 2]).astype(int).tolist())


def _apply(code: int, first: _Form, second: _Form = _number(0.0)) -> _Form:  # noqa: B008
    if first.degree == second.degree == 0:
        operands = ca.DM(first.constant), ca.DM(second.constant)
        return _number(float(ca.DM.binary(code, *operands)))
    if code in (ca.OP_ADD, ca.OP_SUB):
        return _sum(first, _scaled(second, 1.0 if code == ca.OP_ADD else -1.0))
    if code in (ca.OP_NEG, ca.OP_TWICE):
        return _scaled(first, -1.0 if code == ca.OP_NEG else 2.0)
    if code == ca.OP_MUL:
        return _product(first, second)
    if code == ca.OP_DIV:
        return _quotient(first, second)
    if code == ca.OP_SQ:
        return _power(first, 2.0)
    if code in _POWERS or (code in (ca.OP_POW, ca.OP_CONSTPOW) and second.degree == 0):
        return _power(first, _POWERS.get(code, second.constant))
    if code in _INCREASING and first.low >= _INCREASING[code][2]:
        function, curvature, _ = _INCREASING[code]
        logarithm_of = first if code == ca.OP_LOG else None
        return _Form({}, curvature | _curvature(first), function(first.low), function(first.high), logarithm_of)
    return _Form({}, _UNKNOWN)


def _sum(first: _Form, second: _Form) -> _Form:
    polynomial = dict(first.polynomial)
    for product, value in second.polynomial.items():
        polynomial[product] = polynomial.get(product, 0.0) + value
    return _Form(polynomial, first.rest | second.rest, first.low + second.low, first.high + second.high)


def _scaled(form: _Form, factor: float) -> _Form:
    if not factor:
        return _number(0.0)
    polynomial = {product: factor * value for product, value in form.polynomial.items()}
    rest = form.rest if factor > 0 else {-sign for sign in form.rest}
    low, high = sorted((factor * form.low, factor * form.high))
    return _Form(polynomial, rest, low, high)


def _product(first: _Form, second: _Form) -> _Form:
    first, second = sorted((first, second), key=lambda form: form.degree)
    if first.degree == 0:
        return _scaled(second, first.constant)
    if second.degree == 1:
        polynomial = defaultdict[tuple[int, ...], float](float)
        for ours, a in first.polynomial.items():
            for theirs, b in second.polynomial.items():
                polynomial[tuple(sorted(ours + theirs))] += a * b
        return _Form(polynomial, _AFFINE, 0.0 if first.low >= 0 and second.low >= 0 else -math.inf)
    if second.logarithm_of and (line := _as_line(first, second.logarithm_of)):  # t log t is convex.
        return _sum(_scaled(_Form({}, _CONVEX), line[0]), _scaled(second, line[1]))
    return _Form({}, _UNKNOWN)


def _quotient(above: _Form, below: _Form) -> _Form:
    inverse = _apply(ca.OP_INV, below)
    if line := _as_line(above, below):
        return _sum(_number(line[0]), _scaled(inverse, line[1]))
    return _product(above, inverse)


def _as_line(form: _Form, other: _Form) -> tuple[float, float] | None:
    """The a and b with ``form = a * other + b``, if both are affine and there are any."""
    if not form.degree == other.degree == 1:
        return None
    variables = (form.polynomial.keys() | other.polynomial.keys()) - {()}
    ours, theirs = (np.array([each.polynomial.get(key, 0.0) for key in variables]) for each in (form, other))
    slope = float(ours @ theirs / (theirs @ theirs))
    parallel = np.allclose(ours, slope * theirs, rtol=ROUNDING, atol=0.0)
    return (slope, form.constant - slope * other.constant) if parallel else None


def _power(base: _Form, exponent: float) -> _Form:
    if exponent in (0.0, 1.0):
        return base if exponent else _number(1.0)
    if exponent == 2 and base.degree == 1:
        return _product(base, base)._replace(low=0.0)
    inner, concave = _curvature(base), 0 < exponent < 1
    if base.low >= 0 or concave or (not inner and exponent % 1):  # A fractional power has no value below 0.
        inner = inner if exponent > 0 else {-sign for sign in inner}
        ends = np.maximum([base.low, base.high], 0.0) ** exponent
        return _Form({}, inner | (_CONCAVE if concave else _CONVEX), *sorted(ends))
    if not inner and exponent > 0 and exponent % 2 == 0:
        return _Form({}, _CONVEX, 0.0)
    return _Form({}, _UNKNOWN)
