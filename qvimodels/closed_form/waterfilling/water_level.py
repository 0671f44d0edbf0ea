"""One link's best response where a watt costs the same on every subchannel.

The reply is ``clip(level - floor, 0, mask)`` with ``level = min(budget level, max(energy level, rate
level))``, and a link that minimises its power has no energy level.
The search runs on the depth above the lowest floor: level - floor cancels at low SNR.
"""

import math

from qvimodels.closed_form.data import ENERGY, RATE, GameData
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, filled, greater, is_below, least_of, lesser, load, product_of, store, sum_of

EXACT = 1e-15
SERIES_BELOW = 0.02
_PRODUCT_TERMS = 64


@inner
def link_rate(floor: Array, power: Array) -> float:
    """Eq. (3) in nats, with one logarithm for a product of many terms where that neither overflows nor loses digits."""
    rate = 0.0
    for first in range(0, len(floor), _PRODUCT_TERMS):
        last, factors = min(first + _PRODUCT_TERMS, len(floor)), filled(1.0)
        for n in range(first, last, WIDTH):
            factors = factors + factors * (load(power, n, 0.0) / load(floor, n, 1.0))
        product = product_of(factors)
        if 1.5 < product < 1e300:
            rate += math.log(product)
            continue
        for n in range(first, last):
            if power[n] > 0.0:
                rate += math.log1p(power[n] / floor[n])
    return rate


@inner
def link_total(power: Array) -> float:
    total = filled(0.0)
    for n in range(0, len(power), WIDTH):
        total = total + load(power, n, 0.0)
    return sum_of(total)


@inner
def least_entry(values: Array) -> float:
    lows = filled(math.inf)
    for n in range(0, len(values), WIDTH):
        lows = lesser(lows, load(values, n, math.inf))
    return least_of(lows)


@inner
def bounces(step: float, before: float) -> bool:
    """Whether a Newton step undoes most of the one before. Between two plateaus that never ends, so bisect."""
    return step * before < 0.0 and abs(step) > 0.5 * abs(before)


@inner
def _pour(floor: Array, lowest: float, mask: Array, depth: float, out: Array) -> tuple[float, float]:
    """Fill to ``depth``. Returns the total, and how many subchannels are neither dry nor full."""
    total = free = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        limit = load(mask, n, 0.0)
        water = greater(depth - (load(floor, n, math.inf) - lowest), 0.0)
        free = free + is_below(0.0, water) * is_below(water, limit)
        water = lesser(water, limit)
        store(out, n, water)
        total = total + water
    return sum_of(total), sum_of(free)


@inner
def _surplus(floor: Array, power: Array, lowest: float, depth: float, rate: float, total: float) -> float:
    """``level * rate - total``, which equals the circuit power at the energy level. Eq. (20)."""
    if depth > SERIES_BELOW * lowest:
        return (lowest + depth) * rate - total
    # At low SNR the two terms cancel, so take log(1 + x) - x from its series.
    surplus = 0.0
    for n in range(len(floor)):
        if power[n] > 0.0:
            x = power[n] / floor[n]
            tail = 0.0
            for order in range(11, 1, -1):
                tail = 1.0 / order - x * tail
            surplus += (depth - (floor[n] - lowest)) * x - (lowest + depth) * tail * x * x
    return surplus


@routine
def _deepest(floor: Array, lowest: float, mask: Array, budget: float) -> float:
    """A depth beyond which the budget is spent or every subchannel is full."""
    deepest = 0.0
    for n in range(len(floor)):
        if floor[n] < math.inf:
            deepest = max(deepest, floor[n] - lowest + min(mask[n], budget))
    return deepest * (1.0 + 1e-15)


@routine
def _spend_remainder(mask: Array, share: float, out: Array) -> None:
    for n in range(len(out)):
        if 0.0 < out[n] < mask[n]:
            out[n] = min(max(out[n] + share, 0.0), mask[n])


@routine
def waterfilling_best_response(
    floor: Array,
    mask: Array,
    budget: float,
    form: int,
    psi: float,
    min_rate: float,
    level: float,
    accuracy: float,
    out: Array,
) -> float:
    """Write the best response to ``out`` and return its water level. Propositions 1 and 3.

    ``level`` is a guess. A link that cannot reach ``min_rate`` gets
    the most rate it can. One bracketed Newton search serves all three levels; its step towards the
    energy level is Dinkelbach's.
    """
    lowest = least_entry(floor)
    depth = level - lowest
    if not 0.0 < depth < math.inf:
        depth = min(budget / len(floor), math.sqrt(psi * lowest) + psi) if form == ENERGY else budget / len(floor)
    low, high, before = 0.0, math.inf, 0.0
    crossed = False
    for _ in range(300):
        total, free = _pour(floor, lowest, mask, depth, out)
        step = (budget - total) / free if total != budget else 0.0
        error = abs(budget - total) / total  # as a share of the link's power, were we to stop here
        at_budget, smooth = True, False
        if form != RATE:
            rate, smooth = link_rate(floor, out), form == ENERGY
            wanted = (psi - _surplus(floor, out, lowest, depth, rate, total)) / rate if smooth else -math.inf
            if min_rate > 0.0 and (rate < min_rate or wanted < 0.0):
                needed = (lowest + depth) * math.expm1((min_rate - rate) / free)
                if needed > wanted:
                    wanted, smooth = needed, False
            if wanted < step:
                step, at_budget = wanted, False
                error = abs(step) * max(free, 1.0) / total
        if error <= max(0.01 * accuracy, 4.0 * EXACT):
            break
        if smooth and not at_budget and error * error <= accuracy:
            # Dinkelbach converges quadratically, so this step is the last.
            depth += step
            total, free = _pour(floor, lowest, mask, depth, out)
            break
        if step > 0.0:
            low = depth
        else:
            high = depth
        target = depth + step
        if target == depth:
            break
        if not low < target < high or bounces(step, before):
            if high == math.inf:
                high = _deepest(floor, lowest, mask, budget)
                if depth >= high:
                    break
                high *= 2.0
            target = 0.5 * (low + high) if high < math.inf else 4.0 * depth
            if not low < target < high:
                if free > 0.0 or crossed:
                    break
                # The answer is within rounding of a mask. End on the side where a power can still move.
                target = low if depth == high else high
                crossed = True
        depth, before = target, target - depth
    if (at_budget or not smooth) and free > 0.0 and depth > 16.0 * total:
        # Masks pushed the water far above the lowest floor, where the depth is too coarse to take the last step.
        _spend_remainder(mask, step, out)
    return lowest + depth


@inner
def link_best_response(data: GameData, k: int, floor: Array, level: float, accuracy: float, out: Array) -> float:
    """`waterfilling_best_response` for link ``k`` of a game, whatever its prices."""
    return waterfilling_best_response(
        floor, data.mask[k], data.budget[k], data.form[k], data.psi[k], data.min_rate[k], level, accuracy, out
    )
