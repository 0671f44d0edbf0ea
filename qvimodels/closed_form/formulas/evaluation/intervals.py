"""Interval arithmetic, rounded outwards: the exact result for any operands within the intervals lies within its own.

Each end is moved outwards by a multiple of the last digit. Zero stays exact, but an underflow never passes for it.
No lower end is plus infinity and no upper end minus infinity, so no end is ever NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.compiler.jit import inner

LAST_DIGIT = 2.0**-52  # as a share of a number, at least one unit in its last place
TINY = 1e-300  # stands for whatever has underflowed
_HUGE = 1e308  # and this for whatever has overflowed
_LIBRARY_ERROR = 4 * LAST_DIGIT  # of exp, log and pow, which C libraries keep within one or two units


class Interval(NamedTuple):
    low: float
    high: float


@inner
def exactly(x: float) -> Interval:
    return Interval(min(x, _HUGE), max(x, -_HUGE))


@inner
def everything() -> Interval:
    return Interval(-math.inf, math.inf)


@inner
def _above(x: float, error: float) -> float:
    """An upper bound on a number that was computed as ``x``, within this share. A computed 0 must be exact."""
    return x * (1.0 + error) if x > 0.0 else max(x * (1.0 - error), -_HUGE)


@inner
def _above_nonzero(x: float, is_positive: bool, error: float) -> float:
    """The same for a number that is not 0, and may have underflowed."""
    if is_positive:
        return max(x * (1.0 + error), TINY)
    return _above(x, error) if x < -TINY else 0.0


@inner
def sum_above(x: float, y: float) -> float:
    return x + y if x == 0.0 or y == 0.0 else _above(x + y, LAST_DIGIT)


@inner
def product_above(x: float, y: float) -> float:
    """Zero times infinity is 0, since an infinite end is not a member."""
    if x == 0.0 or y == 0.0:
        return 0.0
    return _above_nonzero(x * y, (x > 0.0) == (y > 0.0), LAST_DIGIT)


@inner
def negated(x: Interval) -> Interval:
    return Interval(-x.high, -x.low)


@inner
def plus(x: Interval, y: Interval) -> Interval:
    return Interval(-sum_above(-x.low, -y.low), sum_above(x.high, y.high))


@inner
def _greatest_product(x: float, y: Interval) -> float:
    return product_above(x, y.high if x > 0.0 else y.low)


@inner
def scaled(x: Interval, factor: float) -> Interval:
    return Interval(-_greatest_product(-factor, x), _greatest_product(factor, x))


@inner
def times(x: Interval, y: Interval) -> Interval:
    if y.low == y.high:
        return scaled(x, y.low)
    return hull(scaled(x, y.low), scaled(x, y.high))


@inner
def hull(x: Interval, y: Interval) -> Interval:
    return Interval(min(x.low, y.low), max(x.high, y.high))


@inner
def reciprocal(x: Interval) -> Interval:
    """An end at 0 is approached from inside the interval."""
    if x.low <= 0.0 <= x.high and (x.low == 0.0) == (x.high == 0.0):
        return everything()
    is_positive = x.high > 0.0
    low = -math.inf if x.high == 0.0 else -_above_nonzero(-1.0 / x.high, not is_positive, LAST_DIGIT)
    high = math.inf if x.low == 0.0 else _above_nonzero(1.0 / x.low, is_positive, LAST_DIGIT)
    return Interval(low, high)


@inner
def _from_library(low: float, high: float) -> Interval:
    return Interval(-_above(-low, _LIBRARY_ERROR), _above(high, _LIBRARY_ERROR))


@inner
def _positive_from_library(low: float, high: float) -> Interval:
    return Interval(-_above_nonzero(-low, False, _LIBRARY_ERROR), _above_nonzero(high, True, _LIBRARY_ERROR))


@inner
def exp(x: Interval) -> Interval:
    return _positive_from_library(np.exp(x.low), np.exp(x.high))


@inner
def expm1(x: Interval) -> Interval:
    return _from_library(np.expm1(x.low), np.expm1(x.high))


@inner
def log(x: Interval) -> Interval:
    """For ``x >= 0``."""
    return _from_library(np.log(x.low), np.log(x.high))


@inner
def log1p(x: Interval) -> Interval:
    """For ``x >= -1``."""
    return _from_library(np.log1p(x.low), np.log1p(x.high))


@inner
def raised(x: Interval, exponent: float) -> Interval:
    """For ``x >= 0``."""
    if exponent < 0.0:
        return _positive_from_library(abs(x.high) ** exponent, abs(x.low) ** exponent)
    if x.high == 0.0:
        return x
    return _positive_from_library(x.low**exponent, x.high**exponent)


@inner
def raised_to_whole(x: Interval, exponent: float) -> Interval:
    """For a whole ``exponent`` from 1, and any ``x``."""
    of_positive = raised(Interval(max(x.low, 0.0), max(x.high, 0.0)), exponent)
    if x.low >= 0.0:
        return of_positive
    of_negative = raised(Interval(max(-x.high, 0.0), -x.low), exponent)
    if exponent % 2.0 == 1.0:
        of_negative = negated(of_negative)
    return of_negative if x.high <= 0.0 else hull(of_negative, of_positive)
