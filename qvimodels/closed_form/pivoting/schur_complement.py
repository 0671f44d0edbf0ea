"""The linear system on one piece of the Newton path, and its update at each breakpoint.

On a piece the active sets are fixed, and each condition of the border is an equation: one of its three functions,
the *binding* one, is zero. Eliminating the subchannels' blocks leaves the Schur complement ``S``, which maps a change
of the border's U unknowns to that of the binding functions. The path's direction solves::

    S direction = -(binding functions) - (their change as the entries' residual is removed).

Each breakpoint, of an entry or of the border, adds a rank-one term ``left right'`` to ``S``. So ``S`` is inverted
once for each path, and the Sherman-Morrison formula keeps its inverse and the direction up to date.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.linear_systems.dense import solve_in_place
from qvimodels.closed_form.pivoting.blocks import Blocks, pivot, solve_block
from qvimodels.closed_form.pivoting.border import (
    EFFECTS,
    F0,
    F1,
    F2,
    FUNCTIONS,
    OWN,
    RATE,
    TOTAL,
    WEIGHT,
    Border,
    add_effects,
    add_level_gradient,
    combine_effects,
    first_price_unknown,
    has_weights,
    level_change,
)
from qvimodels.closed_form.pivoting.counters import count_row_operations, count_work
from qvimodels.closed_form.pivoting.game_by_subchannel import GameBySubchannel
from qvimodels.closed_form.pivoting.vectors import add_multiple, copy, dot
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, put, take


class SchurSystem(NamedTuple):
    lesser: NDArray[np.int64]  # (U,) F1 or F2, whichever is the smaller
    binding: NDArray[np.int64]  # (U,) that or F0, whichever is the larger
    binding_slope: Array  # (EFFECTS, U)
    inverse: Array  # (U, U) [j] is column j of the inverse of S
    # The changes for a unit of the path's parameter
    direction: Array  # (U,) of the unknowns
    depth_velocity: Array  # (N, Kp)
    function_velocity: Array  # (FUNCTIONS, U)
    # Working memory
    left: Array  # (U,)
    right: Array  # (U,)
    solved_left: Array  # (U,) the inverse of S, times `left`
    power_change: Array  # (Kp,)
    floor_change: Array  # (Kp,)
    augmented: Array  # (U, 2 U) the transpose of S beside the identity, for Gaussian elimination


def empty_schur_system(game: GameBySubchannel, border: Border) -> SchurSystem:
    subchannels, width = game.power.shape
    unknowns = border.value.shape[1]
    direction, left, right, solved_left = aligned_zeros(4, unknowns)
    power_change, floor_change = aligned_zeros(2, width)
    return SchurSystem(
        lesser=np.zeros(unknowns, np.int64),
        binding=np.zeros(unknowns, np.int64),
        binding_slope=aligned_zeros(EFFECTS, unknowns),
        inverse=aligned_zeros(unknowns, unknowns),
        direction=direction,
        depth_velocity=aligned_zeros(subchannels, width),
        function_velocity=aligned_zeros(FUNCTIONS, unknowns),
        left=left,
        right=right,
        solved_left=solved_left,
        power_change=power_change,
        floor_change=floor_change,
        augmented=aligned_zeros(unknowns, 2 * unknowns),
    )


@routine
def propagate_direction(
    game: GameBySubchannel, blocks: Blocks, border: Border, schur: SchurSystem, residual_share: float
) -> None:
    """Set the depths' velocity and the border's effects, as the unknowns move in the direction.

    At the same time the share ``residual_share`` of the entries' residual is removed.
    """
    border.effect.fill(0.0)
    copy(border.effect[OWN], schur.direction)
    for n in range(len(schur.depth_velocity)):
        velocity = schur.depth_velocity[n]
        change = schur.floor_change  # It holds the levels' change, until that of the depths is taken off.
        level_change(border, n, schur.direction, residual_share, change)
        solve_block(game, blocks, n, change, velocity)
        for k in range(0, len(change), WIDTH):
            put(schur.power_change, k, take(blocks.free[n], k) * take(velocity, k))
            put(change, k, take(change, k) - take(velocity, k))
        add_effects(border, n, schur.power_change, change)


@routine
def factorise(game: GameBySubchannel, blocks: Blocks, border: Border, schur: SchurSystem) -> bool:
    """Find the binding functions, invert ``S`` and set the direction. False if ``S`` is singular."""
    unknowns = len(schur.direction)
    value = border.value
    for j in range(unknowns):
        lesser = F1 if value[F1, j] <= value[F2, j] else F2
        schur.lesser[j] = lesser
        _bind(border, schur, j, F0 if value[F0, j] >= value[lesser, j] else lesser)

    schur.augmented.fill(0.0)
    for j in range(unknowns):  # Column j of S is what a unit step in unknown j does.
        schur.direction.fill(0.0)
        schur.direction[j] = 1.0
        propagate_direction(game, blocks, border, schur, residual_share=0.0)
        combine_effects(border, schur.binding_slope, schur.augmented[j, :unknowns])
        schur.augmented[j, unknowns + j] = 1.0
    count_work(game.counters, 2 * unknowns**3)
    if solve_in_place(schur.augmented, 2 * unknowns) == 0.0:
        return False

    schur.direction.fill(0.0)
    propagate_direction(game, blocks, border, schur, residual_share=1.0)
    combine_effects(border, schur.binding_slope, schur.left)
    for j in range(unknowns):
        copy(schur.inverse[j], schur.augmented[j, unknowns:])
        schur.left[j] = -schur.left[j] - value[schur.binding[j], j]
    _solve_left(schur)
    copy(schur.direction, schur.solved_left)
    return True


@routine
def pivot_entry(game: GameBySubchannel, blocks: Blocks, border: Border, schur: SchurSystem, n: int, k: int) -> float:
    """Move an entry into the active set or out of it. Returns the ratio of the whole system's determinants.

    ``right`` is the gradient of the entry's depth, and ``left`` is what the pivot adds to the binding functions for a
    unit of that depth.
    """
    schur.right.fill(0.0)
    _add_depth_gradient(blocks, border, n, k, 1.0, schur.right)
    block_ratio = pivot(game, blocks, n, k)
    for i in range(0, len(blocks.pivot_column), WIDTH):
        put(schur.power_change, i, 0.0 - take(blocks.free[n], i) * take(blocks.pivot_column, i))
    schur.power_change[k] += 1.0 if blocks.free[n, k] else -1.0
    border.effect.fill(0.0)
    add_effects(border, n, schur.power_change, blocks.pivot_column)
    combine_effects(border, schur.binding_slope, schur.left)
    return block_ratio * _add_rank_one(game, schur, schur.depth_velocity[n, k])


@routine
def pivot_border(
    game: GameBySubchannel, blocks: Blocks, border: Border, schur: SchurSystem, j: int, function: int
) -> float:
    """Make ``function`` the binding one of unknown ``j``. Returns the ratio of the determinants.

    Only row ``j`` of ``S`` changes, by the gradient of the new function less that of the old.
    """
    width = len(game.mean_level)
    new = border.slope[function]
    old = schur.binding_slope
    by_total = new[TOTAL, j] - old[TOTAL, j]
    by_rate = new[RATE, j] - old[RATE, j]
    schur.left.fill(0.0)
    schur.left[j] = 1.0
    schur.right.fill(0.0)
    schur.right[j] = new[OWN, j] - old[OWN, j]
    if j < width and has_weights(border):
        schur.right[width + j] = new[WEIGHT, j] - old[WEIGHT, j]
    if j < first_price_unknown(border):
        _add_link_gradient(blocks, border, j % width, by_total, by_rate, schur.right)
    else:
        _add_load_gradient(blocks, border, j, by_total, schur.right)
    mismatch = schur.function_velocity[function, j] - schur.function_velocity[schur.binding[j], j]
    _bind(border, schur, j, function)
    return _add_rank_one(game, schur, mismatch)


@inner
def _bind(border: Border, schur: SchurSystem, j: int, function: int) -> None:
    schur.binding[j] = function
    for kind in range(EFFECTS):
        schur.binding_slope[kind, j] = border.slope[function, kind, j]


@inner
def _solve_left(schur: SchurSystem) -> None:
    schur.solved_left.fill(0.0)
    for j in range(len(schur.left)):
        if schur.left[j] != 0.0:
            add_multiple(schur.solved_left, schur.left[j], schur.inverse[j])


@routine
def _add_rank_one(game: GameBySubchannel, schur: SchurSystem, mismatch: float) -> float:
    """Add ``left right'`` to ``S``, and return the ratio of the determinants, ``1 + right' S^-1 left``.

    The old direction misses the new equations by ``mismatch * left``, and is corrected for that.
    """
    unknowns = len(schur.left)
    _solve_left(schur)
    ratio = 1.0 + dot(schur.right, schur.solved_left)
    for j in range(unknowns):
        add_multiple(schur.inverse[j], -dot(schur.right, schur.inverse[j]) / ratio, schur.solved_left)
    add_multiple(schur.direction, -mismatch / ratio, schur.solved_left)
    count_row_operations(game.counters, 3 * unknowns, unknowns)
    return ratio


@routine
def _add_depth_gradient(blocks: Blocks, border: Border, n: int, k: int, factor: float, out: Array) -> None:
    """Add ``factor`` times the gradient of an entry's depth: row ``k`` of its block's inverse, times the levels'."""
    for place in range(blocks.active_count[n]):
        i = blocks.active[n, place]
        add_level_gradient(border, n, i, factor * blocks.inverse[n, i, k], out)
    if blocks.free[n, k] == 0.0:
        add_level_gradient(border, n, k, factor, out)


@inner
def _add_link_gradient(blocks: Blocks, border: Border, k: int, by_total: float, by_rate: float, out: Array) -> None:
    """Add the gradient of ``by_total * total + by_rate * rate`` of link ``k``. A floor is a level less a depth."""
    for n in range(len(blocks.depth)):
        by_floor = by_rate * border.rate_by_floor[n, k]
        by_power = blocks.free[n, k] * (by_total + by_rate * border.rate_by_power[n, k])
        _add_depth_gradient(blocks, border, n, k, by_power - by_floor, out)
        add_level_gradient(border, n, k, by_floor, out)


@inner
def _add_load_gradient(blocks: Blocks, border: Border, j: int, factor: float, out: Array) -> None:
    """Add ``factor`` times the gradient of the load of the cap row whose price is unknown ``j``."""
    for n in range(len(blocks.depth)):
        for c in range(len(border.price_unknown)):
            if border.price_unknown[c, n] == j:
                for place in range(blocks.active_count[n]):
                    k = blocks.active[n, place]
                    _add_depth_gradient(blocks, border, n, k, factor * border.cap_weight[c, n, k], out)
