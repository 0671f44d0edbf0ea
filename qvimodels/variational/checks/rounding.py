"""How much of a computed value can be rounding, by a running error bound through each operation.

The *magnitude* of a given number is its absolute value, and that of ``y = op(u, v)`` is::

    magnitude(y) = |dy/du| magnitude(u) + |dy/dv| magnitude(v) + |y|

To first order, the rounding error of ``y`` is at most 1.1e-16 times its magnitude. So a residual measured against its
magnitude does not depend on any unit.
"""

import math
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.arrays import Mask

# Relative to a magnitude. One evaluation is off by 1.1e-16 at most, and a Newton step inherits a few such errors.
ROUNDING = 2e-15
UNDERFLOW = 1e-290  # Below this a number is about to lose digits.
_NEAR_SINGULARITY = 1e-3  # A function whose relative error would exceed this is taken to be at a zero or a pole.

# The fields of `Evaluation`, for one value. It is a plain tuple because one is made for every operation.
_Operand = tuple[float, float, float]
_EXACT_ZERO: _Operand = (0.0, 0.0, 1.0)


class Evaluation(NamedTuple):
    """Computed values, each with the measures of its rounding."""

    value: Array
    magnitude: Array  # 0 where it would not be finite
    least_share: Array  # the smallest term that went into the value, over the magnitude

    def select(self, index: slice | Mask) -> "Evaluation":
        return Evaluation(self.value[index], self.magnitude[index], self.least_share[index])


def evaluate_kkt(instance: Instance, x: Array, multipliers: Array) -> Evaluation:
    """(columns + rows + 1,): the Lagrangian's gradient, the bodies and the cost."""
    inputs = [[_given(entry) for entry in vector.tolist()] for vector in (x, instance.constants, multipliers)]
    operands = instance.program.kkt_operations.run(inputs, _given, _apply)
    value, magnitude, least_share = np.array(operands).reshape(-1, 3).T
    return Evaluation(value, np.where(np.isfinite(magnitude), magnitude, 0.0), np.nan_to_num(least_share))


def _given(value: float) -> _Operand:
    return value, abs(value), 1.0


def _apply(code: int, left: _Operand, right: _Operand = _EXACT_ZERO) -> _Operand:
    if code == ca.OP_ADD:
        return _sum(left, right, 1.0)
    if code == ca.OP_SUB:
        return _sum(left, right, -1.0)
    if code == ca.OP_MUL:
        return _product(left, right)
    if code == ca.OP_DIV:
        return _product(left, _function(ca.OP_INV, right, 0.0))
    left_value, _, _ = left
    right_value, _, _ = right
    if code in (ca.OP_EQ, ca.OP_LT, ca.OP_NOT):
        truth, _ = _value_and_slope(code, left_value, right_value)
        return truth, 0.0, 1.0
    if code == ca.OP_IF_ELSE_ZERO:
        return right if left_value else _EXACT_ZERO
    return _function(code, left, right_value)


def _sum(left: _Operand, right: _Operand, sign: float) -> _Operand:
    """``left + sign * right``."""
    left_value, left_magnitude, left_share = left
    right_value, right_magnitude, right_share = right
    value = left_value + sign * right_value
    magnitude = left_magnitude + right_magnitude + abs(value)
    if left_magnitude:
        left_share = left_share * left_magnitude / magnitude
    if right_magnitude:
        right_share = right_share * right_magnitude / magnitude
    return value, magnitude, min(left_share, right_share)


def _product(left: _Operand, right: _Operand) -> _Operand:
    if _EXACT_ZERO in (left, right):  # It switches the other factor off.
        return _EXACT_ZERO
    left_value, left_magnitude, left_share = left
    right_value, right_magnitude, right_share = right
    value = left_value * right_value
    magnitude = left_magnitude * abs(right_value) + right_magnitude * abs(left_value) + abs(value)
    underflowed = left_value and right_value and abs(value) < UNDERFLOW
    return value, magnitude, 0.0 if underflowed else min(left_share, right_share)


def _function(code: int, argument: _Operand, exponent: float) -> _Operand:
    """A function of one argument. Only a power reads the ``exponent``, which counts as exact."""
    at, magnitude, least_share = argument
    value, slope = _value_and_slope(code, at, exponent)
    if not magnitude:
        return value, abs(value), least_share
    if slope * magnitude * ROUNDING > _NEAR_SINGULARITY * abs(value):
        # The argument's rounding reaches a zero or a pole, and a pole's steep slope would excuse any value.
        for shift in (-ROUNDING, ROUNDING):
            _, slope_beside = _value_and_slope(code, at + shift * magnitude, exponent)
            slope = min(slope, slope_beside)
    inherited = slope * magnitude
    if at:  # A function that has levelled off, as tanh(40) and exp(-800) have, hides its argument.
        argument_share = inherited / (inherited + abs(value)) if inherited > UNDERFLOW else 0.0
        least_share = min(least_share, argument_share)
    return value, inherited + abs(value), least_share


def _value_and_slope(code: int, first: float, second: float) -> tuple[float, float]:
    """One of CasADi's operations: its value, and the absolute value of its derivative in the first operand."""
    value, slope = _scalar_function(code)([first, second]).nonzeros()
    return value, math.fabs(slope)


@cache
def _scalar_function(code: int) -> ca.Function:
    operands = ca.SX.sym("u", 2)
    if code in (ca.OP_POW, ca.OP_CONSTPOW, ca.OP_EQ, ca.OP_LT):
        value = ca.SX.binary(code, operands[0], operands[1])
    else:
        value = ca.SX.unary(code, operands[0])
    return ca.Function("f", [operands], [ca.densify(ca.vertcat(value, ca.gradient(value, operands)[0]))])
