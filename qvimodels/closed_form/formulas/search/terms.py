"""One subchannel's term of a link's Lagrangian, as a function of the power ``p`` there::

    utility * f(p) - ratio * g(p) + nat * r(p) - watt * p

Here f and g are its terms in the utility's numerator and denominator, and r is its rate. The factors are `Weights`.
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.formulas.evaluation.interpreter import (
    Enclosure,
    Sloped,
    chain,
    enclose,
    enclosure_in,
    evaluate,
    point_in,
    section,
)
from qvimodels.closed_form.formulas.evaluation.intervals import Interval, everything, exactly, hull, plus, scaled
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.climb import (
    TEN_DECADES,
    begin_climb,
    climb_on,
    limit_in_silence,
    peak,
    slope_where_zero,
)
from qvimodels.compiler.jit import inner, routine


class Weights(NamedTuple):
    utility: float  # 1, or 0 to leave it out
    ratio: float  # Dinkelbach's parameter
    nat: float  # the worth of a nat
    watt: float  # the price of a watt


@inner
def with_watt(weights: Weights, watt: float) -> Weights:
    return Weights(weights.utility, weights.ratio, weights.nat, watt)


@inner
def on_subchannel(link: ActiveLink, weights: Weights, n: int) -> Weights:
    """With the caps' price added. A link that leaves out its utility wants only rate, and pays any price."""
    return with_watt(weights, weights.watt + weights.utility * link.watt_price[n])


@inner
def only_rate() -> Weights:
    return Weights(utility=0.0, ratio=0.0, nat=1.0, watt=0.0)


@inner
def only_denominator() -> Weights:
    return Weights(utility=0.0, ratio=-1.0, nat=0.0, watt=0.0)


@routine
def _evaluated(link: ActiveLink, n: int, weights: Weights, power: float) -> Sloped:
    own = section(link, n)
    end = own["end"] if weights.nat else own["utility_end"]
    evaluate(link, own["start"], end, Sloped(power, 1.0), Sloped(0.0, 0.0))
    f = point_in(link, own["numerator"])
    g = point_in(link, own["denominator"])
    r = point_in(link, own["rate"])
    value = chain(f.value, weights.utility) - chain(g.value, weights.ratio) + chain(r.value, weights.nat)
    slope = chain(f.slope, weights.utility) - chain(g.slope, weights.ratio) + chain(r.slope, weights.nat)
    return Sloped(value - weights.watt * power, slope - weights.watt)


@routine
def term_at(link: ActiveLink, n: int, weights: Weights, power: float) -> Sloped:
    """In silence, what is 0/0 is replaced by its limit."""
    here = _evaluated(link, n, weights, power)
    if power > 0.0 or not is_indeterminate(here):
        return here
    least = link.state[0]["least_power"]
    nearest = _evaluated(link, n, weights, least)
    if not math.isnan(here.value):
        return Sloped(here.value, nearest.slope)
    further = _evaluated(link, n, weights, TEN_DECADES * least)
    return Sloped(limit_in_silence(nearest.value, further.value), nearest.slope)


@routine
def term_over(link: ActiveLink, n: int, weights: Weights, low: float, high: float) -> Enclosure:
    """Over the powers from ``low`` to ``high``. Where it is defined on none of them, the value is minus infinity.

    Like a constant, the value in silence counts as exact.
    """
    if low > 0.0 or (high > 0.0 and not is_indeterminate(_evaluated(link, n, weights, 0.0))):
        return _enclosed(link, n, weights, Interval(low, high))
    least = link.state[0]["least_power"]
    if high > 0.0:
        return _enclosed(link, n, weights, Interval(min(least, high), high))
    value = term_at(link, n, weights, 0.0).value
    if is_indeterminate(_evaluated(link, n, weights, 0.0)):
        return in_silence(value, _enclosed(link, n, weights, exactly(least)).value.high)
    return in_silence(value, value)


@inner
def is_indeterminate(here: Sloped) -> bool:
    """In silence, the value or the slope is 0/0 or the like. Intervals then begin at the link's least power."""
    return math.isnan(here.value) or math.isnan(here.slope)


@inner
def in_silence(value: float, at_most: float) -> Enclosure:
    """It holds the ``value`` there, and reaches up to ``at_most``, which is the most just beside silence."""
    if math.isnan(value):
        return undefined()
    return Enclosure(hull(exactly(value), exactly(max(value, at_most))), everything())


@inner
def undefined() -> Enclosure:
    return Enclosure(Interval(-math.inf, -math.inf), everything())


@routine
def _enclosed(link: ActiveLink, n: int, weights: Weights, power: Interval) -> Enclosure:
    own = section(link, n)
    end = own["end"] if weights.nat else own["utility_end"]
    variable = Enclosure(power, exactly(1.0))
    if not enclose(link, own["start"], end, variable, variable):
        return undefined()
    total = Enclosure(scaled(power, -weights.watt), exactly(-weights.watt))
    total = _with_multiple(total, weights.utility, enclosure_in(link, own["numerator"]))
    total = _with_multiple(total, -weights.ratio, enclosure_in(link, own["denominator"]))
    return _with_multiple(total, weights.nat, enclosure_in(link, own["rate"]))


@inner
def _with_multiple(total: Enclosure, weight: float, part: Enclosure) -> Enclosure:
    if weight == 0.0:
        return total
    if weight == 1.0:
        return Enclosure(plus(total.value, part.value), plus(total.slope, part.slope))
    return Enclosure(plus(total.value, scaled(part.value, weight)), plus(total.slope, scaled(part.slope, weight)))


@routine
def climb_term(
    link: ActiveLink, n: int, weights: Weights, start: float, low: float, high: float
) -> tuple[float, float]:
    """The local peak in ``[low, high]`` that ``start`` leads to, and its value."""
    climb = begin_climb(link, start, low, high)
    while not climb.search.done:
        power = climb.search.point
        here = term_at(link, n, weights, power)
        if here.slope == 0.0:
            here = Sloped(here.value, slope_where_zero(link, climb, _enclosed(link, n, weights, exactly(power)).slope))
        climb = climb_on(climb, here)
    return peak(climb)
