"""One link's reply in eight games at once. A vector over subchannels is (N, 8), with the games innermost.

These take the same steps as `waterfilling`. A lane that leaves the plain road, as at very low SNR, is handed
to it, so no lane depends on its neighbours.
"""

import math

from qvimodels.closed_form.data import ENERGY
from qvimodels.closed_form.waterfilling.water_level import EXACT, SERIES_BELOW, link_rate, waterfilling_best_response
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    any_of,
    both,
    either,
    exponent,
    filled,
    greater,
    is_at_most,
    is_below,
    lane,
    lesser,
    logarithm,
    magnitude,
    mantissa,
    put,
    root,
    take,
    unless,
    where,
)

_MOST_STEPS = 12


@inner
def _pour(
    floor: Array, lowest: SimdVector, mask: Array, masked: bool, depth: SimdVector, out: Array
) -> tuple[SimdVector, SimdVector]:
    total = free = filled(0.0)
    if masked:
        for n in range(len(floor)):
            water = greater(depth - (take(floor, n * WIDTH) - lowest), 0.0)
            free = where(both(is_below(0.0, water), is_below(water, mask[n])), free + 1.0, free)
            total = total + lesser(water, mask[n])
            put(out, n * WIDTH, lesser(water, mask[n]))
    else:
        for j in range(0, floor.size, WIDTH):
            water = greater(depth - (take(floor, j) - lowest), 0.0)
            total, free = total + water, where(is_below(0.0, water), free + 1.0, free)
            put(out, j, water)
    return total, free


@inner
def _rates_at_level(floor: Array, level: SimdVector) -> tuple[SimdVector, SimdVector]:
    """`_rates` where no mask holds the water below its level, which spares all divisions but one."""
    rate, sound, scale = filled(0.0), filled(1.0), 1.0 / level
    for first in range(0, len(floor), 32):
        even = odd = filled(1.0)
        for n in range(first, min(first + 32, len(floor))):
            even, odd = odd, even * lesser(take(floor, n * WIDTH) * scale, 1.0)
        rate, sound = rate - logarithm(even * odd), both(sound, is_below(1e-300, even * odd))
    return rate, both(sound, is_below(0.4, rate))


@inner
def _rates(floor: Array, power: Array) -> tuple[SimdVector, SimdVector]:
    """The rates, each from one logarithm, and flags where that has kept its digits."""
    product = sound = filled(1.0)
    twos = filled(0.0)
    for first in range(0, len(floor), 8):
        above = below = filled(1.0)
        for n in range(first, min(first + 8, len(floor))):
            water = take(power, n * WIDTH)
            ground = where(is_below(0.0, water), take(floor, n * WIDTH), 1.0)
            above, below = above * (ground + water), below * ground
        sound = both(sound, both(is_below(1e-150, below), is_below(above, 1e150)))
        product = product * (above / below)
        twos, product = twos + exponent(product), mantissa(product)
    rate = logarithm(product) + twos * math.log(2.0)
    return rate, both(sound, is_below(0.4, rate))


@inner
def _extract(source: Array, game: int, out: Array) -> None:
    for n in range(len(out)):
        out[n] = source[n, game]


@routine
def lane_rates(floor: Array, power: Array, scratch: Array, out: Array) -> None:
    rate, sound = _rates(floor, power)
    put(out, 0, rate)
    for game in range(WIDTH if any_of(is_at_most(sound, 0.0)) else 0):
        if lane(sound, game) == 0.0:
            _extract(floor, game, scratch[0])
            _extract(power, game, scratch[1])
            out[game] = link_rate(scratch[0], scratch[1])


@inner
def lane_replies(
    floor: Array,
    lowest: SimdVector,
    mask: Array,
    masked: bool,
    budget: float,
    form: int,
    psi: float,
    level: Array,
    accuracy: SimdVector,
    wanted: SimdVector,
    scratch: Array,
    out: Array,
) -> None:
    """Write the replies of the ``wanted`` lanes to ``out``, and their water levels over the guesses in ``level``."""
    depth, even = take(level, 0) - lowest, filled(budget / len(floor))
    guessed = both(is_below(0.0, depth), is_below(depth, math.inf))
    if any_of(unless(wanted, guessed)):
        depth = where(guessed, depth, lesser(even, root(psi * lowest) + psi) if form == ENERGY else even)
    low, high, before, going, done = filled(0.0), filled(math.inf), filled(0.0), wanted, filled(0.0)
    for turn in range(_MOST_STEPS + 1):
        total, free = _pour(floor, lowest, mask, masked, depth, out)
        if turn == _MOST_STEPS or not any_of(going):
            break
        step = (budget - total) / free
        error, last = magnitude(budget - total) / total, filled(0.0)
        going = both(going, is_below(depth, 16.0 * budget))
        if form == ENERGY:
            rate, sound = _rates(floor, out) if masked else _rates_at_level(floor, lowest + depth)
            going = both(both(going, sound), is_below(SERIES_BELOW * lowest, depth))
            efficient = (psi - ((lowest + depth) * rate - total)) / rate
            thrifty = is_below(efficient, step)
            step = where(thrifty, efficient, step)
            error = where(thrifty, magnitude(step) * greater(free, 1.0) / total, error)
            last = both(thrifty, is_at_most(error * error, accuracy))
        exact = both(going, is_at_most(error, greater(0.01 * accuracy, 4.0 * EXACT)))
        going, done = unless(going, exact), either(done, exact)
        if not any_of(going):
            break
        rising, target = is_below(0.0, step), depth + step
        low, high = where(rising, depth, low), where(rising, high, depth)
        bouncing = both(is_below(step * before, 0.0), is_below(0.5 * magnitude(before), magnitude(step)))
        done = either(done, both(going, last))
        before, depth = target - depth, where(going, target, depth)
        going = unless(both(going, both(is_below(low, target), is_below(target, high))), either(last, bouncing))
    put(level, 0, where(done, lowest + depth, take(level, 0)))
    left = unless(wanted, done)
    for game in range(WIDTH if any_of(left) else 0):
        if lane(left, game):
            _extract(floor, game, scratch[0])
            level[game] = waterfilling_best_response(
                scratch[0], mask, budget, form, psi, 0.0, level[game], lane(accuracy, game), scratch[1]
            )
            for n in range(len(floor)):
                out[n, game] = scratch[1, n]
