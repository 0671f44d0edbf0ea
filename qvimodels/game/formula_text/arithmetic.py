"""The operators of a formula. An operand is numbers or a CVXPY expression, and numbers stay numbers.

Each operator means what it does in NumPy. Among the CVXPY forms of that meaning, it picks one whose curvature CVXPY's
rules can tell. CVXPY is imported only once an operand is one of its expressions.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from qvimodels.game.formula_text.places import FormulaFault

LARGEST_EXPONENT = 1e6  # A packet's success rate has its bits as the exponent, and no packet is longer.
_DEFAULT_DENOMINATOR = 1024  # of the fraction by which CVXPY stands for an exponent


def is_numbers(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.ndarray)


def shape_of(value: Any) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def broadcast(*operands: Any) -> list[Any]:
    """The operands in one shape, by NumPy's rules. Scalars stay as they are."""
    shapes = [shape_of(each) for each in operands]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise FormulaFault(
            f"the shapes {listed} do not fit entry by entry. An array has one entry for each subchannel, or is "
            "indexed, as in weight[index]."
        ) from None
    return [each if shape_of(each) in ((), shape) else _stretched(each, shape) for each in operands]


def _stretched(value: Any, shape: tuple[int, ...]) -> Any:
    if is_numbers(value):
        return np.broadcast_to(value, shape)
    import cvxpy as cp

    if value.size == 1:
        return cp.multiply(np.ones(shape), cp.sum(value))
    matrix = value if value.ndim == 2 else cp.reshape(value, (1, value.size), order="F")
    if matrix.shape[0] != shape[0]:
        matrix = np.ones((shape[0], 1)) @ matrix
    if matrix.shape[1] != shape[1]:
        matrix = matrix @ np.ones((1, shape[1]))
    return matrix


def add(left: Any, right: Any) -> Any:
    return operator.add(*broadcast(left, right))


def subtract(left: Any, right: Any) -> Any:
    return operator.sub(*broadcast(left, right))


def multiply(left: Any, right: Any) -> Any:
    left, right = broadcast(left, right)
    if is_numbers(left) and is_numbers(right):
        return np.multiply(left, right)
    import cvxpy as cp

    if left is right:
        return cp.square(left)
    return cp.multiply(left, right)


def divide(dividend: Any, divisor: Any) -> Any:
    dividend, divisor = broadcast(dividend, divisor)
    if is_numbers(divisor):
        if not np.all(divisor):
            raise FormulaFault("this divides by zero.")
        return dividend / divisor
    import cvxpy as cp

    has_constant_dividend = is_numbers(dividend) or dividend.is_constant()
    if has_constant_dividend and not divisor.is_constant() and divisor.is_nonneg() and divisor.is_concave():
        return cp.multiply(dividend, cp.inv_pos(divisor))
    return dividend / divisor


def matrix_product(left: Any, right: Any) -> Any:
    left_shape = shape_of(left)
    right_shape = shape_of(right)
    if not left_shape or not right_shape or left_shape[-1] != right_shape[0]:
        raise FormulaFault(f"the shapes {left_shape} and {right_shape} have no matrix product. For a scalar, write *.")
    return left @ right


def raise_to(base: Any, exponent: Any) -> Any:
    if is_numbers(exponent):
        check_exponent(exponent)
        if is_numbers(base):
            return np.power(*broadcast(np.asarray(base, dtype=float), exponent))
        if np.ndim(exponent) == 0:
            return _constant_power(base, float(exponent))
    import cvxpy as cp

    if not is_numbers(base):
        return cp.exp(multiply(exponent, cp.log(base)))
    if np.any(np.less_equal(base, 0)):
        raise FormulaFault("the base must be positive where the exponent varies.")
    return cp.exp(multiply(np.log(base), exponent))


def check_exponent(exponent: Any) -> None:
    sizes = np.abs(exponent)
    if np.max(sizes) > LARGEST_EXPONENT:
        raise FormulaFault(f"the exponent is {np.max(sizes):g} in size, and the limit is {LARGEST_EXPONENT:g}.")


def _constant_power(base: Any, exponent: float) -> Any:
    import cvxpy as cp

    if exponent == 0:
        return np.ones(base.shape)
    if exponent == 1:
        return base
    if exponent.is_integer() and _would_lose_negative_bases(base, int(exponent)):
        if exponent < 0:
            return 1.0 / _constant_power(base, -exponent)
        even_part = _constant_power(cp.square(base), exponent // 2)
        return cp.multiply(base, even_part) if exponent % 2 else even_part
    # CVXPY would round a larger exponent, or a smaller one, to infinity or to zero.
    denominator = max(_DEFAULT_DENOMINATOR, math.ceil(abs(exponent)), math.ceil(1 / abs(exponent)))
    return cp.power(base, int(exponent) if exponent.is_integer() else exponent, denominator)


def _would_lose_negative_bases(base: Any, exponent: int) -> bool:
    """Whether CVXPY would call the power convex by keeping the base positive, as it does unless that is 2, 4, 8..."""
    if base.is_nonneg() or base.is_constant():
        return False
    if exponent < 0:
        return bool(base.is_concave())
    return exponent.bit_count() > 1 and bool(base.is_convex())


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": add,
    "-": subtract,
    "*": multiply,
    "/": divide,
    "@": matrix_product,
    "**": raise_to,
}
RELATIONS: dict[str, Callable[[Any, Any], Any]] = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
