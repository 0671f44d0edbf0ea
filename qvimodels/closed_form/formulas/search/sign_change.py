"""Where a function of a number from 0 up turns from positive to negative; or the end of its range that it points to.

It needs no derivative and allows jumps. From a guess it walks the way that the sign points, and once it has seen both
signs it takes secant steps with Brent's safeguards. The caller evaluates the function::

    search = begin(guess, low, high, unit, accuracy)
    while not search.done:
        search = advance(search, function(search.point))
"""

import math
from typing import NamedTuple

from qvimodels.compiler.jit import inner, routine

ALL_DIGITS = 4e-16  # the accuracy of two units in the last place
_FIRST_STEP = 1e-5  # of the guess: short, so that the secant is near the tangent, yet far above rounding
_GROWTH = 8.0  # of the steps, while the secant is of no help
_TOWARDS_ZERO = 1 / 16  # the factor on the upper end, while the lower one is 0
_WIDE = 4.0  # Ends with a greater ratio are bisected geometrically.
_NEGLIGIBLE = 1e-40  # of the unit
_MOST_STEPS = 400


class SignChange(NamedTuple):
    point: float  # to be evaluated next; once done, the last that was evaluated
    done: bool
    low: float
    high: float
    low_is_seen: bool  # whether the function was found positive there
    high_is_seen: bool  # or negative there
    last_point: float
    last_value: float
    earlier_step: float  # the length of the step before the last
    steps: int
    unit: float  # the first step from a guess of 0
    accuracy: float  # as a share of the answer


@inner
def begin(guess: float, low: float, high: float, unit: float, accuracy: float) -> SignChange:
    return SignChange(
        point=min(max(guess, low), high),
        done=False,
        low=low,
        high=high,
        low_is_seen=False,
        high_is_seen=False,
        last_point=math.nan,
        last_value=math.nan,
        earlier_step=math.inf,
        steps=0,
        unit=unit,
        accuracy=accuracy,
    )


@routine
def advance(search: SignChange, value: float) -> SignChange:
    """Take in the ``value`` at the point. An infinite one gives only the direction, and 0 or NaN ends the search."""
    point = search.point
    rises = value > 0.0
    low = point if rises else search.low
    high = search.high if rises else point
    low_is_seen = search.low_is_seen or rises
    high_is_seen = search.high_is_seen or not rises

    resolution = search.accuracy * point
    is_narrow = high - low <= 2.0 * resolution or high < _NEGLIGIBLE * search.unit
    is_bracketed = low_is_seen and high_is_seen
    done = not abs(value) > 0.0 or low >= high or (is_bracketed and is_narrow) or search.steps >= _MOST_STEPS

    last_step = abs(point - search.last_point)
    secant = (
        abs(value) * (point - search.last_point) / (search.last_value - value)
    )  # along the way that the sign points
    if not abs(value - search.last_value) < math.inf:
        secant = math.nan
    if done:
        following = point
    elif is_bracketed:
        length = max(secant, resolution)
        following = point + math.copysign(length, value)
        if not (secant >= 0.0 and low < following < high and length < 0.5 * search.earlier_step):
            following = _bisection(low, high)
    else:
        length = max(_walking_step(search, secant, last_step), resolution)
        following = min(max(point + math.copysign(length, value), low), high)
    return SignChange(
        point=following,
        done=done,
        low=low,
        high=high,
        low_is_seen=low_is_seen,
        high_is_seen=high_is_seen,
        last_point=point,
        last_value=value,
        earlier_step=last_step if search.low_is_seen and search.high_is_seen else math.inf,
        steps=search.steps + 1,
        unit=search.unit,
        accuracy=search.accuracy,
    )


@inner
def _walking_step(search: SignChange, secant: float, last_step: float) -> float:
    if search.steps == 0:
        return _FIRST_STEP * search.point or search.unit
    if not 0.0 < secant < math.inf:
        return _GROWTH * last_step
    is_creeping = search.steps > 1 and secant > 0.5 * last_step
    return max(secant, 0.5 * _GROWTH * last_step) if is_creeping else secant


@inner
def _bisection(low: float, high: float) -> float:
    return _TOWARDS_ZERO * high if low == 0.0 else middle(low, high)


@inner
def middle(low: float, high: float) -> float:
    """For ``low > 0``."""
    return math.sqrt(low) * math.sqrt(high) if high > _WIDE * low else 0.5 * (low + high)
