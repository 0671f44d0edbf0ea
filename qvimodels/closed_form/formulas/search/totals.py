"""A utility ``u(R, S)`` of the rate and the total power, along the waterfillings: ``S -> u(R*(S), S)``.

``R*(S)`` is the highest rate that a total S gives. Since u does not fall as R rises, no other allocation does better.
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.evaluation.interpreter import Enclosure, Sloped, enclose, enclosure_in, section
from qvimodels.closed_form.formulas.evaluation.intervals import (
    LAST_DIGIT,
    Interval,
    everything,
    exactly,
    plus,
    product_above,
    scaled,
    sum_above,
)
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.climb import (
    TEN_DECADES,
    begin_climb,
    climb_on,
    limit_in_silence,
    peak,
    slope_where_zero,
)
from qvimodels.closed_form.formulas.search.multipliers import Ranges, copy, keep_budget, of_totals, rate_of
from qvimodels.closed_form.formulas.search.sign_change import ALL_DIGITS, advance, begin
from qvimodels.closed_form.formulas.search.terms import (
    in_silence,
    is_indeterminate,
    only_rate,
    term_at,
    term_over,
    undefined,
)
from qvimodels.closed_form.waterfilling.link import Subchannels, link_rate, link_total, rate_maximiser
from qvimodels.closed_form.waterfilling.subchannel import level_at, phi_on
from qvimodels.closed_form.waterfilling.water_level import EXACT, waterfill_link
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

_FORMULA_ERROR = 16 * LAST_DIGIT  # of a subchannel's rate or its slope in closed form, which take under ten operations
_BESIDE = 1e-14  # A rate formula's slopes are taken this share to either side of a power, which may sit on a kink.


class Tangent(NamedTuple):
    """No allocation with the total S has a rate above ``rate.high + slope * (S - total)``, in nats."""

    total: float
    rate: Interval  # Its width is the rounding.
    slope: float


@inner
def most_total(link: ActiveLink) -> float:
    return min(link.state[0]["budget"], link_total(link.high))


@routine
def waterfill(link: ActiveLink, total: float) -> Sloped:
    """``R*(total)`` and its slope. The allocation is left in the link's memory, as ``waterfilling``."""
    power = link.memory.waterfilling
    remembered = link.multipliers[link.state[0]["index"]]
    if total == 0.0:
        power.fill(0.0)
        steepest = 0.0
        for n in range(len(power)):
            if link.high[n] > 0.0:
                steepest = max(steepest, term_at(link, n, only_rate(), 0.0).slope)
        return Sloped(rate_of(link, power), steepest)

    if link.tape.has_rate_formula:
        copy(link.memory.seed, power)
        slope = keep_budget(link, only_rate(), Ranges(link.low, link.high, link.memory.seed, False), total, power)
    else:
        subchannels = Subchannels(link.floor, link.mask, link.phi)
        remembered["level"] = waterfill_link(subchannels, rate_maximiser(total), remembered["level"], EXACT, power)
        link.state[0]["work"] += len(power)
        slope = _slope_of_the_last_watt(link, total, power)
    if slope == 0.0 and link_total(power) < total:
        _spend_the_rest(link, total, power)
    return Sloped(rate_of(link, power) if link.tape.has_rate_formula else link_rate(link.floor, link.phi, power), slope)


@inner
def _slope_of_the_last_watt(link: ActiveLink, total: float, power: Array) -> float:
    """One over the highest level of a subchannel in use. Between two masks, the water level itself is not unique.

    It is 0 for a ``total`` beyond all that the masks allow where there is a direct gain.
    """
    level = 0.0
    useful = 0.0
    has_dead_room = False
    for n in range(len(power)):
        if power[n] > 0.0:
            level = max(level, level_at(link.floor[n], phi_on(link.phi, n), power[n]))
        if link.floor[n] < math.inf:
            useful += link.high[n]
        else:
            has_dead_room |= link.high[n] > 0.0
    return 0.0 if has_dead_room and total > useful else 1.0 / level


@inner
def _spend_the_rest(link: ActiveLink, total: float, power: Array) -> None:
    spent = link_total(power)
    share = min((total - spent) / (link_total(link.high) - spent), 1.0)
    for n in range(len(power)):
        power[n] = min(power[n] + share * (link.high[n] - power[n]), link.high[n])


@routine
def least_total(link: ActiveLink) -> float:
    """The total that just gives the link's minimum rate, which must be within reach."""
    min_rate = link.state[0]["min_rate"]
    most = most_total(link)
    search = begin(most, 0.0, most, most, ALL_DIGITS)
    least = most
    while not search.done:
        lack = min_rate - waterfill(link, search.point).value
        if lack <= 0.0:
            least = search.point
        search = advance(search, lack)
    return least


@routine
def _evaluated(link: ActiveLink, total: float) -> Sloped:
    return of_totals(link, Sloped(total, 1.0), waterfill(link, total))


@routine
def total_at(link: ActiveLink, total: float) -> Sloped:
    """In silence, what is 0/0 is replaced by its limit."""
    here = _evaluated(link, total)
    if total > 0.0 or not is_indeterminate(here):
        return here
    least = link.state[0]["least_power"]
    nearest = _evaluated(link, least)
    if not math.isnan(here.value):
        return Sloped(here.value, nearest.slope)
    return Sloped(limit_in_silence(nearest.value, _evaluated(link, TEN_DECADES * least).value), nearest.slope)


@routine
def climb_total(link: ActiveLink, start: float, low: float, high: float) -> tuple[float, float]:
    """The local peak in ``[low, high]`` that ``start`` leads to, and its value."""
    climb = begin_climb(link, start, low, high)
    while not climb.search.done:
        total = climb.search.point
        here = total_at(link, total)
        if here.slope == 0.0:
            rate = waterfill(link, total)
            at_point = totals_over(
                link, Enclosure(exactly(total), exactly(1.0)), Enclosure(exactly(rate.value), exactly(rate.slope))
            )
            here = Sloped(here.value, slope_where_zero(link, climb, at_point.slope))
        climb = climb_on(climb, here)
    return peak(climb)


@routine
def totals_over(link: ActiveLink, total: Enclosure, rate: Enclosure) -> Enclosure:
    """``u(R, S)`` over intervals. Where it is defined on none of them, the value is minus infinity."""
    own = section(link, tape.OF_TOTALS)
    if not enclose(link, own["start"], own["end"], total, rate):
        return undefined()
    return enclosure_in(link, own["numerator"])


@routine
def tangent_at(link: ActiveLink, total: float, most: float) -> Tangent:
    """A line above ``R*`` for the totals up to ``most``. It holds however few digits the waterfilling has.

    For any slope, ``R - slope * S`` is at most the sum over the subchannels of the highest ``r(p) - slope * p``. Each
    of those is concave, so it lies below its own tangent at the waterfilling.
    """
    slope = waterfill(link, total).slope * (1.0 + 2 * _FORMULA_ERROR)
    power = link.memory.waterfilling
    rate = exactly(0.0)
    rise = 0.0  # what the powers could add by moving
    spent = exactly(0.0)
    for n in range(len(power)):
        sent = power[n]
        if link.high[n] == 0.0 and not link.tape.has_rate_formula:
            continue
        own_rate, slope_right, slope_left, lowest = _rate_near(link, n, sent)
        rate = plus(rate, own_rate)
        spent = plus(spent, exactly(lowest))
        rise += product_above(max(slope_right - slope, 0.0), max(min(link.high[n], most) - lowest, 0.0))
        rise += product_above(max(slope - slope_left, 0.0), lowest)
    unspent = sum_above(total, -spent.low)
    highest = sum_above(sum_above(rate.high, 2.0 * rise), product_above(slope, unspent))
    return Tangent(total, Interval(min(rate.low, highest), highest), slope)


@inner
def _rate_near(link: ActiveLink, n: int, power: float) -> tuple[Interval, float, float, float]:
    """For a short range about ``power``: its rate, bounds on the slopes right and left of it, and its lower end."""
    if not link.tape.has_rate_formula:
        floor = link.floor[n]
        phi = phi_on(link.phi, n)
        if floor == math.inf:
            return exactly(0.0), 0.0, 0.0, power
        rate = math.log1p(power / (floor + phi * power)) if power > 0.0 else 0.0
        slope = 1.0 / level_at(floor, phi, power)
        margin = Interval(1.0 - _FORMULA_ERROR, 1.0 + _FORMULA_ERROR)
        return scaled(margin, rate), slope * margin.high, slope * margin.low, power
    lowest = power * (1.0 - _BESIDE)
    highest = power * (1.0 + _BESIDE)
    left = term_over(link, n, only_rate(), lowest, lowest)
    right = term_over(link, n, only_rate(), highest, highest)
    slope_right = right.slope.high if power > 0.0 else term_at(link, n, only_rate(), 0.0).slope
    return Interval(left.value.low, right.value.high), slope_right, left.slope.low, lowest


@routine
def total_over(link: ActiveLink, tangent: Tangent, low: float, high: float) -> Enclosure:
    """Over the totals from ``low`` to ``high``, with the ``tangent`` for ``R*``. That only raises the value."""
    if low == 0.0 and is_indeterminate(_evaluated(link, 0.0)):
        least = link.state[0]["least_power"]
        if high == 0.0 and tangent.total == 0.0:
            return in_silence(total_at(link, 0.0).value, _under_tangent(link, tangent, least, least).value.high)
        return _under_tangent(link, tangent, min(least, high), high)
    if high == 0.0 and tangent.total == 0.0:
        value = total_at(link, 0.0).value
        return in_silence(value, value)
    return _under_tangent(link, tangent, low, high)


@routine
def _under_tangent(link: ActiveLink, tangent: Tangent, low: float, high: float) -> Enclosure:
    total = Interval(low, high)
    rate = plus(tangent.rate, scaled(plus(total, exactly(-tangent.total)), tangent.slope))
    if rate.high > link.state[0]["rises_up_to"]:
        return Enclosure(everything(), everything())
    return totals_over(link, Enclosure(total, exactly(1.0)), Enclosure(rate, exactly(tangent.slope)))
