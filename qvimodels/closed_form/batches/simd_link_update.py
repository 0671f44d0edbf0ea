"""One link's turn in eight draws at once: its floor, its best response, and its distance from that."""

import math
from typing import NamedTuple

from qvimodels.closed_form.batches.draw_groups import DrawGroup, put_where
from qvimodels.closed_form.batches.simd_best_responses import simd_best_response
from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, SimdVector, filled, greater, is_below, lesser, magnitude, put, take, where


class LinkComparison(NamedTuple):
    """A link's powers beside its best response."""

    distance: SimdVector  # as `distance.distance` defines it
    total: SimdVector  # watts
    best_total: SimdVector


@inner
def _set_floor(floor: Array, attenuation: Array, n: int, received: SimdVector) -> SimdVector:
    value = received * take(attenuation, n * WIDTH)
    put(floor, n * WIDTH, value)
    return value


@inner
def _measure_floor(shared: GameData, group: DrawGroup, k: int) -> SimdVector:
    """Write `floors.measure_floor` to ``group.floor``, and return its least entry."""
    links, subchannels = shared.noise.shape
    noise = shared.noise[k]
    gains = group.gains[k]
    attenuation = group.attenuation[k]
    power = group.power
    floor = group.floor
    row = subchannels * WIDTH
    lowest = filled(math.inf)
    in_fours = subchannels - subchannels % 4
    for n in range(0, in_fours, 4):  # Four sums at a time keep the multipliers busy.
        first = filled(noise[n])
        second = filled(noise[n + 1])
        third = filled(noise[n + 2])
        fourth = filled(noise[n + 3])
        for i in range(links):
            if i != k:
                j = i * row + n * WIDTH
                first = first + take(gains, j) * take(power, j)
                second = second + take(gains, j + WIDTH) * take(power, j + WIDTH)
                third = third + take(gains, j + 2 * WIDTH) * take(power, j + 2 * WIDTH)
                fourth = fourth + take(gains, j + 3 * WIDTH) * take(power, j + 3 * WIDTH)
        first_pair = lesser(_set_floor(floor, attenuation, n, first), _set_floor(floor, attenuation, n + 1, second))
        second_pair = lesser(
            _set_floor(floor, attenuation, n + 2, third), _set_floor(floor, attenuation, n + 3, fourth)
        )
        lowest = lesser(lowest, lesser(first_pair, second_pair))
    for n in range(in_fours, subchannels):
        received = filled(noise[n])
        for i in range(links):
            if i != k:
                j = i * row + n * WIDTH
                received = received + take(gains, j) * take(power, j)
        lowest = lesser(lowest, _set_floor(floor, attenuation, n, received))
    return lowest


@routine
def simd_update_link(
    shared: GameData, group: DrawGroup, k: int, accuracy: SimdVector, wanted: SimdVector, moving: SimdVector
) -> LinkComparison:
    """Set link ``k``'s floor and, in the ``wanted`` draws, its best response. The ``moving`` draws adopt that.

    The comparison is of the powers before the move.
    """
    lowest = _measure_floor(shared, group, k)
    simd_best_response(shared, group, k, lowest, accuracy, wanted)
    power = group.power[k]
    best = group.best
    difference = total = best_total = filled(0.0)
    for j in range(0, power.size, WIDTH):
        present = take(power, j)
        response = take(best, j)
        difference = greater(difference, magnitude(present - response))
        total = total + present
        best_total = best_total + response
        put_where(power, j, moving, response)
    finite = is_below(total + best_total, math.inf)
    return LinkComparison(where(finite, difference / greater(total, best_total), math.inf), total, best_total)
