"""The working memory of eight draws, and the copying of draws into it and of results out of it."""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    aligned_zeros,
    both,
    filled,
    in_slot,
    is_at_most,
    is_below,
    lesser,
    magnitude,
    put,
    take,
    transpose,
    where,
)


class DrawGroup(NamedTuple):
    """Eight games of K links and N subchannels, with the draws as the last axis. Units are those of `GameData`."""

    gains: Array  # (K, K, N, 8)
    attenuation: Array  # (K, N, 8)
    power: Array  # (K, N, 8)
    level: Array  # (K, 8) each link's last water level
    rate: Array  # (K, 8) set by the certificate
    total: Array  # (K, 8) of the powers; set by the certificate
    floor: Array  # (N, 8) of the link whose turn it is
    best: Array  # (N, 8) its best response
    best_rate: Array  # (8,)
    one_floor: Array  # (N,) of one draw, for the scalar kernels
    one_power: Array  # (N,)
    masked: bool  # whether any mask is finite


def new_group(data: GameData) -> DrawGroup:
    links, subchannels = data.noise.shape
    attenuation, power = aligned_zeros(2, links, subchannels, WIDTH)  # Allocated together, which is quicker.
    level, rate, total = aligned_zeros(3, links, WIDTH)
    floor, best = aligned_zeros(2, subchannels, WIDTH)
    return DrawGroup(
        gains=aligned_zeros(links, links, subchannels, WIDTH),
        attenuation=attenuation,
        power=power,
        level=level,
        rate=rate,
        total=total,
        floor=floor,
        best=best,
        best_rate=aligned_zeros(WIDTH),
        one_floor=np.zeros(subchannels),
        one_power=np.zeros(subchannels),
        masked=bool(np.isfinite(data.mask).any()),
    )


@inner
def extract_draw(source: Array, slot: int, out: Array) -> None:
    """Copy one draw's column of ``source`` (subchannels, 8)."""
    for n in range(len(out)):
        out[n] = source[n, slot]


@inner
def put_where(array: Array, start: int, flags: SimdVector, value: SimdVector) -> None:
    """`put` for the flagged draws only."""
    # Adding zero keeps LLVM from making this a masked store, which took 12% of a batch's time on an AMD processor.
    put(array, start, where(flags, value, take(array, start) + 0.0))


@inner
def _load_gains(draws: Array, gains: Array) -> SimdVector:
    """Move the draws from the first axis to the last. Returns flags on those with no negative, infinite or NaN gain.

    If there are fewer than eight, they are repeated.
    """
    _, links, _, subchannels = draws.shape
    size = links * links * subchannels
    in_blocks = size - size % WIDTH if len(draws) == WIDTH else 0
    least = total = filled(0.0)
    for j in range(0, in_blocks, WIDTH):
        transpose(draws, j, size, gains, j * WIDTH, WIDTH)
        block_least = block_total = filled(0.0)  # apart from the others, so that blocks need not wait for each other
        for place in range(j * WIDTH, (j + WIDTH) * WIDTH, WIDTH):
            block_least = lesser(take(gains, place), block_least)
            block_total = block_total + take(gains, place)
        least = lesser(block_least, least)
        total = total + block_total
    for j in range(in_blocks, size):
        pair, n = divmod(j, subchannels)
        k, i = divmod(pair, links)
        for slot in range(WIDTH):
            gains[k, i, n, slot] = draws[slot % len(draws), k, i, n]
        least = lesser(take(gains, j * WIDTH), least)
        total = total + take(gains, j * WIDTH)
    return both(is_at_most(0.0, least), is_below(total, math.inf))


@inner
def _start_link(shared: GameData, group: DrawGroup, k: int, snr_gap: float) -> SimdVector:
    """Set link ``k``'s inverse gains and uniform power. Returns flags where it has a usable subchannel."""
    mask = shared.mask[k]
    usable = filled(0.0)
    for n in range(len(mask)):
        direct = magnitude(take(group.gains[k, k], n * WIDTH))
        attenuation = snr_gap / direct if mask[n] > 0.0 else filled(math.inf)
        put(group.attenuation[k], n * WIDTH, attenuation)
        usable = usable + is_below(attenuation, math.inf)
    uniform = shared.budget[k] / usable
    for n in range(len(mask)):
        is_usable = is_below(take(group.attenuation[k], n * WIDTH), math.inf)
        put(group.power[k], n * WIDTH, where(is_usable, lesser(uniform, mask[n]), 0.0))
    return is_below(0.0, usable)


@routine
def load_draws(shared: GameData, draws: Array, snr_gap: float, group: DrawGroup) -> SimdVector:
    """Take in up to eight ``draws`` of the gains, and start them at uniform power. Returns flags on the valid ones."""
    valid = _load_gains(draws, group.gains)
    for k in range(len(group.power)):
        valid = both(valid, _start_link(shared, group, k, snr_gap))
    group.level.fill(0.0)
    return valid


@routine
def unload(source: Array, out: Array) -> None:
    """Move the draws from the last axis to the first, for as many as ``out`` holds."""
    size = source.size // WIDTH
    in_blocks = size - size % WIDTH if len(out) == WIDTH else 0
    for j in range(0, in_blocks, WIDTH):
        transpose(source, j * WIDTH, WIDTH, out, j, size)
    for j in range(in_blocks, size):
        for slot in range(len(out)):
            out[slot].flat[j] = in_slot(take(source, j * WIDTH), slot)
