"""`fast_path.solve_one` for eight draws side by side, the certificate too.

One small game cannot fill the vector registers, but eight can. It takes games without caps or minimum rates,
and leaves any draw that is invalid, or slow to settle, to be solved alone from the beginning.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.fast_path import MARGIN, PATIENCE, SLOPPINESS
from qvimodels.closed_form.jit import inner, routine
from qvimodels.closed_form.lane_replies import lane_rates, lane_replies
from qvimodels.closed_form.lanes import (
    WIDTH,
    Lanes,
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
    put,
    take,
    transpose,
    unless,
    where,
)
from qvimodels.closed_form.references import refer
from qvimodels.closed_form.waterfilling import EXACT
from qvimodels.game.data import GameData
from qvimodels.game.validation import Array

_MOST_SWEEPS = 32
_MOST_GAINS = 20_000  # Eight larger games crowd each other out of the cache.


class Group(NamedTuple):
    """Eight games. Each array has the games as its last axis, but for ``scratch``."""

    gains: Array
    inverse: Array
    power: Array
    level: Array
    rate: Array
    floor: Array
    best: Array
    best_rate: Array
    scratch: Array


def empty_group(data: GameData) -> Group | None:
    """Room for eight games like this one, or None if lanes do not serve it."""
    if data.cap_rows or data.min_rate.any() or data.gains.size > _MOST_GAINS:
        return None
    links, subchannels = data.noise.shape
    arrays = *aligned_zeros(2, links, subchannels, WIDTH), *aligned_zeros(2, links, WIDTH)
    vectors = *aligned_zeros(2, subchannels, WIDTH), aligned_zeros(WIDTH), np.zeros((2, subchannels))
    return Group(aligned_zeros(links, links, subchannels, WIDTH), *arrays, *vectors)


@routine
def _load(shared: GameData, gains: Array, snr_gap: float, group: Group) -> Lanes:
    """Take in up to eight draws, and spread their budgets. Returns flags on the valid ones."""
    (links, subchannels), size = shared.noise.shape, shared.gains.size
    whole = size - size % WIDTH if len(gains) == WIDTH else 0
    for j in range(0, whole, WIDTH):
        transpose(gains, j, size, group.gains, j * WIDTH)
    for j in range(whole, size):
        pair, n = j // subchannels, j % subchannels
        for game in range(WIDTH):
            group.gains[pair // links, pair % links, n, game] = gains[game % len(gains), pair // links, pair % links, n]
    lows = sums = filled(0.0)
    for j in range(0, size * WIDTH, WIDTH):
        lows, sums = lesser(take(group.gains, j), lows), sums + take(group.gains, j)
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


@routine
def _reply(shared: GameData, group: Group, k: int, accuracy: Lanes, wanted: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Set link ``k``'s floor and reply. Returns its distance from the reply, its total and the reply's."""
    (links, subchannels), gains, power = shared.noise.shape, group.gains[k], group.power
    row = subchannels * WIDTH
    for n in range(0, subchannels, 2):  # Two subchannels a pass keep the multipliers busy.
        m = min(n + 1, subchannels - 1)
        first, second = filled(shared.noise[k, n]), filled(shared.noise[k, m])
        for other in range(links - 1):
            place = (other + (other >= k)) * row
            first = first + take(gains, place + n * WIDTH) * take(power, place + n * WIDTH)
            second = second + take(gains, place + m * WIDTH) * take(power, place + m * WIDTH)
        put(group.floor, n * WIDTH, first * take(group.inverse, k * row + n * WIDTH))
        put(group.floor, m * WIDTH, second * take(group.inverse, k * row + m * WIDTH))
    limits = shared.mask[k], shared.budget[k], shared.psi[k]
    lane_replies(group.floor, *limits, group.level[k], accuracy, wanted, group.scratch, group.best)
    gap = total = best_total = filled(0.0)
    for j in range(0, row, WIDTH):
        ours, best = take(power, k * row + j), take(group.best, j)
        gap, total, best_total = greater(gap, magnitude(ours - best)), total + ours, best_total + best
    finite = is_below(total + best_total, math.inf)
    return where(finite, gap / greater(total, best_total), math.inf), total, best_total


@inner
def _settle(shared: GameData, group: Group, going: Lanes, goal: float) -> Lanes:
    """Sweep each lane until `sweeps.sweep` would stop. Returns the counts, or 0 where it did not settle."""
    last, mark, marked_at, counts = filled(math.inf), filled(math.inf), filled(0.0), filled(0.0)
    for count in range(1, _MOST_SWEEPS + 1):
        accuracy, change = greater(SLOPPINESS * lesser(last, 1.0), 1e-15), filled(0.0)
        for k in range(len(group.power)):
            change, power = greater(_reply(shared, group, k, accuracy, going)[0], change), group.power[k]
            for j in range(0, power.size, WIDTH):
                put(power, j, where(going, take(group.best, j), take(power, j)))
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
def _certify(shared: GameData, group: Group, wanted: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The residual, the Nash gap and the violation, as in `residuals`. Sets the rates."""
    residual = gap = violation = filled(0.0)
    for k in range(len(group.power)):
        apart, total, best_total = _reply(shared, group, k, filled(EXACT), wanted)
        lane_rates(group.floor, group.power[k], group.scratch, group.rate[k])
        lane_rates(group.floor, group.best, group.scratch, group.best_rate)
        present, reachable, psi = take(group.rate[k], 0), take(group.best_rate, 0), shared.psi[k]
        if psi > 0.0:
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
def solve_in_lanes(
    shared: GameData,
    group: Group,
    gains: Array,
    snr_gap: float,
    tol: float,
    power: Array,
    rates: Array,
    sweeps: NDArray[np.int64],
    certificate: Array,
) -> None:
    """Fill in the outputs of each draw that is certified. ``sweeps`` is 0 for the others."""
    links, subchannels = shared.noise.shape
    data, games = refer(shared), refer(group)
    for first in range(0, len(gains), WIDTH):
        counts = _settle(data, games, _load(data, gains[first : first + WIDTH], snr_gap, games), MARGIN * tol)
        residual, gap, violation = _certify(data, games, is_below(0.0, counts))
        counts = where(both(is_at_most(residual, tol), is_at_most(violation, tol)), counts, 0.0)
        for game in range(min(WIDTH, len(gains) - first)):
            b = first + game
            sweeps[b], certificate[b, 0] = int(lane(counts, game)), lane(residual, game)
            certificate[b, 1], certificate[b, 2] = lane(gap, game), lane(violation, game)
            for k in range(links):
                rates[b, k] = group.rate[k, game]
                for n in range(subchannels):
                    power[b, k, n] = group.power[k, n, game]
