"""Remove the whole game's residual r along the path ``F = (1 - t) r``, as Lemke's method and PATH do.

Eliminating the subchannels' blocks leaves a Schur complement in the border's unknowns. Each kink, of an
entry or of the border, is a rank-one update of its inverse.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.linear_systems.dense import solve_in_place
from qvimodels.closed_form.pivoting.blocks import FAR, Blocks, apply_inverse, cross, first_kink, read_powers, switch
from qvimodels.closed_form.pivoting.border import (
    OWN,
    PARTNER,
    RATE,
    TOTAL,
    Border,
    add_effects,
    add_level_gradient,
    combine_effects,
    level_change,
)
from qvimodels.closed_form.pivoting.game_by_subchannel import WORK, Network, add_multiple, copy
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, filled, put, sum_of, take


class Walk(NamedTuple):
    motion: Array  # of the depths, for a unit of t
    power_change: Array  # (K,) scratch, as is the next
    floor_change: Array
    lesser_case: NDArray[np.int64]  # which of f1 and f2 is the smaller
    case: NDArray[np.int64]  # which of that and f0 is the larger, and so the equation
    slope: Array  # (4, unknowns) of that equation
    speed: Array  # (3, unknowns) of the three functions
    direction: Array  # of the unknowns
    left: Array  # an update adds ``left right'`` to the Schur complement
    right: Array
    solved: Array
    inverse: Array  # [j] is column j of the Schur complement's inverse
    system: Array


def empty_walk(net: Network, border: Border) -> Walk:
    size = border.value.shape[1]
    entries: Any = aligned_zeros(*net.power.shape), *aligned_zeros(2, len(net.typical)), *np.zeros((2, size), np.int64)
    unknowns: Any = aligned_zeros(4, size), aligned_zeros(3, size), *aligned_zeros(4, size)
    return Walk(*entries + unknowns + (aligned_zeros(size, size), aligned_zeros(size, 2 * size)))


@routine
def _respond(net: Network, blocks: Blocks, border: Border, walk: Walk, share: float) -> None:
    """The motion and the effects that go with the direction, while a ``share`` of the entries' residual goes."""
    border.effect.fill(0.0)
    copy(border.effect[OWN], walk.direction)
    for n in range(len(walk.motion)):
        motion, side = walk.motion[n], walk.floor_change
        level_change(border, n, walk.direction, share, side)
        apply_inverse(net, blocks, n, side, motion)
        for k in range(0, len(side), WIDTH):
            put(walk.power_change, k, take(blocks.free[n], k) * take(motion, k))
            put(side, k, take(side, k) - take(motion, k))
        add_effects(border, n, walk.power_change, side)


@inner
def _choose(border: Border, walk: Walk, j: int, case: int) -> None:
    walk.case[j] = case
    for kind in range(4):
        walk.slope[kind, j] = border.slope[case, kind, j]


@inner
def _solve_left(walk: Walk) -> None:
    walk.solved.fill(0.0)
    for j in range(len(walk.left)):
        if walk.left[j] != 0.0:
            add_multiple(walk.solved, walk.left[j], walk.inverse[j])


@routine
def _begin(net: Network, blocks: Blocks, border: Border, walk: Walk) -> bool:
    """Pick each equation's case, invert the Schur complement and set the direction. False if it is singular."""
    size, value = len(walk.direction), border.value
    for j in range(size):
        walk.lesser_case[j] = 1 if value[1, j] <= value[2, j] else 2
        _choose(border, walk, j, 0 if value[0, j] >= value[walk.lesser_case[j], j] else walk.lesser_case[j])
    walk.system.fill(0.0)
    for j in range(size):  # Row j of the system is column j of the complement.
        walk.direction.fill(0.0)
        walk.direction[j] = walk.system[j, size + j] = 1.0
        _respond(net, blocks, border, walk, 0.0)
        combine_effects(border, walk.slope, walk.system[j, :size])
    net.counters[WORK] += 2 * size**3
    if solve_in_place(walk.system, 2 * size) == 0.0:
        return False
    walk.direction.fill(0.0)
    _respond(net, blocks, border, walk, 1.0)
    combine_effects(border, walk.slope, walk.left)
    for j in range(size):
        copy(walk.inverse[j], walk.system[j, size:])
        walk.left[j] = -walk.left[j] - value[walk.case[j], j]
    _solve_left(walk)
    copy(walk.direction, walk.solved)
    return True


@routine
def _update(net: Network, walk: Walk, mismatch: float) -> float:
    """Add ``left right'``, after which the direction is off by ``mismatch * left``. Returns the determinants' ratio."""
    _solve_left(walk)
    ratio = 1.0 + _dot(walk.right, walk.solved)
    for j in range(len(walk.left)):
        add_multiple(walk.inverse[j], -_dot(walk.right, walk.inverse[j]) / ratio, walk.solved)
    add_multiple(walk.direction, -mismatch / ratio, walk.solved)
    net.counters[WORK] += 3 * len(walk.left) * (len(walk.left) + 24)
    return ratio


@inner
def _dot(a: Array, b: Array) -> float:
    total = filled(0.0)
    for j in range(0, len(a), WIDTH):
        total = total + take(a, j) * take(b, j)
    return sum_of(total)


@routine
def _add_depth_gradient(blocks: Blocks, border: Border, n: int, k: int, factor: float, out: Array) -> None:
    for place in range(blocks.size[n]):
        i = blocks.members[n, place]
        add_level_gradient(border, n, i, factor * blocks.inverse[n, i, k], out)
    if blocks.free[n, k] == 0.0:
        add_level_gradient(border, n, k, factor, out)


@routine
def _switch_entry(net: Network, blocks: Blocks, border: Border, walk: Walk, n: int, j: int) -> float:
    walk.right.fill(0.0)
    _add_depth_gradient(blocks, border, n, j, 1.0, walk.right)
    ratio = switch(net, blocks, n, j)
    for k in range(0, len(blocks.change), WIDTH):
        put(walk.power_change, k, 0.0 - take(blocks.free[n], k) * take(blocks.change, k))
    walk.power_change[j] += 2.0 * blocks.free[n, j] - 1.0
    border.effect.fill(0.0)
    add_effects(border, n, walk.power_change, blocks.change)
    combine_effects(border, walk.slope, walk.left)
    return ratio * _update(net, walk, walk.motion[n, j])


@routine
def _switch_case(net: Network, blocks: Blocks, border: Border, walk: Walk, j: int, case: int) -> float:
    width, new, old = len(net.typical), border.slope[case], walk.slope
    by_total, by_rate = new[TOTAL, j] - old[TOTAL, j], new[RATE, j] - old[RATE, j]
    walk.left.fill(0.0)
    walk.right.fill(0.0)
    walk.left[j], walk.right[j] = 1.0, new[OWN, j] - old[OWN, j]
    if j < width and len(border.level_slope) > 1:
        walk.right[width + j] = new[PARTNER, j] - old[PARTNER, j]
    for n in range(len(walk.motion)):
        if j < len(border.level_slope) * width:
            k = j % width
            by_floor = by_rate * border.rate_by_floor[n, k]
            by_power = blocks.free[n, k] * (by_total + by_rate * border.rate_by_power[n, k])
            _add_depth_gradient(blocks, border, n, k, by_power - by_floor, walk.right)
            add_level_gradient(border, n, k, by_floor, walk.right)
        for c in range(len(border.cap_place)):
            for place in range(blocks.size[n] if border.cap_place[c, n] == j else 0):
                k = blocks.members[n, place]
                _add_depth_gradient(blocks, border, n, k, by_total * border.cap_weight[c, n, k], walk.right)
    mismatch = walk.speed[case, j] - walk.speed[walk.case[j], j]
    _choose(border, walk, j, case)
    return _update(net, walk, mismatch)


@inner
def _overtaking(border: Border, walk: Walk, j: int, above: int, below: int, sign: float) -> float:
    """The step after which one function of an unknown falls to another."""
    closing = sign * (walk.speed[below, j] - walk.speed[above, j])
    return max(border.value[above, j] - border.value[below, j], 0.0) / closing if closing > 0.0 else math.inf


@routine
def _first_change(border: Border, walk: Walk, sign: float, step: float) -> tuple[int, bool, float]:
    """The first unknown whose functions change places within ``step``; whether f0 is one; the step to it."""
    first, outer = -1, False
    for case in range(3):
        combine_effects(border, border.slope[case], walk.speed[case])
    for j in range(len(walk.case)):
        least = walk.lesser_case[j]
        if border.value[least, j] > -math.inf:
            inside = _overtaking(border, walk, j, 3 - least, least, sign)
            outside = _overtaking(border, walk, j, walk.case[j], least - walk.case[j], sign)
            if min(inside, outside) < step:
                first, outer, step = j, outside < inside, min(inside, outside)
    return first, outer, step


@routine
def follow(net: Network, blocks: Blocks, border: Border, walk: Walk, most: int) -> bool:
    """Follow the path for at most ``most`` kinks. If it arrives, the powers are set to its end."""
    if not _begin(net, blocks, border, walk):
        return False
    copy(blocks.first_low, blocks.low)
    done, sign, away = 0.0, 1.0, 0
    for _ in range(most):
        _respond(net, blocks, border, walk, 1.0)
        step, block, entry = 1.0 - done if sign > 0.0 else FAR, -1, -1
        for n in range(len(walk.motion)):
            k, step = first_kink(blocks, n, walk.motion[n], sign, step)
            if k >= 0:
                block, entry = n, k
        j, outer, step = _first_change(border, walk, sign, step)
        done += sign * step
        for n in range(len(walk.motion)):
            add_multiple(blocks.depth[n], sign * step, walk.motion[n])
        for case in range(3):
            add_multiple(border.value[case], sign * step, walk.speed[case])
        ratio = 1.0
        if j >= 0 and outer:
            ratio = _switch_case(net, blocks, border, walk, j, walk.lesser_case[j] - walk.case[j])
        elif j >= 0:
            walk.lesser_case[j] = 3 - walk.lesser_case[j]
            if walk.case[j]:
                ratio = _switch_case(net, blocks, border, walk, j, walk.lesser_case[j])
        elif entry >= 0:
            away += cross(net, blocks, block, entry, sign * walk.motion[block, entry] > 0.0)
            ratio = _switch_entry(net, blocks, border, walk, block, entry)
            if away == 0:
                return False
        else:
            for n in range(len(walk.motion) if sign > 0.0 else 0):
                read_powers(net, blocks, n)
            return sign > 0.0
        if ratio < 0.0:  # The path folds, and runs backwards from here.
            sign = -sign
    return False
