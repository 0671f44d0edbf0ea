"""Bounds on ``sum(weight * rate - price * x)`` over a box of powers on one subchannel, and ways to shrink the box.

A box is three rows: its lower corner, its upper corner, and a promising point. Rows are padded to whole lanes.
Every function that shrinks one returns False if nothing in it can pass the threshold.
"""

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

LOW, HIGH, POINT = 0, 1, 2
_MARGIN = 1e-12  # what a cut leaves for rounding, as a share of its terms


class Subchannel(NamedTuple):
    reach: Array  # (K, P) [transmitter, receiver]
    heard: Array  # (K, P) [receiver, transmitter]
    signal: Array  # (K, P) as reach, with the direct gains on the diagonal
    direct: Array  # (P,), as are the next three
    top: Array
    weight: Array
    price: Array
    rows: Array  # (R, K): rows @ x <= limits
    limits: Array
    priced: bool


class Scratch(NamedTuple):
    """Each is (P,)."""

    least: Array  # noise plus interference, at the lower corner
    most: Array  # and at the upper
    first: Array
    second: Array
    tax: Array
    other: Array


@inner
def log1p(a: SimdVector) -> SimdVector:
    rounded = 1.0 + a
    return logarithm(rounded) - ((rounded - 1.0) - a) / rounded


@inner
def combine(matrix: Array, amounts: Array, base: float, out: Array) -> None:
    """``base + amounts @ matrix``."""
    for at in range(0, len(out), WIDTH):
        total = filled(base)
        for i in range(len(matrix)):
            total = total + amounts[i] * take(matrix, i * len(out) + at)
        put(out, at, total)


@inner
def _narrow(box: Array, at: int, lower: SimdVector, upper: SimdVector) -> float:
    """Returns the largest share by which an edge shrank, or infinity if the box is empty. NaN cuts nothing."""
    low, high = take(box[LOW], at), take(box[HIGH], at)
    lower, upper = greater(lower, low), lesser(upper, high)
    put(box[LOW], at, lower)
    put(box[HIGH], at, upper)
    if any_of(is_below(upper, lower)):
        return float("inf")
    return greatest_of(greater((lower - low) / (lower + 1e-300), (high - upper) / (high + 1e-300)))


@routine
def by_stationarity(part: Subchannel, box: Array, work: Scratch) -> float:
    """At an optimum each power is its best reply to its tax, and the box bounds both the tax and the floor."""
    for at in range(0, len(part.top), WIDTH):
        direct, weight = take(part.direct, at), take(part.weight, at)
        weak, strong, least, most = (
            direct * take(box[LOW], at),
            direct * take(box[HIGH], at),
            take(work.least, at),
            take(work.most, at),
        )
        put(work.first, at, weight * weak / (most * (most + weak)))
        put(work.second, at, weight * strong / (least * (least + strong)))
    combine(part.heard, work.first, 1e-200, work.tax)
    combine(part.heard, work.second, 1e-200, work.other)
    shrunk = 0.0
    for at in range(0, len(part.top), WIDTH):
        inverse, weight, price = 1.0 / take(part.direct, at), take(part.weight, at), take(part.price, at)
        lower = (1 - _MARGIN) * weight / (price + take(work.other, at)) - take(work.most, at) * inverse
        upper = (1 + _MARGIN) * weight / (price + take(work.tax, at)) - take(work.least, at) * inverse
        shrunk = max(shrunk, _narrow(box, at, lesser(lower, take(part.top, at)), greater(upper, filled(0.0))))
    return shrunk


@routine
def by_separation(part: Subchannel, box: Array, work: Scratch, threshold: float) -> float:
    """A rate is at most its value at the least interference, less a chord of what more of that costs it at its least
    power. The bound is then a sum of concave functions of one power each, and none may fall short by more than
    the sum exceeds the threshold."""
    for at in range(0, len(part.top), WIDTH):
        weak, least, most = take(part.direct, at) * take(box[LOW], at), take(work.least, at), take(work.most, at)
        steepest = weak / (least * (most + weak))
        loss = greater(steepest * (most - least), filled(1e-200))
        put(work.first, at, take(part.weight, at) * steepest * log1p(loss) / loss)
    combine(part.heard, work.first, 1e-200, work.tax)
    spare = -threshold
    for at in range(0, len(part.top), WIDTH):
        low, weight, tax = take(box[LOW], at), take(part.weight, at), take(work.tax, at)
        ground, price = take(work.least, at) / take(part.direct, at), take(part.price, at)
        best = lesser(greater(weight / (price + tax) - ground, low), take(box[HIGH], at))
        put(work.second, at, best)
        put(work.other, at, ground)
        spare += sum_of(weight * log1p(best / ground) - price * best - tax * (best - low))
    if spare <= 0:
        return float("inf")
    shrunk = 0.0
    for at in range(0, len(part.top), WIDTH):
        low, high, best, ground = take(box[LOW], at), take(box[HIGH], at), take(work.second, at), take(work.other, at)
        weight, charge = take(part.weight, at), take(part.price, at) + take(work.tax, at)
        nats = (spare + charge * (best - low)) / weight
        kept = greater(1.0 - nats * (1 / 64), filled(0.0))  # Its 64th power is at most exp(-nats).
        for _ in range(6):
            kept = kept * kept
        lower = best - (ground + best) * lesser(nats, 1.0 + _MARGIN - kept)
        upper = high
        if any_of(is_below(spare, charge * (high - best))):  # One step of Newton's method, which stays outside.
            excess = charge * (high - best) - weight * log1p((high - best) / (ground + best)) - spare
            slope = charge * (1 + _MARGIN) - weight / (ground + high)
            upper = where(is_below(0.0, lesser(excess, slope)), greater(high - excess / slope, best), high)
        shrunk = max(shrunk, _narrow(box, at, lower, upper))
    return shrunk


@routine
def by_secants(part: Subchannel, box: Array, work: Scratch, threshold: float) -> float:
    """A rate is ``ln(z + d x) - ln z``. With ``ln z`` replaced by its secant the sum is concave, and so lies below
    its tangent at any point. A few coordinate steps find a good one."""
    size, point = len(part.top), box[POINT]
    for at in range(0, size, WIDTH):
        least = take(work.least, at)
        stretch = greater((take(work.most, at) - least) / least, filled(1e-200))
        put(work.first, at, take(part.weight, at) * log1p(stretch) / (stretch * least))
        put(point, at, lesser(greater(take(point, at), take(box[LOW], at)), take(box[HIGH], at)))
    combine(part.heard, work.first, 0.0, work.tax)
    combine(part.signal, point, 1.0, work.second)
    for _ in range(2):
        for i in range(len(part.reach)):
            if box[LOW, i] < box[HIGH, i]:
                slope, bend = filled(0.0), filled(1e-300)
                for at in range(0, size, WIDTH):
                    share = take(part.signal, i * size + at) / take(work.second, at)
                    slope, bend = slope + take(part.weight, at) * share, bend + take(part.weight, at) * share * share
                gain = sum_of(slope)
                step = gain / sum_of(bend) * (gain / (part.price[i] + work.tax[i] + 1e-200) - 1)
                moved = min(max(point[i] + step, box[LOW, i]), box[HIGH, i])
                for at in range(0, size, WIDTH):
                    total = take(work.second, at) + (moved - point[i]) * take(part.signal, i * size + at)
                    put(work.second, at, greater(total, filled(1.0)))
                point[i] = moved
    for at in range(0, size, WIDTH):  # Sums of terms that are not negative, so that nothing cancels.
        put(work.other, at, take(point, at) - take(box[LOW], at))
    combine(part.reach, work.other, 0.0, work.second)
    spare = -threshold
    for at in range(0, size, WIDTH):
        here, least, weight = take(point, at), take(work.least, at), take(part.weight, at)
        more = take(work.second, at) + take(part.direct, at) * here
        spare += sum_of(
            weight * log1p(more / least) - take(work.first, at) * take(work.second, at) - take(part.price, at) * here
        )
        put(work.first, at, weight / (least + more))
    combine(part.heard, work.first, 0.0, work.second)
    for at in range(0, size, WIDTH):
        here, rising = take(point, at), take(work.second, at) + take(work.first, at) * take(part.direct, at)
        slope = rising - take(work.tax, at) - take(part.price, at)
        put(work.other, at, slope)
        low, high = take(box[LOW], at), take(box[HIGH], at)
        spare += sum_of(greater(slope * (high - here), slope * (low - here)) + _MARGIN * rising * (high - low))
    if spare <= 0:
        return float("inf")
    shrunk = 0.0
    for at in range(0, size, WIDTH):
        low, high, slope = take(box[LOW], at), take(box[HIGH], at), take(work.other, at)
        lower = where(is_below(0.0, slope), high - spare / slope, low)
        shrunk = max(shrunk, _narrow(box, at, lower, where(is_below(slope, 0.0), low - spare / slope, high)))
    return shrunk


@routine
def by_rows(part: Subchannel, box: Array) -> bool:
    """Keep what can meet each linear constraint. Returns whether anything is left."""
    for r in range(len(part.limits)):
        row, room, size = part.rows[r], part.limits[r], abs(part.limits[r])
        for i in range(len(row)):
            term = row[i] * box[LOW if row[i] > 0 else HIGH, i]
            room, size = room - term, size + abs(term)
        room += _MARGIN * size
        if room < 0:
            return False
        for i in range(len(row)):
            if row[i] > 0:
                box[HIGH, i] = min(box[HIGH, i], box[LOW, i] + room / row[i])
            elif row[i] < 0:
                box[LOW, i] = max(box[LOW, i], box[HIGH, i] + room / row[i])
    return True


@routine
def by_full_power(part: Subchannel, box: Array) -> bool:
    """Without prices or rows, raising all powers alike helps everyone, so some link is at its most."""
    count, last = 0, 0
    for i in range(len(part.reach)):
        if box[HIGH, i] >= part.top[i] > 0:
            count, last = count + 1, i
    if count == 1:
        box[LOW, last] = part.top[last]
    return count > 0
