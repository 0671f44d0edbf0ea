"""Each subchannel's own system, ``x + scale * (coupling p) = b``, with its inverse on the active set."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.pivoting.game_by_subchannel import WORK, Network, add_multiple, add_rows, copy
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, any_of, either, greater, is_below, lesser, put, take, where

FAR = 1e9  # A path that runs this far without a kink has run away.


class Blocks(NamedTuple):
    """An entry is off, free or full. Only the free ones move the others."""

    inverse: Array  # [n, i] is column i of the inverse, kept for the free entries; the others are unit vectors
    members: NDArray[np.int64]  # the free entries of each subchannel come first
    size: NDArray[np.int64]  # how many those are
    depth: Array
    free: Array  # flags
    low: Array  # the depths between which each entry keeps its present state
    high: Array
    first_low: Array  # `low` where the present path began
    scale: Array  # (K,)
    change: Array  # (K,) after a `switch`, a solution x has become ``x - change * x[j]``
    column: Array  # (K,) scratch


def empty_blocks(net: Network) -> Blocks:
    subchannels, links, width = net.coupling.shape
    members, count = np.zeros((subchannels, links), np.int64), np.zeros(subchannels, np.int64)
    grids, vectors = aligned_zeros(5, subchannels, width), aligned_zeros(3, width)
    return Blocks(aligned_zeros(subchannels, links, width), members, count, *grids, *vectors)


@inner
def apply_inverse(net: Network, blocks: Blocks, n: int, side: Array, out: Array) -> None:
    """Solve subchannel ``n``'s linear system for the right ``side``."""
    columns, members, free, width = blocks.inverse[n], blocks.members[n], blocks.free[n], len(out)
    for k in range(0, width, WIDTH):
        put(out, k, where(take(free, k), 0.0, take(side, k)))
    used = 0
    for place in range(blocks.size[n]):
        net.chosen[used] = members[place]
        used += side[members[place]] != 0.0
    add_rows(out, columns, net.chosen, used, side)
    net.counters[WORK] += (used + 6) * (width + 24)


@routine
def switch(net: Network, blocks: Blocks, n: int, j: int) -> float:
    """Free entry ``j``, or hold it, by a rank-one update. Returns the ratio of the determinants."""
    columns, members, change, freeing = blocks.inverse[n], blocks.members[n], blocks.change, blocks.free[n, j] == 0.0
    if freeing:
        for k in range(0, len(change), WIDTH):
            put(blocks.column, k, take(net.coupling[n, j], k) * take(blocks.scale, k))
        apply_inverse(net, blocks, n, blocks.column, change)
        ratio = 1.0 + change[j]
        columns[j].fill(0.0)
        columns[j, j], members[blocks.size[n]] = 1.0, j
        blocks.size[n] += 1
    else:
        copy(change, columns[j])
        ratio, change[j] = change[j], change[j] - 1.0
        blocks.size[n] -= 1
        for place in range(blocks.size[n]):
            if members[place] == j:
                members[place] = members[blocks.size[n]]
    blocks.free[n, j], factor = freeing, 1.0 / ratio
    for k in range(0, len(change), WIDTH):
        put(change, k, take(change, k) * factor)
    for place in range(blocks.size[n]):
        add_multiple(columns[members[place]], -columns[members[place], j], change)
    net.counters[WORK] += (blocks.size[n] + 6) * (len(change) + 24)
    return ratio


@routine
def invert(net: Network, blocks: Blocks, n: int) -> None:
    """Give each entry of subchannel ``n`` the state that its depth calls for, with a fresh inverse."""
    blocks.size[n] = 0
    blocks.free[n].fill(0.0)
    for k in range(blocks.depth.shape[1]):
        depth, mask = blocks.depth[n, k], net.mask[n, k]
        if depth >= mask:
            blocks.low[n, k], blocks.high[n, k] = mask, math.inf
        elif depth > 0.0:
            blocks.low[n, k], blocks.high[n, k] = 0.0, mask
            switch(net, blocks, n, k)
        else:
            blocks.low[n, k], blocks.high[n, k] = -math.inf, 0.0


@inner
def first_kink(blocks: Blocks, n: int, motion: Array, sign: float, step: float) -> tuple[int, float]:
    """The first entry of subchannel ``n`` to leave its state within ``step``, or -1; and the step to it."""
    depth, low, high, first = blocks.depth[n], blocks.low[n], blocks.high[n], -1
    for start in range(0, len(motion), WIDTH):
        moved = take(depth, start) + sign * step * take(motion, start)
        if any_of(either(is_below(moved, take(low, start)), is_below(take(high, start), moved))):
            for k in range(start, start + WIDTH):
                speed = sign * motion[k]
                distance = ((high[k] if speed > 0.0 else low[k]) - depth[k]) / speed
                if speed != 0.0 and distance < step:
                    first, step = k, max(distance, 0.0)
    return first, step


@inner
def cross(net: Network, blocks: Blocks, n: int, j: int, rising: bool) -> int:
    """Move entry ``j`` over its kink. Returns by how much that changes the number of entries that are
    not in the state in which the path began: a loop can only close there."""
    was_away, mask = blocks.low[n, j] != blocks.first_low[n, j], net.mask[n, j]
    blocks.depth[n, j] = blocks.high[n, j] if rising else blocks.low[n, j]
    if blocks.free[n, j] == 0.0:
        blocks.low[n, j], blocks.high[n, j] = 0.0, mask
    elif rising:
        blocks.low[n, j], blocks.high[n, j] = mask, math.inf
    else:
        blocks.low[n, j], blocks.high[n, j] = -math.inf, 0.0
    return int(blocks.low[n, j] != blocks.first_low[n, j]) - int(was_away)


@inner
def read_powers(net: Network, blocks: Blocks, n: int) -> None:
    for k in range(0, blocks.depth.shape[1], WIDTH):
        put(net.power[n], k, lesser(greater(take(blocks.depth[n], k), 0.0), take(net.mask[n], k)))
