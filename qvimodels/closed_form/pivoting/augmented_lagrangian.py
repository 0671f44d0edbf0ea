"""The first phase: come near an equilibrium by solving one subchannel at a time, exactly.

The links' totals tie the subchannels together, so they go into an augmented Lagrangian. Its multiplier is a water
level ``L`` for each link. A link whose total exceeds its target, which follows the total of its best response,
lowers that level by ``rho`` times the excess. With the other subchannels held, subchannel ``n`` solves::

    x + floor = L - rho * (p + total on the other subchannels - target).

Moving ``rho * p`` to the left and dividing by ``1 + rho`` gives a block of `blocks`, with ``scale = 1 / (1 + rho)``.
That rescales the depths of the entries that are off or full, and changes no power. A pass solves the subchannels in
turn, as in Gauss-Seidel, and then updates the multipliers::

    L -= multiplier_step * rho * (total - target).

Where a watt's price differs between subchannels, ``L`` is the mean level, and the best response gives the profile.

Under self-interference the left side is ``own_slope * x + floor_slope * floor``, with new slopes for each pass. Where
``floor_slope`` is negative, the floor is held at its value before the pass. A block then has no negative coupling,
so that Lemke's method cannot end on a ray.
"""

from typing import NamedTuple

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.pivoting.blocks import (
    NO_BREAKPOINT,
    Blocks,
    cross_breakpoint,
    longest_step,
    pivot,
    ratio_test,
    rebuild_block,
    set_powers_from_depths,
    solve_block,
)
from qvimodels.closed_form.pivoting.counters import uniform
from qvimodels.closed_form.pivoting.game_by_subchannel import UNUSABLE_FLOOR, GameBySubchannel, set_tangents
from qvimodels.closed_form.pivoting.vectors import add_multiple, copy
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, put, take

_MOST_WARM_PIVOTS = 150  # on the path from a subchannel's last solution
_MOST_COLD_STARTS = 5  # of Lemke's method, each with another covering vector
_MOST_COLD_PIVOTS_PER_LINK = 20
# Lemke's covering vector is random. It is this much smaller for a link that was on, and larger for one that was off.
_COVERING_BIAS = 30.0
_LEAST_COVERING = 0.01  # keeps its random factor away from zero

_LEAST_TOTAL_SHARE = 1e-3  # of the level or the budget. It keeps rho finite where a price silences a best response.
_OFF_DEPTH_SHARE = 1e-3  # An entry that is off begins this share of its level below zero.
_LEAST_LEVEL_SHARE = 0.5  # One update lowers a level to no less than this share, so that it stays positive.


class AugmentedLagrangian(NamedTuple):
    level: Array  # (Kp,) the multipliers L
    rho: Array  # (Kp,) the penalty, in watts of level for a watt of excess
    target_total: Array  # (Kp,) a running mean of the best response's total
    excess: Array  # (Kp,) the total, less the target
    level_ratio: Array  # (Kp,) L over the best response's mean level
    fixed_part: Array  # (N, Kp) of an entry's level: the noise floor, and what else a pass does not move
    side_scale: Array  # (N, Kp) one over ``own_slope + rho``
    solved_side: Array  # (N, Kp) the right side that each subchannel's present depths solve
    # For the subchannel that is being solved
    right_side: Array  # (Kp,)
    side_change: Array  # (Kp,) `right_side`, less `solved_side`
    velocity: Array  # (Kp,) of the depths along the path


def empty_lagrangian(game: GameBySubchannel) -> AugmentedLagrangian:
    subchannels, width = game.power.shape
    level, rho, target_total, excess, level_ratio, right_side, side_change, velocity = aligned_zeros(8, width)
    fixed_part, side_scale, solved_side = aligned_zeros(3, subchannels, width)
    return AugmentedLagrangian(
        level=level,
        rho=rho,
        target_total=target_total,
        excess=excess,
        level_ratio=level_ratio,
        fixed_part=fixed_part,
        side_scale=side_scale,
        solved_side=solved_side,
        right_side=right_side,
        side_change=side_change,
        velocity=velocity,
    )


@routine
def set_penalty(data: GameData, game: GameBySubchannel, lagrangian: AugmentedLagrangian, penalty: float) -> None:
    """Aim at the best responses' totals, with ``rho = penalty * mean level / total`` of each."""
    for k in range(len(data.budget)):
        total = link_total(game.link_best_response[k])
        lagrangian.target_total[k] = total
        if data.has_prices:
            total = max(total, _LEAST_TOTAL_SHARE * min(game.mean_level[k], data.budget[k]))
        lagrangian.rho[k] = penalty * game.mean_level[k] / total


@routine
def set_penalised_blocks(
    data: GameData, game: GameBySubchannel, blocks: Blocks, lagrangian: AugmentedLagrangian
) -> None:
    """Set up the blocks at the present powers."""
    if data.phi.size:
        set_tangents(data, game, game.link_power)
    subchannels, width = game.power.shape
    for n in range(subchannels):
        for k in range(width):
            side_scale = 1.0 / (game.own_slope[n, k] + lagrangian.rho[k])
            repelling_slope = max(game.floor_slope[n, k], 0.0)
            interference = game.floor[n, k] - game.noise_floor[n, k]
            held = (game.floor_slope[n, k] - repelling_slope) * interference
            lagrangian.side_scale[n, k] = side_scale
            lagrangian.fixed_part[n, k] = game.floor_slope[n, k] * game.noise_floor[n, k] + held
            blocks.scale[n, k] = repelling_slope * side_scale

            if game.power[n, k] > 0.0:
                blocks.depth[n, k] = game.power[n, k]
            elif game.noise_floor[n, k] < UNUSABLE_FLOOR:
                blocks.depth[n, k] = -_OFF_DEPTH_SHARE * lagrangian.level[k] / game.own_slope[n, k]
            else:
                blocks.depth[n, k] = -UNUSABLE_FLOOR * side_scale
            lagrangian.solved_side[n, k] = blocks.depth[n, k] + interference * blocks.scale[n, k]
        rebuild_block(game, blocks, n)


@routine
def make_pass(
    game: GameBySubchannel, blocks: Blocks, lagrangian: AugmentedLagrangian, multiplier_step: float, target_step: float
) -> bool:
    """Solve each subchannel once, and update the multipliers. The best responses must be up to date.

    A target moves the share ``target_step`` of the way to its best response's total. Returns whether the pass was
    *continuous*: no subchannel had to jump to a solution that its last one does not lead to.
    """
    links, subchannels = game.link_power.shape
    level = lagrangian.level
    target = lagrangian.target_total
    excess = lagrangian.excess
    for k in range(links):
        target[k] += target_step * (link_total(game.link_best_response[k]) - target[k])
        excess[k] = link_total(game.link_power[k]) - target[k]
        lagrangian.level_ratio[k] = level[k] / game.mean_level[k]

    continuous = True
    for n in range(subchannels):
        add_multiple(excess, -1.0, game.power[n])
        _set_right_side(game, lagrangian, n)
        continuous &= _solve_subchannel(game, blocks, lagrangian, n)
        add_multiple(excess, 1.0, game.power[n])

    for k in range(links):
        level[k] = max(level[k] - multiplier_step * lagrangian.rho[k] * excess[k], _LEAST_LEVEL_SHARE * level[k])
    return continuous


@inner
def _set_right_side(game: GameBySubchannel, lagrangian: AugmentedLagrangian, n: int) -> None:
    """``(level - rho * excess - fixed_part) * side_scale``, where the excess leaves out subchannel ``n``."""
    for k in range(0, len(lagrangian.level), WIDTH):
        level = take(game.level[n], k) * take(lagrangian.level_ratio, k)
        lowered = level - take(lagrangian.rho, k) * take(lagrangian.excess, k)
        put(lagrangian.right_side, k, (lowered - take(lagrangian.fixed_part[n], k)) * take(lagrangian.side_scale[n], k))


@routine
def _solve_subchannel(game: GameBySubchannel, blocks: Blocks, lagrangian: AugmentedLagrangian, n: int) -> bool:
    """Solve subchannel ``n`` from its last solution, and say whether that worked. If not, use Lemke's method.

    Should that fail too, the powers are those at which its last path stopped.
    """
    continuous = _follow_right_side(game, blocks, lagrangian, n, _MOST_WARM_PIVOTS)
    if not continuous:
        most_pivots = _MOST_COLD_PIVOTS_PER_LINK * len(game.link_power)
        for _ in range(_MOST_COLD_STARTS):
            _start_from_silence(game, blocks, lagrangian, n)
            if _follow_right_side(game, blocks, lagrangian, n, most_pivots):
                break
    set_powers_from_depths(game, blocks, n)
    return continuous


@inner
def _start_from_silence(game: GameBySubchannel, blocks: Blocks, lagrangian: AugmentedLagrangian, n: int) -> None:
    """Choose a negative right side, which silence solves. On the path from it, the links that were on enter first."""
    copy(blocks.depth[n], lagrangian.right_side)
    for k in range(len(game.link_power)):
        if lagrangian.right_side[k] >= 0.0:
            bias = 1.0 / _COVERING_BIAS if game.power[n, k] > 0.0 else _COVERING_BIAS
            blocks.depth[n, k] *= -(_LEAST_COVERING + uniform(game.counters)) * bias
    copy(lagrangian.solved_side[n], blocks.depth[n])
    rebuild_block(game, blocks, n)


@routine
def _follow_right_side(
    game: GameBySubchannel, blocks: Blocks, lagrangian: AugmentedLagrangian, n: int, most_pivots: int
) -> bool:
    """Follow subchannel ``n``'s solution for ``solved_side + t * side_change`` from t = 0. True if it reaches 1."""
    side_change = lagrangian.side_change
    velocity = lagrangian.velocity
    copy(side_change, lagrangian.right_side)
    add_multiple(side_change, -1.0, lagrangian.solved_side[n])
    solve_block(game, blocks, n, side_change, velocity)
    copy(blocks.low_at_start[n], blocks.low[n])

    t = 0.0
    orientation = 1.0
    displaced = 0
    arrived = False
    for _ in range(most_pivots):
        j, step = ratio_test(blocks, n, velocity, orientation, longest_step(t, orientation))
        if j == NO_BREAKPOINT and orientation < 0.0:  # a ray
            break
        t += orientation * step
        add_multiple(blocks.depth[n], orientation * step, velocity)
        if j == NO_BREAKPOINT:
            arrived = True
            break
        displaced += cross_breakpoint(game, blocks, n, j, rising=orientation * velocity[j] > 0.0)
        if pivot(game, blocks, n, j) < 0.0:  # a fold
            orientation = -orientation
        add_multiple(velocity, -velocity[j], blocks.pivot_column)
        if displaced == 0:  # a loop
            break
    add_multiple(lagrangian.solved_side[n], t, side_change)
    return arrived
