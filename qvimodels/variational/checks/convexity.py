"""Whether a program is convex within its bounds, by the rules of composition. A convex one may go unrecognised.

A curvature is the set of the signs that an expression's second derivative may take. So that of a sum is the union,
and ``curvature <= _CONVEX`` means convex or affine.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from qvimodels.variational.checks.rounding import ROUNDING
from qvimodels.variational.instance import Instance

_Curvature = set[int]
_AFFINE: _Curvature = set()
_CONVEX = {1}
_CONCAVE = {-1}
_UNKNOWN = {1, -1}


class _IncreasingFunction(NamedTuple):
    evaluate: Callable[[float], float]
    curvature: _Curvature
    least_argument: float = -math.inf  # from which on it has that curvature


_INCREASING_FUNCTIONS = {
    ca.OP_EXP: _IncreasingFunction(np.exp, _CONVEX),
    ca.OP_LOG: _IncreasingFunction(lambda argument: np.log(np.maximum(argument, 0.0)), _CONCAVE),
    ca.OP_TANH: _IncreasingFunction(np.tanh, _CONCAVE, least_argument=0.0),
    ca.OP_ATAN: _IncreasingFunction(np.arctan, _CONCAVE, least_argument=0.0),
}
_FIXED_FACTORS = {ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0}
_FIXED_EXPONENTS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}


class _Shape(NamedTuple):
    """What is known of an expression: it is a polynomial of degree 2 at most, plus a rest, within a range."""

    polynomial: dict[tuple[int, ...], float]  # the coefficient of each product of variables, by their columns
    rest: _Curvature  # _AFFINE if there is no rest
    low: float = -math.inf
    high: float = math.inf
    logarithm_of: "_Shape | None" = None

    @property
    def degree(self) -> float:
        return math.inf if self.rest else max(map(len, self.polynomial), default=0)

    @property
    def constant(self) -> float:
        return self.polynomial.get((), 0.0)


class _AffineRelation(NamedTuple):
    slope: float
    offset: float


_ZERO = _Shape({(): 0.0}, _AFFINE, low=0.0, high=0.0)
_ANY_SHAPE = _Shape({}, _UNKNOWN)


def is_convex(instance: Instance) -> bool:
    """Whether the cost and each body with an upper bound are convex, and each body with a lower bound is concave."""
    variables = [
        _Shape({(column,): 1.0}, _AFFINE, low=lower, high=upper)
        for column, (lower, upper) in enumerate(zip(*instance.bounds, strict=True))
    ]
    constants = [_number(value) for value in instance.constants.tolist()]
    with np.errstate(all="ignore"):
        shapes = instance.program.value_operations.run([variables, constants], _number, _apply)
        *bodies, cost = map(_curvature, shapes)
    return cost <= _CONVEX and all(
        (body <= _CONVEX or high == math.inf) and (body <= _CONCAVE or low == -math.inf)
        for body, low, high in zip(bodies, *instance.row_bounds, strict=True)
    )


def _curvature(shape: _Shape) -> _Curvature:
    """That of the rest, with the signs of the eigenvalues of the polynomial's Hessian.

    The Hessian of n variables is first scaled by its diagonal, so that no variable's unit decides. An eigenvalue then
    counts if ``|eigenvalue| > ROUNDING * n**2``.
    """
    quadratic = {product: value for product, value in shape.polynomial.items() if len(product) == 2 and value}
    if all(i == j for i, j in quadratic):
        return shape.rest | {1 if value > 0 else -1 for value in quadratic.values()}
    variables, positions = np.unique(list(quadratic), return_inverse=True)
    rows, columns = positions.reshape(-1, 2).T
    triangle = np.zeros((len(variables), len(variables)))
    triangle[rows, columns] = list(quadratic.values())
    sizes = np.sqrt(np.abs(triangle.diagonal()))
    if not (sizes.all() and np.isfinite(triangle).all()):
        return _UNKNOWN
    eigenvalues = np.linalg.eigvalsh((triangle + triangle.T) / np.outer(sizes, sizes))
    significant = eigenvalues[np.abs(eigenvalues) > ROUNDING * len(variables) ** 2]
    return shape.rest | set(np.sign(significant).astype(int).tolist())


def _negated(curvature: _Curvature) -> _Curvature:
    return {-sign for sign in curvature}


def _number(value: float) -> _Shape:
    return _Shape({(): value}, _AFFINE, low=value, high=value)


def _apply(code: int, first: _Shape, second: _Shape = _ZERO) -> _Shape:
    if first.degree == second.degree == 0:
        return _number(float(ca.DM.binary(code, ca.DM(first.constant), ca.DM(second.constant))))
    if code == ca.OP_ADD:
        return _sum(first, second)
    if code == ca.OP_SUB:
        return _sum(first, _scaled(second, -1.0))
    if code == ca.OP_MUL:
        return _product(first, second)
    if code == ca.OP_DIV:
        return _quotient(first, second)
    if code in _FIXED_FACTORS:
        return _scaled(first, _FIXED_FACTORS[code])
    if code in _FIXED_EXPONENTS:
        return _power(first, _FIXED_EXPONENTS[code])
    if code in (ca.OP_POW, ca.OP_CONSTPOW) and second.degree == 0:
        return _power(first, second.constant)
    if code in _INCREASING_FUNCTIONS:
        return _increasing_function(code, first)
    return _ANY_SHAPE


def _increasing_function(code: int, argument: _Shape) -> _Shape:
    """An increasing convex function of a convex argument is convex, and likewise for concave."""
    function = _INCREASING_FUNCTIONS[code]
    if not argument.low >= function.least_argument:
        return _ANY_SHAPE
    return _Shape(
        polynomial={},
        rest=function.curvature | _curvature(argument),
        low=function.evaluate(argument.low),
        high=function.evaluate(argument.high),
        logarithm_of=argument if code == ca.OP_LOG else None,
    )


def _sum(first: _Shape, second: _Shape) -> _Shape:
    polynomial = dict(first.polynomial)
    for product, value in second.polynomial.items():
        polynomial[product] = polynomial.get(product, 0.0) + value
    return _Shape(polynomial, first.rest | second.rest, low=first.low + second.low, high=first.high + second.high)


def _scaled(shape: _Shape, factor: float) -> _Shape:
    if not factor:
        return _ZERO
    polynomial = {product: factor * value for product, value in shape.polynomial.items()}
    rest = shape.rest if factor > 0 else _negated(shape.rest)
    low, high = sorted((factor * shape.low, factor * shape.high))
    return _Shape(polynomial, rest, low=low, high=high)


def _product(first: _Shape, second: _Shape) -> _Shape:
    """Known are a constant times anything, two affine factors, and ``(a t + b) log t``."""
    if first.degree > second.degree:
        first, second = second, first
    if first.degree == 0:
        return _scaled(second, first.constant)
    if second.degree == 1:
        return _product_of_affine(first, second)
    relation = _affine_relation(first, second.logarithm_of) if second.logarithm_of else None
    if relation is None:
        return _ANY_SHAPE
    t_log_t = _Shape({}, _CONVEX)
    return _sum(_scaled(t_log_t, relation.slope), _scaled(second, relation.offset))


def _product_of_affine(first: _Shape, second: _Shape) -> _Shape:
    polynomial: dict[tuple[int, ...], float] = defaultdict(float)
    for first_variables, first_value in first.polynomial.items():
        for second_variables, second_value in second.polynomial.items():
            polynomial[tuple(sorted(first_variables + second_variables))] += first_value * second_value
    return _Shape(polynomial, _AFFINE, low=0.0 if first.low >= 0 and second.low >= 0 else -math.inf)


def _quotient(numerator: _Shape, denominator: _Shape) -> _Shape:
    """``(a t + b) / t`` is ``a + b / t``. Any other quotient is a product with the inverse."""
    inverse = _apply(ca.OP_INV, denominator)
    relation = _affine_relation(numerator, denominator)
    if relation is None:
        return _product(numerator, inverse)
    return _sum(_number(relation.slope), _scaled(inverse, relation.offset))


def _affine_relation(shape: _Shape, other: _Shape) -> _AffineRelation | None:
    """``shape = slope * other + offset``, if both are affine and each coefficient agrees to `ROUNDING` of itself."""
    if not shape.degree == other.degree == 1:
        return None
    variables = (shape.polynomial.keys() | other.polynomial.keys()) - {()}
    ours = np.array([shape.polynomial.get(variable, 0.0) for variable in variables])
    theirs = np.array([other.polynomial.get(variable, 0.0) for variable in variables])
    slope = float(ours @ theirs / (theirs @ theirs))
    if not np.allclose(ours, slope * theirs, rtol=ROUNDING, atol=0.0):
        return None
    return _AffineRelation(slope, offset=shape.constant - slope * other.constant)


def _power(base: _Shape, exponent: float) -> _Shape:
    """For ``t >= 0``, ``t ** p`` is concave if ``0 < p < 1`` and else convex. It increases if ``p > 0``."""
    if exponent == 0:
        return _number(1.0)
    if exponent == 1:
        return base
    if exponent == 2 and base.degree == 1:
        return _product(base, base)._replace(low=0.0)
    inner = _curvature(base)
    is_root = 0 < exponent < 1
    # A fractional power has no value below 0, so its base need not be known to stay above.
    if base.low >= 0 or is_root or (inner == _AFFINE and exponent % 1):
        outer = _CONCAVE if is_root else _CONVEX
        inherited = inner if exponent > 0 else _negated(inner)
        low, high = sorted(np.maximum([base.low, base.high], 0.0) ** exponent)
        return _Shape({}, outer | inherited, low=low, high=high)
    if inner == _AFFINE and exponent > 0 and exponent % 2 == 0:
        return _Shape({}, _CONVEX, low=0.0)
    return _ANY_SHAPE
