"""The bounds and cuts of `boxes` where links interfere with themselves, or each divides its rate by its consumption.

The function to be bounded is::

    f(x) = sum_k e[k](x[k], z[k]) - price[k] x[k],    e(x, z) = weight rate(x, z) / consumed(x)
    rate(x, z) = ln(1 + x / (floor + phi x)),    floor = z / direct,    consumed(x) = 1 + own_cost x

z is the noise and the other links' interference, so that a link's own power enters its term exactly. These formulas
hold for plain rates too. Those of `boxes` are a measured speed-up for that case.
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.waterfilling.subchannel import level_at, level_by_power
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    any_of,
    filled,
    greater,
    is_below,
    lesser,
    magnitude,
    put,
    root,
    sum_of,
    take,
    where,
)
from qvimodels.cooperative.bounds.boxes import (
    EMPTY,
    HIGH,
    LOSS,
    LOW,
    MARGIN,
    MOST_LOSS,
    MOST_TAX,
    OWN_RANGE,
    PEAK,
    POINT,
    TAX,
    TINY,
    Z_HIGH,
    Z_LOW,
    PaddedSubchannel,
    combine,
    log1p,
    narrow,
)

_MOST_PEAK_STEPS = 40  # of Newton's method. A bound holds wherever they end.
_PEAK_TOL = 1e-3  # the share of a power by which the last of them moves it, which leaves an error of about its square
_STATIONARITY_STEPS = 3


class _Links(NamedTuple):
    """Eight links' coefficients, and their edges of a box."""

    weight: SimdVector
    phi: SimdVector
    own_cost: SimdVector
    direct: SimdVector
    low: SimdVector
    high: SimdVector
    floor_low: SimdVector
    floor_high: SimdVector


@inner
def _links(channel: PaddedSubchannel, box: Array, work: Array, at: int) -> _Links:
    direct = take(channel.direct, at)
    return _Links(
        weight=take(channel.weight, at),
        phi=take(channel.phi, at),
        own_cost=take(channel.own_cost, at),
        direct=direct,
        low=take(box[LOW], at),
        high=take(box[HIGH], at),
        floor_low=take(work[Z_LOW], at) / direct,
        floor_high=take(work[Z_HIGH], at) / direct,
    )


@inner
def _rate(x: SimdVector, floor: SimdVector, phi: SimdVector) -> SimdVector:
    return log1p(x / (floor + phi * x))


@inner
def _consumed(links: _Links, x: SimdVector) -> SimdVector:
    return 1.0 + links.own_cost * x


@routine
def general_value(channel: PaddedSubchannel, sent: Array, z: Array, paid_for: Array) -> float:
    """``f``, with the rates of the powers ``sent``, and the consumption and the prices of those ``paid_for``."""
    total = 0.0
    for at in range(0, len(sent), WIDTH):
        rate = _rate(take(sent, at), take(z, at) / take(channel.direct, at), take(channel.phi, at))
        paid = take(paid_for, at)
        consumed = 1.0 + take(channel.own_cost, at) * paid
        total += sum_of(take(channel.weight, at) * rate / consumed - take(channel.price, at) * paid)
    return total


@routine
def cut_by_general_chords(channel: PaddedSubchannel, box: Array, work: Array, threshold: float) -> float:
    """As `cut_by_chords`. The box's point moves to the peak of the separable bound.

    What a link loses to interference is concave in z. In its own power it rises and may then fall, so it is least at
    one end of the edge. With the lesser of the two ends' chords in ``LOSS``::

        f(x) <= sum_i h[i](x[i]),    h[i](x) = e[i](x, z_low[i]) - price[i] x - tax[i] (x - low[i])
    """
    for at in range(0, len(channel.max_power), WIDTH):
        links = _links(channel, box, work, at)
        put(work[LOSS], at, lesser(_chord_slope(links, links.low), _chord_slope(links, links.high)))
    combine(channel.cross_by_receiver, work[LOSS], TINY, work[TAX])
    spare = -threshold
    for at in range(0, len(channel.max_power), WIDTH):
        links = _links(channel, box, work, at)
        price = take(channel.price, at)
        charge = price + take(work[TAX], at)
        peak = _peak(links, charge, take(box[POINT], at))
        value, rising, falling = _tangents(links, charge, peak, links.low)
        most = value + greater(greater(rising * (links.high - peak), falling * (peak - links.low)), 0.0)
        put(box[POINT], at, peak)
        put(work[PEAK], at, most)
        spare += sum_of(most - price * links.low)
    if spare <= 0:
        return EMPTY
    shrunk = 0.0
    for at in range(0, len(channel.max_power), WIDTH):
        links = _links(channel, box, work, at)
        charge = take(channel.price, at) + take(work[TAX], at)
        peak = take(box[POINT], at)
        needed = take(work[PEAK], at) - spare
        value, rising, _ = _tangents(links, charge, links.low, links.low)
        lower = links.low + _way_to(needed, value, rising)
        value, _, falling = _tangents(links, charge, links.high, peak)
        upper = links.high - _way_to(needed, value, falling)
        shrunk = max(shrunk, narrow(box, at, lesser(lower, peak), greater(upper, peak)))
    return shrunk


@inner
def _chord_slope(links: _Links, x: SimdVector) -> SimdVector:
    """``(e(x, z_low) - e(x, z_high)) / (z_high - z_low)``."""
    slope = x / ((links.floor_low + links.phi * x) * (links.floor_high + (1.0 + links.phi) * x))
    ratio = greater(slope * (links.floor_high - links.floor_low), filled(TINY))  # The rates differ by ln(1 + ratio).
    return links.weight * slope / (links.direct * _consumed(links, x)) * (log1p(ratio) / ratio)


@inner
def _peak(links: _Links, charge: SimdVector, guess: SimdVector) -> SimdVector:
    """About where ``e(x, z_low) - charge x`` is greatest on the edge: Newton's method on `_excess`."""
    x = lesser(greater(guess, links.low), links.high)
    for _ in range(_MOST_PEAK_STEPS):
        excess, slope = _excess(links, charge, x, links.floor_low, links.floor_low)
        before = x
        x = lesser(greater(x - excess / slope, links.low), links.high)
        if not any_of(is_below(_PEAK_TOL * x, magnitude(x - before))):
            break
    return x


@inner
def _excess(
    links: _Links, charge: SimdVector, x: SimdVector, own_floor: SimdVector, charged_floor: SimdVector
) -> tuple[SimdVector, SimdVector]:
    """What is positive where more power lowers ``e - charge x``, and its slope. It is rising and convex in x::

        weight own_cost rate level + charge consumed² level - weight consumed

    The first term is taken at ``own_floor``, and the second at ``charged_floor``.
    """
    consumed = _consumed(links, x)
    own = links.weight * links.own_cost * _rate(x, own_floor, links.phi)
    charged = charge * consumed * consumed
    charged_level = level_at(charged_floor, links.phi, x)
    excess = own * level_at(own_floor, links.phi, x) + charged * charged_level - links.weight * consumed
    slope = (
        own * level_by_power(own_floor, links.phi, x)
        + charged * level_by_power(charged_floor, links.phi, x)
        + 2.0 * charge * links.own_cost * consumed * charged_level
    )
    return excess, slope


@inner
def _tangents(
    links: _Links, charge: SimdVector, x: SimdVector, least: SimdVector
) -> tuple[SimdVector, SimdVector, SimdVector]:
    """``e(x, z_low) - charge (x - low)``, and the most that it gains for each unit above x, and down to ``least``.

    e need not be concave, but the rate is. Its tangent gives::

        e(y) <= e(x) + e'(x) (y - x) consumed(x) / consumed(y)
    """
    consumed = _consumed(links, x)
    efficiency = links.weight * _rate(x, links.floor_low, links.phi) / consumed
    benefit = links.weight / (level_at(links.floor_low, links.phi, x) * consumed)
    cost = efficiency * links.own_cost / consumed
    most_slope = (1 + MARGIN) * benefit - cost
    least_slope = benefit - (1 + MARGIN) * cost
    rising = greater(most_slope, most_slope * consumed / _consumed(links, links.high)) - (1 - MARGIN) * charge
    falling = (1 + MARGIN) * charge - lesser(least_slope, least_slope * consumed / _consumed(links, least))
    return efficiency - charge * (x - links.low), rising, falling


@inner
def _way_to(needed: SimdVector, value: SimdVector, gain: SimdVector) -> SimdVector:
    """How far a power must move at the least, for ``value`` to reach ``needed`` at this ``gain`` for each unit."""
    shortfall = needed - value
    return where(is_below(0.0, lesser(shortfall, gain)), shortfall / gain, 0.0)


@routine
def cut_by_general_stationarity(channel: PaddedSubchannel, box: Array, work: Array) -> float:
    """As `cut_by_stationarity`. At a maximum, each power is 0, its ``max_power``, or the root of its `_excess`.

    The corners bound the tax from both sides. The product of rate and level falls as the floor rises. The level
    itself is convex in the floor, and least at ``x sqrt(phi (1 + phi))``.
    """
    for at in range(0, len(channel.max_power), WIDTH):
        links = _links(channel, box, work, at)
        at_low = _marginal_loss(links, links.low, links.low, links.floor_high)
        at_high = _marginal_loss(links, links.high, links.high, links.floor_high)
        put(work[LOSS], at, lesser(at_low, at_high))
        put(work[MOST_LOSS], at, _marginal_loss(links, links.high, links.low, links.floor_low))
    combine(channel.cross_by_receiver, work[LOSS], TINY, work[TAX])
    combine(channel.cross_by_receiver, work[MOST_LOSS], TINY, work[MOST_TAX])
    shrunk = 0.0
    for at in range(0, len(channel.max_power), WIDTH):
        links = _links(channel, box, work, at)
        price = take(channel.price, at)
        upper = _most_stationary_power(links, price + take(work[TAX], at))
        lower = _least_stationary_power(links, price + take(work[MOST_TAX], at))
        shrunk = max(shrunk, narrow(box, at, lesser(lower, take(channel.max_power, at)), upper))
    return shrunk


@inner
def _marginal_loss(links: _Links, rising: SimdVector, falling: SimdVector, floor: SimdVector) -> SimdVector:
    """Minus the derivative of e in z, with the power at ``rising`` where it raises that, and else at ``falling``."""
    disturbance = floor + links.phi * falling
    return links.weight * rising / (links.direct * disturbance * (disturbance + rising) * _consumed(links, falling))


@inner
def _most_stationary_power(links: _Links, charge: SimdVector) -> SimdVector:
    """Newton's method from the upper end on the least `_excess`. That is convex, so it never passes the root."""
    x = links.high
    for _ in range(_STATIONARITY_STEPS):
        best_floor = lesser(greater(x * root(links.phi * (1.0 + links.phi)), links.floor_low), links.floor_high)
        excess, slope = _excess(links, charge, x, links.floor_high, best_floor)
        excess = excess - MARGIN * (excess + 2.0 * links.weight * _consumed(links, x))
        if not any_of(is_below(0.0, excess * x)):
            break
        x = where(is_below(0.0, excess), greater(x - excess / slope, 0.0), x)
    return x


@inner
def _least_stationary_power(links: _Links, charge: SimdVector) -> SimdVector:
    """The secant of the most `_excess`. That is convex, so its own root is no lower than the secant's."""
    x = links.low
    at_x = _most_excess(links, charge, x)
    if not any_of(is_below(at_x, 0.0)):
        return x
    at_high = _most_excess(links, charge, links.high)
    crossing = x + (links.high - x) * (at_x / (at_x - at_high))
    return where(is_below(at_high, 0.0), math.inf, where(is_below(at_x, 0.0), lesser(crossing, links.high), x))


@inner
def _most_excess(links: _Links, charge: SimdVector, x: SimdVector) -> SimdVector:
    is_worse = is_below(level_at(links.floor_low, links.phi, x), level_at(links.floor_high, links.phi, x))
    excess, _ = _excess(links, charge, x, links.floor_low, where(is_worse, links.floor_high, links.floor_low))
    return excess + MARGIN * (excess + 2.0 * links.weight * _consumed(links, x))


@routine
def measure_general_ranges(channel: PaddedSubchannel, box: Array, work: Array) -> None:
    """Write ``LOSS`` and ``OWN_RANGE``, by which the link to split is chosen."""
    for at in range(0, len(channel.max_power), WIDTH):
        links = _links(channel, box, work, at)
        put(work[LOSS], at, _chord_slope(links, take(box[POINT], at)))
        at_low = _rate(links.low, links.floor_low, links.phi) / _consumed(links, links.low)
        at_high = _rate(links.high, links.floor_low, links.phi) / _consumed(links, links.low)
        put(work[OWN_RANGE], at, links.weight * (at_high - at_low))
