"""Bounds over a box of powers on one subchannel, and the cuts that shrink the box.

The function to be bounded is::

    f(x) = sum_k weight[k] ln(1 + direct[k] x[k] / z[k]) - price[k] x[k],    z[k] = 1 + sum_i cross[i, k] x[i]

A cut removes only points at which ``f`` is at most a threshold, or that cannot be a maximum of it.

Vectors are padded to a whole number of SIMD vectors, with links of no weight and no power. Their length is P.
"""

import math
from typing import NamedTuple

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    any_of,
    filled,
    greater,
    greatest_of,
    is_below,
    lesser,
    logarithm,
    put,
    sum_of,
    take,
    where,
)

# The rows of a box, (3, P).
LOW = 0  # its lower corner
HIGH = 1  # its upper corner
POINT = 2  # a promising point
BOX_ROWS = 3

# The rows of the working memory, (WORK_ROWS, P). It is one array, since Numba copies a record of many at each call.
Z_LOW = 0  # z at the lower corner
Z_HIGH = 1  # z at the upper corner
Z_POINT = 2  # z at a point
LOSS = 3  # for each receiver, the weighted rate that it loses for each unit of interference
TAX = 4  # for each transmitter i, sum_k cross[i, k] LOSS[k]
PEAK = 5  # where the separable bound is greatest; in `general_boxes`, its terms there
OWN_RANGE = 6  # by how much a link's own range of powers can change its weighted rate
MOST_LOSS = 7  # upper bounds, where LOSS and TAX are lower ones
MOST_TAX = 8
_FLOOR = 9  # Z_LOW / direct
_RECEIVED = 10  # z + direct x, at the box's point
_OFFSET = 11  # the box's point less its lower corner
_ADDED = 12  # the interference that this offset adds
_MARGINAL = 13  # weight / _RECEIVED
_GRADIENT = 14  # of the concave bound, at the box's point
WORK_ROWS = 15

EMPTY = math.inf  # what a cut returns, in place of the share by which the box shrank, if nothing is left of it
TINY = 1e-200  # keeps a divisor from zero
_TINIEST = 1e-300  # likewise
MARGIN = 1e-12  # what a cut leaves for rounding, as a share of its terms
_SQUARINGS = 6  # exp(-t) is bounded from below by (1 - t / m)^m, with m = 2^_SQUARINGS
_COORDINATE_PASSES = 2  # in the search for a good point of tangency


class PaddedSubchannel(NamedTuple):
    """The coefficients of ``f``, and the constraints ``0 <= x <= max_power`` and ``rows @ x <= limits``."""

    cross: Array  # (links, P) [transmitter, receiver], with a zero diagonal
    cross_by_receiver: Array  # (links, P) its transpose
    gains: Array  # (links, P) as ``cross``, with ``direct`` on the diagonal
    direct: Array  # (P,)
    max_power: Array  # (P,)
    weight: Array  # (P,)
    price: Array  # (P,)
    rows: Array  # (R, links)
    limits: Array  # (R,)
    priced: bool  # whether any price or own cost is not zero
    phi: Array  # (P,)
    own_cost: Array  # (P,)
    general: bool  # whether either of those two is not zero, so that ``f`` is that of `general_boxes`


@inner
def log1p(a: SimdVector) -> SimdVector:
    """``ln(1 + a)``, corrected to first order for the rounding of ``1 + a``."""
    rounded = 1.0 + a
    return logarithm(rounded) - ((rounded - 1.0) - a) / rounded


@inner
def combine(matrix: Array, amounts: Array, base: float, out: Array) -> None:
    """``out = base + amounts @ matrix``."""
    for at in range(0, len(out), WIDTH):
        total = filled(base)
        for i in range(len(matrix)):
            total = total + amounts[i] * take(matrix, i * len(out) + at)
        put(out, at, total)


@inner
def measure_corners(channel: PaddedSubchannel, box: Array, work: Array) -> None:
    """Write ``Z_LOW`` and ``Z_HIGH``, which the cuts read. They stay true bounds on z as the box shrinks."""
    combine(channel.cross, box[LOW], 1.0, work[Z_LOW])
    combine(channel.cross, box[HIGH], 1.0, work[Z_HIGH])


@inner
def clip_point(box: Array) -> None:
    """Move the box's point into the box."""
    for at in range(0, box.shape[1], WIDTH):
        put(box[POINT], at, lesser(greater(take(box[POINT], at), take(box[LOW], at)), take(box[HIGH], at)))


@inner
def narrow(box: Array, at: int, lower: SimdVector, upper: SimdVector) -> float:
    """Intersect some edges with new bounds. Returns the largest share by which an end moved, or `EMPTY`.

    A bound that is NaN cuts nothing.
    """
    low = take(box[LOW], at)
    high = take(box[HIGH], at)
    lower = greater(lower, low)
    upper = lesser(upper, high)
    put(box[LOW], at, lower)
    put(box[HIGH], at, upper)
    if any_of(is_below(upper, lower)):
        return EMPTY
    return greatest_of(greater((lower - low) / (lower + _TINIEST), (high - upper) / (high + _TINIEST)))


@routine
def cut_by_stationarity(channel: PaddedSubchannel, box: Array, work: Array) -> float:
    """Keep the points that can meet the KKT conditions, where there are no linear constraints. Returns as `narrow`.

    At a maximum, each power is its link's best response to its interference price::

        x[i] = clip(weight[i] / (price[i] + tax[i]) - z[i] / direct[i], 0, max_power[i])
        tax[i] = sum_k cross[i, k] weight[k] s[k] / (z[k] (z[k] + s[k])),    s = direct x

    The tax rises with s and falls with z, so the corners bound it from both sides, and with it ``x[i]``.
    """
    for at in range(0, len(channel.max_power), WIDTH):
        direct = take(channel.direct, at)
        weight = take(channel.weight, at)
        signal_low = direct * take(box[LOW], at)
        signal_high = direct * take(box[HIGH], at)
        z_low = take(work[Z_LOW], at)
        z_high = take(work[Z_HIGH], at)
        put(work[LOSS], at, weight * signal_low / (z_high * (z_high + signal_low)))
        put(work[MOST_LOSS], at, weight * signal_high / (z_low * (z_low + signal_high)))
    combine(channel.cross_by_receiver, work[LOSS], TINY, work[TAX])
    combine(channel.cross_by_receiver, work[MOST_LOSS], TINY, work[MOST_TAX])
    shrunk = 0.0
    for at in range(0, len(channel.max_power), WIDTH):
        inverse = 1.0 / take(channel.direct, at)
        weight = take(channel.weight, at)
        price = take(channel.price, at)
        lower = (1 - MARGIN) * weight / (price + take(work[MOST_TAX], at)) - take(work[Z_HIGH], at) * inverse
        upper = (1 + MARGIN) * weight / (price + take(work[TAX], at)) - take(work[Z_LOW], at) * inverse
        shrunk = max(shrunk, narrow(box, at, lesser(lower, take(channel.max_power, at)), greater(upper, filled(0.0))))
    return shrunk


@routine
def cut_by_chords(channel: PaddedSubchannel, box: Array, work: Array, threshold: float) -> float:
    """Keep the points at which a separable bound exceeds ``threshold``. Returns as `narrow`, and writes ``PEAK``.

    What a link loses to interference above ``z_low`` is least at its least power, and there it is concave in z, so
    it lies above its chord. With the slopes of the chords in ``LOSS``, and ``floor = z_low / direct``::

        f(x) <= sum_i h[i](x[i]),    h[i](x) = weight[i] ln(1 + x / floor[i]) - price[i] x - tax[i] (x - low[i])

    Each h is concave. If their peaks add up to ``threshold + spare``, none may fall more than ``spare`` below its own.
    """
    _tax_by_chords(channel, box, work)
    spare = -threshold
    for at in range(0, len(channel.max_power), WIDTH):
        low = take(box[LOW], at)
        weight = take(channel.weight, at)
        price = take(channel.price, at)
        tax = take(work[TAX], at)
        floor = take(work[Z_LOW], at) / take(channel.direct, at)
        peak = lesser(greater(weight / (price + tax) - floor, low), take(box[HIGH], at))
        put(work[PEAK], at, peak)
        put(work[_FLOOR], at, floor)
        spare += sum_of(weight * log1p(peak / floor) - price * peak - tax * (peak - low))
    if spare <= 0:
        return EMPTY
    shrunk = 0.0
    for at in range(0, len(channel.max_power), WIDTH):
        peak = take(work[PEAK], at)
        floor = take(work[_FLOOR], at)
        weight = take(channel.weight, at)
        charge = take(channel.price, at) + take(work[TAX], at)
        lower = _least_power_kept(take(box[LOW], at), peak, floor, weight, charge, spare)
        upper = _most_power_kept(take(box[HIGH], at), peak, floor, weight, charge, spare)
        shrunk = max(shrunk, narrow(box, at, lower, upper))
    return shrunk


@inner
def _tax_by_chords(channel: PaddedSubchannel, box: Array, work: Array) -> None:
    """``LOSS = weight (ln(1 + s / z_low) - ln(1 + s / z_high)) / (z_high - z_low)``, at the least signal s."""
    for at in range(0, len(channel.max_power), WIDTH):
        signal = take(channel.direct, at) * take(box[LOW], at)
        z_low = take(work[Z_LOW], at)
        z_high = take(work[Z_HIGH], at)
        slope = signal / (z_low * (z_high + signal))
        ratio = greater(slope * (z_high - z_low), filled(TINY))  # The two logarithms differ by ln(1 + ratio).
        put(work[LOSS], at, take(channel.weight, at) * slope * log1p(ratio) / ratio)
    combine(channel.cross_by_receiver, work[LOSS], TINY, work[TAX])


@inner
def _least_power_kept(
    low: SimdVector, peak: SimdVector, floor: SimdVector, weight: SimdVector, charge: SimdVector, spare: float
) -> SimdVector:
    """A power below which h is more than ``spare`` short of its peak.

    Below the peak, ``h(peak) - h(x) <= spare`` implies::

        x >= peak - (floor + peak) (1 - exp(-t)),    t = (spare + charge (peak - low)) / weight

    and ``1 - exp(-t)`` is at most both t and ``1 - (1 - t / m)^m``.
    """
    t = (spare + charge * (peak - low)) / weight
    exponential = greater(1.0 - t * (1 / (1 << _SQUARINGS)), filled(0.0))
    for _ in range(_SQUARINGS):
        exponential = exponential * exponential
    return peak - (floor + peak) * lesser(t, 1.0 + MARGIN - exponential)


@inner
def _most_power_kept(
    high: SimdVector, peak: SimdVector, floor: SimdVector, weight: SimdVector, charge: SimdVector, spare: float
) -> SimdVector:
    """One Newton step from ``high`` on ``h(peak) - h(x) - spare``. That is convex, so it never passes the root."""
    if not any_of(is_below(spare, charge * (high - peak))):
        return high
    excess = charge * (high - peak) - weight * log1p((high - peak) / (floor + peak)) - spare
    slope = charge * (1 + MARGIN) - weight / (floor + high)
    return where(is_below(0.0, lesser(excess, slope)), greater(high - excess / slope, peak), high)


@routine
def cut_by_tangent(channel: PaddedSubchannel, box: Array, work: Array, threshold: float) -> float:
    """Keep the points at which a linear bound exceeds ``threshold``. Returns as `narrow`.

    A rate is ``ln(z + direct x) - ln z``, and ``ln z`` lies above its secant over the box. With the weighted slopes
    of the secants in ``LOSS``::

        f(x) <= u(x) = sum_k weight[k] ln((z[k] + direct[k] x[k]) / z_low[k]) - LOSS[k] (z[k] - z_low[k]) - price @ x

    Since u is concave, it lies below its tangent at any point. If the tangent's greatest value on the box is
    ``threshold + spare``, no power may be further than ``spare / |gradient|`` from its better end.
    """
    _tax_by_secants(channel, work)
    clip_point(box)
    _raise_concave_bound(channel, box, work)
    spare = _tangent_above(channel, box, work, threshold)
    if spare <= 0:
        return EMPTY
    shrunk = 0.0
    for at in range(0, len(channel.max_power), WIDTH):
        low = take(box[LOW], at)
        high = take(box[HIGH], at)
        gradient = take(work[_GRADIENT], at)
        lower = where(is_below(0.0, gradient), high - spare / gradient, low)
        upper = where(is_below(gradient, 0.0), low - spare / gradient, high)
        shrunk = max(shrunk, narrow(box, at, lower, upper))
    return shrunk


@inner
def _tax_by_secants(channel: PaddedSubchannel, work: Array) -> None:
    """``LOSS = weight ln(z_high / z_low) / (z_high - z_low)``."""
    for at in range(0, len(channel.max_power), WIDTH):
        z_low = take(work[Z_LOW], at)
        growth = greater((take(work[Z_HIGH], at) - z_low) / z_low, filled(TINY))
        put(work[LOSS], at, take(channel.weight, at) * log1p(growth) / (growth * z_low))
    combine(channel.cross_by_receiver, work[LOSS], 0.0, work[TAX])


@inner
def _raise_concave_bound(channel: PaddedSubchannel, box: Array, work: Array) -> None:
    """Move the box's point towards the peak of u, one power at a time. The bound holds wherever the point ends.

    The derivative of u in a power is ``benefit - price - tax``. Each step is Newton's on ``1 / benefit``, which is
    linear in the power if only one receiver hears it.
    """
    size = len(channel.max_power)
    point = box[POINT]
    received = work[_RECEIVED]
    combine(channel.gains, point, 1.0, received)
    for _ in range(_COORDINATE_PASSES):
        for i in range(len(channel.cross)):
            if box[LOW, i] < box[HIGH, i]:
                slopes = filled(0.0)
                curvatures = filled(_TINIEST)
                for at in range(0, size, WIDTH):
                    share = take(channel.gains, i * size + at) / take(received, at)
                    slopes = slopes + take(channel.weight, at) * share
                    curvatures = curvatures + take(channel.weight, at) * share * share
                benefit = sum_of(slopes)
                step = benefit / sum_of(curvatures) * (benefit / (channel.price[i] + work[TAX, i] + TINY) - 1)
                moved = min(max(point[i] + step, box[LOW, i]), box[HIGH, i])
                for at in range(0, size, WIDTH):
                    total = take(received, at) + (moved - point[i]) * take(channel.gains, i * size + at)
                    put(received, at, greater(total, filled(1.0)))
                point[i] = moved


@inner
def _tangent_above(channel: PaddedSubchannel, box: Array, work: Array, threshold: float) -> float:
    """``u(point) + max_x gradient @ (x - point) - threshold`` over the box, with a margin. Writes ``_GRADIENT``."""
    size = len(channel.max_power)
    point = box[POINT]
    # From the lower corner, so that no term of the sum is negative and nothing cancels.
    for at in range(0, size, WIDTH):
        put(work[_OFFSET], at, take(point, at) - take(box[LOW], at))
    combine(channel.cross, work[_OFFSET], 0.0, work[_ADDED])
    spare = -threshold
    for at in range(0, size, WIDTH):
        x = take(point, at)
        z_low = take(work[Z_LOW], at)
        weight = take(channel.weight, at)
        added = take(work[_ADDED], at)
        above_z_low = added + take(channel.direct, at) * x
        spare += sum_of(
            weight * log1p(above_z_low / z_low) - take(work[LOSS], at) * added - take(channel.price, at) * x
        )
        put(work[_MARGINAL], at, weight / (z_low + above_z_low))
    combine(channel.cross_by_receiver, work[_MARGINAL], 0.0, work[_GRADIENT])
    for at in range(0, size, WIDTH):
        x = take(point, at)
        low = take(box[LOW], at)
        high = take(box[HIGH], at)
        benefit = take(work[_GRADIENT], at) + take(work[_MARGINAL], at) * take(channel.direct, at)
        gradient = benefit - take(work[TAX], at) - take(channel.price, at)
        put(work[_GRADIENT], at, gradient)
        spare += sum_of(greater(gradient * (high - x), gradient * (low - x)) + MARGIN * benefit * (high - low))
    return spare


@routine
def cut_by_constraints(channel: PaddedSubchannel, box: Array) -> bool:
    """Keep the points that can meet each linear constraint. Returns whether any are left.

    With ``room = limit - min_x row @ x`` over the box, no power may be further than ``room / |row[i]|`` from the end
    at which it loads the constraint least.
    """
    for r in range(len(channel.limits)):
        row = channel.rows[r]
        room = channel.limits[r]
        size_of_terms = abs(room)
        for i in range(len(row)):
            term = row[i] * box[LOW if row[i] > 0 else HIGH, i]
            room -= term
            size_of_terms += abs(term)
        room += MARGIN * size_of_terms
        if room < 0:
            return False
        for i in range(len(row)):
            if row[i] > 0:
                box[HIGH, i] = min(box[HIGH, i], box[LOW, i] + room / row[i])
            elif row[i] < 0:
                box[LOW, i] = max(box[LOW, i], box[HIGH, i] + room / row[i])
    return True


@routine
def cut_by_full_power(channel: PaddedSubchannel, box: Array) -> bool:
    """Keep the points at which some link sends its ``max_power``. Returns whether any are left.

    Without prices or linear constraints, ``f(c x) >= f(x)`` for ``c >= 1``, so a maximum is among them.
    """
    candidates = 0
    last = 0
    for i in range(len(channel.cross)):
        if box[HIGH, i] >= channel.max_power[i] > 0:
            candidates += 1
            last = i
    if candidates == 1:
        box[LOW, last] = channel.max_power[last]
    return candidates > 0
