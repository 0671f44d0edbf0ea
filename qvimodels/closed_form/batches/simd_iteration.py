"""`fast_path.solve_one` for eight draws side by side, the certificate too.

One small game cannot fill the vector registers, but eight can. It takes games without caps, prices or minimum rates,
and leaves any draw that is invalid, or slow to settle, to be solved alone from the beginning.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.batches.simd_best_responses import lane_rates, lane_replies
from qvimodels.closed_form.data import ENERGY, GameData
from qvimodels.closed_form.fast_path import INNER_TOLERANCE, MARGIN, PATIENCE
from qvimodels.closed_form.waterfilling.water_level import EXACT
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    aligned_zeros,
    any_of,
    both,
    either,
    filled,
    greater,
    is_at_most,
    is_below,
    lane,
    lesser,
    magnitude,
    prefetch,
    put,
    take,
    transpose,
    unless,
    where,
)
from qvimodels.compiler.tuple_pointers import refer

_MOST_SWEEPS = 32
_MOST_GAINS = 20_000  # Eight larger games crowd each other out of the cache.


class Group(NamedTuple):
    """Eight games. Each array has the games as its last axis, but for ``scratch``."""

    gains: Array
    inverse: Array
    power: Array
    level: Array
    rate: Array
    total: Array
    floor: Array
    best: Array
    best_rate: Array
    scratch: Array
    masked: bool


def empty_group(data: GameData) -> Group | None:
    """Room for eight games like this one, or None if lanes do not serve it."""
    if data.taxed or data.min_rate.any() or data.gains.size > _MOST_GAINS:
        return None
    links, subchannels = data.noise.shape
    arrays = *aligned_zeros(2, links, subchannels, WIDTH), *aligned_zeros(3, links, WIDTH)
    vectors = *aligned_zeros(2, subchannels, WIDTH), aligned_zeros(WIDTH), np.zeros((2, subchannels))
    parts: Any = aligned_zeros(links, links, subchannels, WIDTH), *arrays, *vectors, bool(np.isfinite(data.mask).any())
    return Group(*parts)


@routine
def _load(shared: GameData, gains: Array, snr_gap: float, group: Group) -> SimdVector:
    """Take in up to eight draws, and spread their budgets. Returns flags on the valid ones."""
    (links, subchannels), size = shared.noise.shape, shared.gains.size
    whole, lanes = size - size % WIDTH if len(gains) == WIDTH else 0, group.gains
    lows = sums = filled(0.0)
    for j in range(0, whole, WIDTH):
        transpose(gains, j, size, lanes, j * WIDTH, WIDTH)
        low = total = filled(0.0)
        for place in range(j * WIDTH, (j + WIDTH) * WIDTH, WIDTH):
            low, total = lesser(take(lanes, place), low), total + take(lanes, place)
        lows, sums = lesser(low, lows), sums + total
    for j in range(whole, size):
        k, i, n = j // subchannels // links, j // subchannels % links, j % subchannels
        for game in range(WIDTH):
            lanes[k, i, n, game] = gains[game % len(gains), k, i, n]
        lows, sums = lesser(take(lanes, j * WIDTH), lows), sums + take(lanes, j * WIDTH)
    valid = both(is_at_most(0.0, lows), is_below(sums, math.inf))
    for k in range(links):
        usable = filled(0.0)
        for n in range(subchannels):
            direct = magnitude(take(group.gains[k, k], n * WIDTH))
            inverse = snr_gap / direct if shared.mask[k, n] > 0.0 else filled(math.inf)
            put(group.inverse[k], n * WIDTH, inverse)
            usable = usable + is_below(inverse, math.inf)
        valid, even = both(valid, is_below(0.0, usable)), shared.budget[k] / usable
        for n in range(subchannels):
            live = is_below(take(group.inverse[k], n * WIDTH), math.inf)
            put(group.power[k], n * WIDTH, where(live, lesser(even, shared.mask[k, n]), 0.0))
    group.level.fill(0.0)
    return valid


@inner
def _measure(shared: GameData, group: Group, k: int) -> SimdVector:
    """Set link ``k``'s floor. Returns its lowest entry."""
    (links, subchannels), gains, power = shared.noise.shape, group.gains[k], group.power
    row, noise, inverse, floor, lowest = (
        subchannels * WIDTH,
        shared.noise[k],
        group.inverse[k],
        group.floor,
        filled(math.inf),
    )
    whole = subchannels - subchannels % 4
    for n in range(0, whole, 4):  # Four subchannels a pass keep the multipliers busy.
        a, b, c, d = filled(noise[n]), filled(noise[n + 1]), filled(noise[n + 2]), filled(noise[n + 3])
        for i in range(links):
            if i != k:
                j = i * row + n * WIDTH
                a = a + take(gains, j) * take(power, j)
                b = b + take(gains, j + WIDTH) * take(power, j + WIDTH)
                c = c + take(gains, j + 2 * WIDTH) * take(power, j + 2 * WIDTH)
                d = d + take(gains, j + 3 * WIDTH) * take(power, j + 3 * WIDTH)
        first = lesser(_scale(floor, inverse, n, a), _scale(floor, inverse, n + 1, b))
        lowest = lesser(
            lowest, lesser(first, lesser(_scale(floor, inverse, n + 2, c), _scale(floor, inverse, n + 3, d)))
        )
    for n in range(whole, subchannels):
        a = filled(noise[n])
        for i in range(links):
            if i != k:
                a = a + take(gains, i * row + n * WIDTH) * take(power, i * row + n * WIDTH)
        lowest = lesser(lowest, _scale(floor, inverse, n, a))
    return lowest


@inner
def _scale(floor: Array, inverse: Array, n: int, heard: SimdVector) -> SimdVector:
    scaled = heard * take(inverse, n * WIDTH)
    put(floor, n * WIDTH, scaled)
    return scaled


@routine
def _reply(
    shared: GameData, group: Group, k: int, accuracy: SimdVector, wanted: SimdVector, moving: SimdVector
) -> tuple[SimdVector, SimdVector, SimdVector]:
    """Set link ``k``'s floor and reply, which the ``moving`` lanes adopt. Returns its distance from the reply,
    its total and the reply's."""
    lowest, power, best = _measure(shared, group, k), group.power[k], group.best
    limits = shared.mask[k], group.masked, shared.budget[k], shared.form[k], shared.psi[k]
    lane_replies(group.floor, lowest, *limits, group.level[k], accuracy, wanted, group.scratch, best)
    gap = total = best_total = filled(0.0)
    for j in range(0, power.size, WIDTH):
        ours, theirs = take(power, j), take(best, j)
        gap, total, best_total = greater(gap, magnitude(ours - theirs)), total + ours, best_total + theirs
        put(power, j, where(moving, theirs, ours))
    finite = is_below(total + best_total, math.inf)
    return where(finite, gap / greater(total, best_total), math.inf), total, best_total


@inner
def _settle(shared: GameData, group: Group, going: SimdVector, goal: float, upcoming: Array) -> SimdVector:
    """Sweep each lane until `sweeps.sweep` would stop. Returns the counts, or 0 where it did not settle."""
    last, mark, marked_at, counts = filled(math.inf), filled(math.inf), filled(0.0), filled(0.0)
    fetched, ahead = 0, upcoming.size // (WIDTH * 8 * len(group.power))
    for count in range(1, _MOST_SWEEPS + 1):
        accuracy, change = greater(INNER_TOLERANCE * lesser(last, 1.0), 1e-15), filled(0.0)
        for k in range(len(group.power)):
            change = greater(_reply(shared, group, k, accuracy, going, going)[0], change)
            for _ in range(ahead):  # The next draws come in from memory meanwhile.
                prefetch(upcoming, min(fetched, upcoming.size))
                fetched += WIDTH
        halved = is_below(change, 0.5 * mark)
        mark, marked_at = where(halved, change, mark), where(halved, count, marked_at)
        measured = both(is_below(0.0, last), is_below(last, math.inf))
        shrink = where(measured, lesser(greater(change / last, 0.02), 1.0), 1.0)
        settled = both(going, is_at_most(greater(change * shrink, 0.01 * accuracy), max(goal, 1e-13)))
        counts, last = where(settled, count, counts), change
        going = unless(going, either(settled, is_at_most(PATIENCE, count - marked_at)))
        if not any_of(going):
            break
    return counts


@inner
def _certify(shared: GameData, group: Group, wanted: SimdVector) -> tuple[SimdVector, SimdVector, SimdVector]:
    """The residual, the Nash gap and the violation, as in `residuals`. Sets the rates and totals."""
    residual = gap = violation = filled(0.0)
    for k in range(len(group.power)):
        apart, total, best_total = _reply(shared, group, k, filled(EXACT), wanted, filled(0.0))
        put(group.total[k], 0, total)
        lane_rates(group.floor, group.power[k], group.scratch, group.rate[k])
        lane_rates(group.floor, group.best, group.scratch, group.best_rate)
        present, reachable, psi = take(group.rate[k], 0), take(group.best_rate, 0), shared.psi[k]
        if shared.form[k] == ENERGY:
            present, reachable = present / (psi + total), reachable / (psi + best_total)
        residual = where(is_below(present, math.inf), greater(apart, residual), math.inf)
        gap, violation = (
            greater((reachable - present) / reachable, gap),
            greater(total / shared.budget[k] - 1.0, violation),
        )
        for n in range(len(group.floor)):
            limit = shared.mask[k, n]
            if limit < math.inf:
                over = take(group.power[k], n * WIDTH) - limit
                violation = greater(over / (filled(limit) if limit > 0.0 else total), violation)
    return residual, gap, violation


@routine
def _unload(source: Array, out: Array) -> None:
    """From games last to games first, for as many as ``out`` holds."""
    size = source.size // WIDTH
    whole = size - size % WIDTH if len(out) == WIDTH else 0
    for j in range(0, whole, WIDTH):
        transpose(source, j * WIDTH, WIDTH, out, j, size)
    for j in range(whole, size):
        for game in range(len(out)):
            out[game].flat[j] = lane(take(source, j * WIDTH), game)


@routine
def solve_with_simd(
    shared: GameData,
    group: Group,
    gains: Array,
    snr_gap: float,
    tol: float,
    power: Array,
    rates: Array,
    sweeps: NDArray[np.int64],
    certificate: Array,
    totals: Array,
) -> None:
    """Fill in the outputs of each draw that is certified. ``sweeps`` is 0 for the others."""
    data, games = refer(shared), refer(group)
    for first in range(0, len(gains), WIDTH):
        valid = _load(data, gains[first : first + WIDTH], snr_gap, games)
        counts = _settle(data, games, valid, MARGIN * tol, gains[first + WIDTH : first + 2 * WIDTH])
        residual, gap, violation = _certify(data, games, is_below(0.0, counts))
        counts = where(both(is_at_most(residual, tol), is_at_most(greater(gap, violation), tol)), counts, 0.0)
        for game in range(min(WIDTH, len(gains) - first)):
            b = first + game
            sweeps[b], certificate[b, 0] = int(lane(counts, game)), lane(residual, game)
            certificate[b, 1], certificate[b, 2] = lane(gap, game), lane(violation, game)
        _unload(games.power, power[first : first + WIDTH])
        _unload(games.rate, rates[first : first + WIDTH])
        _unload(games.total, totals[first : first + WIDTH])
