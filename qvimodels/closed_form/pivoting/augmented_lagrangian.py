"""Come near an equilibrium by solving one subchannel at a time exactly.

The budgets tie the subchannels together, so they go into an augmented Lagrangian: a link whose total
exceeds that of its reply lowers its level by ``rho`` times the excess.
"""

from typing import NamedTuple

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.pivoting.blocks import (
    FAR,
    Blocks,
    apply_inverse,
    cross,
    first_kink,
    invert,
    read_powers,
    switch,
)
from qvimodels.closed_form.pivoting.game_by_subchannel import DEAD, Network, add_multiple, copy, uniform
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, put, take

_WARM_PIVOTS, _COLD_TRIES, _DELAY = 150, 5, 30.0


class Relaxation(NamedTuple):
    solved_for: Array  # the right side that each subchannel's depths solve
    level: Array  # (K,) the Lagrangian's, as is `rho`
    rho: Array
    aim: Array  # a running mean of the reply's total
    excess: Array
    lift: Array  # (K,) `level` over that of the reply
    side: Array
    remainder: Array
    motion: Array


def empty_relaxation(net: Network) -> Relaxation:
    return Relaxation(aligned_zeros(*net.power.shape), *aligned_zeros(8, len(net.typical)))


@routine
def _follow(net: Network, blocks: Blocks, state: Relaxation, n: int, most: int) -> bool:
    """Pivot subchannel ``n`` towards a solution for ``state.side``. Says whether it arrived."""
    remainder, motion = state.remainder, state.motion
    copy(remainder, state.side)
    add_multiple(remainder, -1.0, state.solved_for[n])
    apply_inverse(net, blocks, n, remainder, motion)
    copy(blocks.first_low[n], blocks.low[n])
    done, sign, away, j = 0.0, 1.0, 0, 0
    for _ in range(most):
        j, step = first_kink(blocks, n, motion, sign, 1.0 - done if sign > 0.0 else FAR)
        if j < 0 and sign < 0.0:
            break
        done += sign * step
        add_multiple(blocks.depth[n], sign * step, motion)
        if j < 0:
            break
        away += cross(net, blocks, n, j, sign * motion[j] > 0.0)
        if switch(net, blocks, n, j) < 0.0:  # The path folds, and runs backwards from here.
            sign = -sign
        add_multiple(motion, -motion[j], blocks.change)
        if away == 0:
            break
    add_multiple(state.solved_for[n], done, remainder)
    return j < 0 and sign > 0.0


@routine
def _solve_subchannel(net: Network, blocks: Blocks, state: Relaxation, n: int) -> bool:
    """From its last solution, if that can be followed, which is returned. Failing that by Lemke's method from
    silence, waking first the links that were on."""
    links = len(net.link_power)
    for attempt in range(_COLD_TRIES + 1):
        if attempt:
            copy(blocks.depth[n], state.side)
            for k in range(links):
                if state.side[k] >= 0.0:
                    blocks.depth[n, k] *= -(0.01 + uniform(net)) * (1.0 / _DELAY if net.power[n, k] > 0.0 else _DELAY)
            copy(state.solved_for[n], blocks.depth[n])
            invert(net, blocks, n)
        if _follow(net, blocks, state, n, 20 * links if attempt else _WARM_PIVOTS):
            break
    read_powers(net, blocks, n)
    return attempt == 0


@routine
def prepare(data: GameData, net: Network, blocks: Blocks, state: Relaxation, stiffness: float) -> None:
    """Begin passes from the present powers. ``stiffness`` is rho, in levels for each total."""
    links, subchannels = data.noise.shape
    blocks.scale.fill(1.0)
    for k in range(links):
        total = state.aim[k] = link_total(net.link_best_response[k])
        if data.taxed:  # A price can silence the reply.
            total = max(total, 1e-3 * min(net.typical[k], data.budget[k]))
        state.rho[k] = stiffness * net.typical[k] / total
        blocks.scale[k] = 1.0 / (1.0 + state.rho[k])
    for n in range(subchannels):
        for k in range(len(blocks.scale)):
            dry = -1e-3 * state.level[k] if net.quiet[n, k] < DEAD else -DEAD * blocks.scale[k]
            blocks.depth[n, k] = net.power[n, k] if net.power[n, k] > 0.0 else dry
            state.solved_for[n, k] = blocks.depth[n, k] + (net.floor[n, k] - net.quiet[n, k]) * blocks.scale[k]
        invert(net, blocks, n)


@routine
def relax(data: GameData, net: Network, blocks: Blocks, state: Relaxation, patient: bool) -> bool:
    """Pass over the subchannels once, from up-to-date replies. True if none had to jump to another solution.

    A jump disturbs the budgets, which makes other subchannels jump. In a large game that dies out only if
    the multipliers are ``patient``, and move slowly.
    """
    links, subchannels = data.noise.shape
    (step, heed), calm = (0.15, 0.15) if patient else (0.5, 1.0), True
    for k in range(links):
        state.aim[k] += heed * (link_total(net.link_best_response[k]) - state.aim[k])
        state.excess[k], state.lift[k] = link_total(net.link_power[k]) - state.aim[k], state.level[k] / net.typical[k]
    for n in range(subchannels):
        add_multiple(state.excess, -1.0, net.power[n])
        for k in range(0, len(state.side), WIDTH):
            level = take(net.level[n], k) * take(state.lift, k) - take(state.rho, k) * take(state.excess, k)
            put(state.side, k, (level - take(net.quiet[n], k)) * take(blocks.scale, k))
        calm &= _solve_subchannel(net, blocks, state, n)
        add_multiple(state.excess, 1.0, net.power[n])
    for k in range(links):
        state.level[k] = max(state.level[k] - step * state.rho[k] * state.excess[k], 0.5 * state.level[k])
    return calm
