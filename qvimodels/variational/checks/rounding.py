"""How much of a computed value can be rounding, by a running error bound through each operation."""

import math
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.translation.functions import Operations

# Of a value's terms. One evaluation is off by 1.1e-16 of them at most, and a Newton step inherits a few such errors.
ROUNDING = 2e-15
UNDERFLOW = 1e-290  # Below this a number is about to lose digits.
_Number = tuple[float, float, float]  # the fields of `Evaluation`, for one value


class Evaluation(NamedTuple):
    value: Array
    terms: Array  # the sum of the sizes of all that went into it, each times the value's slope in it
    least: Array  # the share of ``terms`` that the smallest of them has


def evaluate(operations: Operations, *inputs: Array) -> Evaluation:
    numbers = operations.run([[_given(each) for each in vector.tolist()] for vector in inputs], _given, _apply)
    value, terms, least = np.array(numbers).reshape(-1, 3).T
    return Evaluation(value, np.where(np.isfinite(terms), terms, 0.0), np.nan_to_num(least))


def _given(value: float) -> _Number:
    return value, abs(value), 1.0


def _apply(code: int, first: _Number, second: _Number = (0.0, 0.0, 1.0)) -> _Number:
    if code == ca.OP_ADD:
        return _sum(first[0] + second[0], first, second)
    if code == ca.OP_SUB:
        return _sum(first[0] - second[0], first, second)
    if code == ca.OP_MUL:
        return _product(first, second)
    if code == ca.OP_DIV:
        return _product(first, _function(ca.OP_INV, second, _given(0.0)))
    if code in (ca.OP_EQ, ca.OP_LT, ca.OP_NOT):
        return _with_slopes(code, first[0], second[0])[0], 0.0, 1.0
    if code == ca.OP_IF_ELSE_ZERO:
        return second if first[0] else _given(0.0)
    return _function(code, first, second)


def _sum(value: float, first: _Number, second: _Number) -> _Number:
    terms = first[1] + second[1] + abs(value)
    shares = [least * own / terms if own else least for _, own, least in (first, second)]
    return value, terms, min(shares)


def _product(first: _Number, second: _Number) -> _Number:
    if (0.0, 0.0, 1.0) in (first, second):  # An exact zero switches the other factor off.
        return _given(0.0)
    value = first[0] * second[0]
    terms = first[1] * abs(second[0]) + second[1] * abs(first[0]) + abs(value)
    vanished = first[0] and second[0] and abs(value) < UNDERFLOW
    return value, terms, 0.0 if vanished else min(first[2], second[2])


def _function(code: int, argument: _Number, exponent: _Number) -> _Number:
    at, terms, least = argument
    value, slope = _with_slopes(code, at, exponent[0])
    if not terms:
        return value, abs(value), least
    if slope * terms * ROUNDING > 1e-3 * abs(value):
        # The argument's rounding reaches a zero or a pole, and a pole's steep slope would excuse any value.
        for side in -ROUNDING, ROUNDING:
            slope = min(slope, _with_slopes(code, at + side * terms, exponent[0])[1])
    passed_on = slope * terms
    if at:  # A function that has levelled off, as tanh(40) and exp(-800) have, hides its argument.
        least = min(least, passed_on / (passed_on + abs(value)) if passed_on > UNDERFLOW else 0.0)
    return value, passed_on + abs(value), least


def _with_slopes(code: int, argument: float, exponent: float) -> tuple[float, float]:
    """One of CasADi's operations: its value, and the size of its slope in the first operand."""
    value, slope = _scalar_function(code)([argument, exponent]).nonzeros()
    return value, math.fabs(slope)


@cache
def _scalar_function(code: int) -> ca.Function:
    operands = ca.SX.sym("u", 2)
    if code in (ca.OP_POW, ca.OP_CONSTPOW, ca.OP_EQ, ca.OP_LT):
        value = ca.SX.binary(code, operands[0], operands[1])
    else:
        value = ca.SX.unary(code, operands[0])
    return ca.Function("f", [operands], [ca.densify(ca.vertcat(value, ca.gradient(value, operands)[0]))])
