"""Each subchannel's block of equations, with its active set, its inverse, the ratio test and the pivot.

The block of subchannel ``n`` is ``x + scale * (C[n] p) = b``, with ``p = clip(x, 0, mask)``. On one active set it is
linear in the depths ``x``, with the matrix::

    M = I + diag(scale) C[n] diag(free).

An entry that is off or full moves no other, so its column of ``M``, and of the inverse, is a unit vector.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.pivoting.counters import count_row_operations
from qvimodels.closed_form.pivoting.game_by_subchannel import GameBySubchannel
from qvimodels.closed_form.pivoting.vectors import add_multiple, add_rows, copy
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, any_of, either, greater, is_below, lesser, put, take, where

NO_BREAKPOINT = -1
_RAY_LENGTH = 1e9  # A path that runs backwards this far without a breakpoint ends on a ray, and has failed.
_OVERHEAD_ROWS = 6  # The fixed cost of a solve or a pivot is counted as that of this many more rows.


class Blocks(NamedTuple):
    depth: Array  # (N, Kp)
    free: Array  # (N, Kp) 1.0 for a free entry, and 0.0 for one that is off or full
    active: NDArray[np.int64]  # (N, K) the links whose entries are free come first, in no order
    active_count: NDArray[np.int64]  # (N,) how many those are
    inverse: Array  # (N, K, Kp) [n, i] is column i of the inverse of M, kept only for the free entries
    low: Array  # (N, Kp) Between `low` and `high` a depth keeps its entry off, free or full.
    high: Array  # (N, Kp)
    low_at_start: Array  # (N, Kp) `low` where the present path began
    scale: Array  # (N, Kp)
    pivot_column: Array  # (Kp,) After a `pivot` on j, a solution x has become ``x - pivot_column * x[j]``.
    entering_column: Array  # (Kp,) working memory


def empty_blocks(game: GameBySubchannel) -> Blocks:
    subchannels, links, width = game.coupling.shape
    depth, free, low, high, low_at_start, scale = aligned_zeros(6, subchannels, width)
    pivot_column, entering_column = aligned_zeros(2, width)
    return Blocks(
        depth=depth,
        free=free,
        active=np.zeros((subchannels, links), np.int64),
        active_count=np.zeros(subchannels, np.int64),
        inverse=aligned_zeros(subchannels, links, width),
        low=low,
        high=high,
        low_at_start=low_at_start,
        scale=scale,
        pivot_column=pivot_column,
        entering_column=entering_column,
    )


@inner
def solve_block(game: GameBySubchannel, blocks: Blocks, n: int, right_side: Array, out: Array) -> None:
    """``out = M^-1 right_side`` for subchannel ``n``. Both are (Kp,)."""
    columns = blocks.inverse[n]
    active = blocks.active[n]
    free = blocks.free[n]
    for k in range(0, len(out), WIDTH):
        put(out, k, where(take(free, k), 0.0, take(right_side, k)))
    used = 0
    for place in range(blocks.active_count[n]):  # List the non-zero ones without a branch: a zero is overwritten.
        game.chosen[used] = active[place]
        used += right_side[active[place]] != 0.0
    add_rows(out, columns, game.chosen, used, right_side)
    count_row_operations(game.counters, used + _OVERHEAD_ROWS, len(out))


@routine
def pivot(game: GameBySubchannel, blocks: Blocks, n: int, j: int) -> float:
    """Move entry ``j`` of subchannel ``n`` into the active set, or out of it. Returns ``det(new M) / det(M)``.

    ``M`` gains ``u e_j'``, where ``u`` is plus or minus column ``j`` of ``diag(scale) C[n]``. By the
    Sherman-Morrison formula the ratio is ``1 + (M^-1 u)[j]``, and the `Blocks.pivot_column` is ``M^-1 u / ratio``.
    """
    columns = blocks.inverse[n]
    active = blocks.active[n]
    pivot_column = blocks.pivot_column
    entering = blocks.free[n, j] == 0.0
    ratio = _enter_active_set(game, blocks, n, j) if entering else _leave_active_set(blocks, n, j)
    factor = 1.0 / ratio
    for k in range(0, len(pivot_column), WIDTH):
        put(pivot_column, k, take(pivot_column, k) * factor)
    for place in range(blocks.active_count[n]):
        column = columns[active[place]]
        add_multiple(column, -column[j], pivot_column)
    count_row_operations(game.counters, blocks.active_count[n] + _OVERHEAD_ROWS, len(pivot_column))
    return ratio


@inner
def _enter_active_set(game: GameBySubchannel, blocks: Blocks, n: int, j: int) -> float:
    """Leave ``M^-1 u`` in the pivot column, and return the ratio of the determinants."""
    for k in range(0, len(blocks.entering_column), WIDTH):
        put(blocks.entering_column, k, take(game.coupling[n, j], k) * take(blocks.scale[n], k))
    solve_block(game, blocks, n, blocks.entering_column, blocks.pivot_column)
    blocks.inverse[n, j].fill(0.0)
    blocks.inverse[n, j, j] = 1.0
    blocks.active[n, blocks.active_count[n]] = j
    blocks.active_count[n] += 1
    blocks.free[n, j] = 1.0
    return 1.0 + blocks.pivot_column[j]


@inner
def _leave_active_set(blocks: Blocks, n: int, j: int) -> float:
    """As `_enter_active_set`. Here ``u = e_j - M e_j``, so ``M^-1 u`` needs no solve."""
    active = blocks.active[n]
    copy(blocks.pivot_column, blocks.inverse[n, j])
    ratio = blocks.pivot_column[j]
    blocks.pivot_column[j] = ratio - 1.0
    blocks.active_count[n] -= 1
    last = blocks.active_count[n]
    for place in range(last):
        if active[place] == j:
            active[place] = active[last]
    blocks.free[n, j] = 0.0
    return ratio


@inner
def _set_interval(blocks: Blocks, n: int, k: int, low: float, high: float) -> None:
    blocks.low[n, k] = low
    blocks.high[n, k] = high


@routine
def rebuild_block(game: GameBySubchannel, blocks: Blocks, n: int) -> None:
    """Give subchannel ``n`` the active set that its depths call for, and a fresh inverse."""
    blocks.active_count[n] = 0
    blocks.free[n].fill(0.0)
    for k in range(blocks.depth.shape[1]):
        depth = blocks.depth[n, k]
        mask = game.mask[n, k]
        if depth >= mask:
            _set_interval(blocks, n, k, mask, math.inf)
        elif depth > 0.0:
            _set_interval(blocks, n, k, 0.0, mask)
            pivot(game, blocks, n, k)
        else:
            _set_interval(blocks, n, k, -math.inf, 0.0)


@inner
def longest_step(t: float, orientation: float) -> float:
    """How far a path may go from the parameter ``t``. It ends at 1, and ``orientation`` is -1 if it runs backwards."""
    return 1.0 - t if orientation > 0.0 else _RAY_LENGTH


@inner
def ratio_test(blocks: Blocks, n: int, velocity: Array, orientation: float, step: float) -> tuple[int, float]:
    """The first breakpoint of subchannel ``n``, as its depths move by up to ``orientation * step * velocity``.

    Returns the link whose entry meets it and the step to there, or NO_BREAKPOINT and the whole ``step``.
    """
    depth = blocks.depth[n]
    low = blocks.low[n]
    high = blocks.high[n]
    first = NO_BREAKPOINT
    for start in range(0, len(velocity), WIDTH):
        moved = take(depth, start) + orientation * step * take(velocity, start)
        if any_of(either(is_below(moved, take(low, start)), is_below(take(high, start), moved))):
            for k in range(start, start + WIDTH):
                speed = orientation * velocity[k]
                bound = high[k] if speed > 0.0 else low[k]
                step_to_bound = (bound - depth[k]) / speed
                if speed != 0.0 and step_to_bound < step:
                    first = k
                    step = max(step_to_bound, 0.0)
    return first, step


@inner
def cross_breakpoint(game: GameBySubchannel, blocks: Blocks, n: int, j: int, rising: bool) -> int:
    """Put the depth of entry ``j`` on its breakpoint, and give it the interval beyond. A `pivot` must follow.

    Returns the change in the number of *displaced* entries: those that are not in the interval in which the path
    began. A path whose count returns to zero has closed a loop.
    """
    was_displaced = blocks.low[n, j] != blocks.low_at_start[n, j]
    mask = game.mask[n, j]
    blocks.depth[n, j] = blocks.high[n, j] if rising else blocks.low[n, j]
    if blocks.free[n, j] == 0.0:
        _set_interval(blocks, n, j, 0.0, mask)
    elif rising:
        _set_interval(blocks, n, j, mask, math.inf)
    else:
        _set_interval(blocks, n, j, -math.inf, 0.0)
    is_displaced = blocks.low[n, j] != blocks.low_at_start[n, j]
    return int(is_displaced) - int(was_displaced)


@inner
def set_powers_from_depths(game: GameBySubchannel, blocks: Blocks, n: int) -> None:
    """``power[n] = clip(depth[n], 0, mask[n])``."""
    for k in range(0, blocks.depth.shape[1], WIDTH):
        put(game.power[n], k, lesser(greater(take(blocks.depth[n], k), 0.0), take(game.mask[n], k)))
