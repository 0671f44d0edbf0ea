"""From a point of a line to a local peak that is no lower: the `sign_change` of the slope, guarded by the values.

The caller evaluates the function::

    climb = begin_climb(link, start, low, high)
    while not climb.search.done:
        climb = climb_on(climb, function(climb.search.point))
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.formulas.evaluation.interpreter import Sloped
from qvimodels.closed_form.formulas.evaluation.intervals import TINY, Interval
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.sign_change import ALL_DIGITS, SignChange, advance, begin
from qvimodels.compiler.jit import inner

# A point has left the hill if it is lower than the highest so far, and away from it, by more than these shares.
# Nearer to a peak, rounding decides which value is higher, and only the slope can be trusted.
_CLEARLY_LOWER = 1e-12
_CLEARLY_AWAY = 1e-6
_FIRST_STEP_FROM_SILENCE = 1e27  # times the link's least power: a thousandth of its lowest floor or its budget
_VANISHING = 0.5  # Over ten decades of power, a value that shrinks by this factor tends to 0,
_DIVERGING = 1.1  # and one that grows by this factor to infinity.
TEN_DECADES = 1e10


class Climb(NamedTuple):
    search: SignChange
    value: float  # at the last point
    highest_point: float
    highest_value: float


@inner
def begin_climb(link: ActiveLink, start: float, low: float, high: float) -> Climb:
    unit = _FIRST_STEP_FROM_SILENCE * link.state[0]["least_power"]
    return Climb(begin(start, low, high, unit, ALL_DIGITS), -math.inf, math.nan, -math.inf)


@inner
def climb_on(climb: Climb, here: Sloped) -> Climb:
    point = climb.search.point
    value = -math.inf if math.isnan(here.value) else here.value
    is_lower = value < climb.highest_value - _CLEARLY_LOWER * abs(climb.highest_value)
    is_away = abs(point - climb.highest_point) > _CLEARLY_AWAY * point
    direction = here.slope
    if is_lower and (is_away or value == -math.inf):
        back = math.copysign(math.inf, climb.highest_point - point)
        direction = direction if direction * back > 0.0 else back
    elif value == -math.inf or math.isnan(direction):  # Most often, the link lacks power or rate.
        direction = math.inf
    search = advance(climb.search, direction)
    if value > climb.highest_value:
        return Climb(search, value, point, value)
    return Climb(search, value, climb.highest_point, climb.highest_value)


@inner
def peak(climb: Climb) -> tuple[float, float]:
    """The point that was reached, and its value. If that is just outside the domain, the highest one inside."""
    if climb.value == -math.inf and climb.highest_value > -math.inf:
        return climb.highest_point, climb.highest_value
    return climb.search.point, climb.value


@inner
def slope_where_zero(link: ActiveLink, climb: Climb, slope: Interval) -> float:
    """What a climb takes for a slope that was computed as 0, given its enclosure at that point.

    One that has only underflowed keeps its sign. On a true plateau the link takes the least power; or in a
    certificate, it stays if it began there.
    """
    if slope.low >= 0.0 and slope.high > 0.0:
        return math.inf
    is_flat = slope.low == 0.0 and slope.high == 0.0
    if is_flat and link.state[0]["keeps_ties"] and climb.search.steps == 0:
        return 0.0
    return -math.inf if slope.high <= 0.0 else 0.0


@inner
def limit_in_silence(at_least_power: float, ten_decades_up: float) -> float:
    """The value that a formula tends to as the power vanishes, where it is 0/0."""
    if abs(at_least_power) <= max(_VANISHING * abs(ten_decades_up), TINY):
        return 0.0
    if abs(at_least_power) >= _DIVERGING * abs(ten_decades_up):
        return math.copysign(math.inf, at_least_power)
    return at_least_power
