"""One step of the second phase: solve the linearised game along a piecewise linear path.

Let ``F`` be the entries' equations and the linearised border, and ``r`` their residual at the present point. The
path is the solution of ``F = (1 - t) r`` from t = 0 to t = 1, as in Lemke's method and the solver PATH. It is straight
until an entry meets a bound, or two functions of one of the border's conditions change places.
"""

import math

from qvimodels.closed_form.pivoting.blocks import (
    NO_BREAKPOINT,
    Blocks,
    cross_breakpoint,
    longest_step,
    ratio_test,
    set_powers_from_depths,
)
from qvimodels.closed_form.pivoting.border import F0, F1, F2, FUNCTIONS, Border, combine_effects
from qvimodels.closed_form.pivoting.game_by_subchannel import GameBySubchannel
from qvimodels.closed_form.pivoting.schur_complement import (
    SchurSystem,
    factorise,
    pivot_border,
    pivot_entry,
    propagate_direction,
)
from qvimodels.closed_form.pivoting.vectors import add_multiple, copy
from qvimodels.compiler.jit import inner, routine


@routine
def follow_newton_path(
    game: GameBySubchannel, blocks: Blocks, border: Border, schur: SchurSystem, most_pivots: int
) -> bool:
    """True if the path reaches t = 1, and the powers are then set to its end.

    It fails on a singular start, a ray or a loop, and after ``most_pivots`` breakpoints.
    """
    if not factorise(game, blocks, border, schur):
        return False
    copy(blocks.low_at_start, blocks.low)
    t = 0.0
    orientation = 1.0
    displaced = 0
    for _ in range(most_pivots):
        _set_velocities(game, blocks, border, schur)
        n, k, step = _entry_ratio_test(blocks, schur, orientation, longest_step(t, orientation))
        j, in_maximum, step = _border_ratio_test(border, schur, orientation, step)
        t += orientation * step
        _move(blocks, border, schur, orientation * step)

        if j != NO_BREAKPOINT:
            ratio = _cross_border_breakpoint(game, blocks, border, schur, j, in_maximum)
        elif k != NO_BREAKPOINT:
            displaced += cross_breakpoint(game, blocks, n, k, rising=orientation * schur.depth_velocity[n, k] > 0.0)
            ratio = pivot_entry(game, blocks, border, schur, n, k)
            if displaced == 0:  # a loop
                return False
        elif orientation < 0.0:  # a ray
            return False
        else:
            for n in range(len(game.power)):
                set_powers_from_depths(game, blocks, n)
            return True
        if ratio < 0.0:  # a fold
            orientation = -orientation
    return False


@inner
def _set_velocities(game: GameBySubchannel, blocks: Blocks, border: Border, schur: SchurSystem) -> None:
    propagate_direction(game, blocks, border, schur, residual_share=1.0)
    for function in range(FUNCTIONS):
        combine_effects(border, border.slope[function], schur.function_velocity[function])


@inner
def _move(blocks: Blocks, border: Border, schur: SchurSystem, change_of_t: float) -> None:
    for n in range(len(blocks.depth)):
        add_multiple(blocks.depth[n], change_of_t, schur.depth_velocity[n])
    for function in range(FUNCTIONS):
        add_multiple(border.value[function], change_of_t, schur.function_velocity[function])


@inner
def _entry_ratio_test(blocks: Blocks, schur: SchurSystem, orientation: float, step: float) -> tuple[int, int, float]:
    """The subchannel and link of the first entry to meet a breakpoint within ``step``, and the step to there."""
    subchannel = NO_BREAKPOINT
    link = NO_BREAKPOINT
    for n in range(len(blocks.depth)):
        k, step = ratio_test(blocks, n, schur.depth_velocity[n], orientation, step)
        if k != NO_BREAKPOINT:
            subchannel = n
            link = k
    return subchannel, link, step


@routine
def _border_ratio_test(border: Border, schur: SchurSystem, orientation: float, step: float) -> tuple[int, bool, float]:
    """The first unknown two of whose functions change places within ``step``, or NO_BREAKPOINT.

    With it come whether that happens in the maximum of ``max(f0, min(f1, f2))``, and the step to there.
    """
    first = NO_BREAKPOINT
    in_maximum = False
    for j in range(len(schur.binding)):
        lesser = schur.lesser[j]
        if border.value[lesser, j] > -math.inf:
            to_minimum = _step_to_meet(border, schur, j, orientation, upper=_other_in_minimum(schur, j), lower=lesser)
            to_maximum = _step_to_meet(
                border, schur, j, orientation, upper=schur.binding[j], lower=_other_in_maximum(schur, j)
            )
            if min(to_minimum, to_maximum) < step:
                first = j
                in_maximum = to_maximum < to_minimum
                step = min(to_minimum, to_maximum)
    return first, in_maximum, step


@inner
def _other_in_minimum(schur: SchurSystem, j: int) -> int:
    return F2 if schur.lesser[j] == F1 else F1


@inner
def _other_in_maximum(schur: SchurSystem, j: int) -> int:
    return schur.lesser[j] if schur.binding[j] == F0 else F0


@inner
def _step_to_meet(border: Border, schur: SchurSystem, j: int, orientation: float, upper: int, lower: int) -> float:
    """The step after which the ``upper`` function of unknown ``j`` has fallen to the ``lower``; infinite if never."""
    closing_speed = orientation * (schur.function_velocity[lower, j] - schur.function_velocity[upper, j])
    if closing_speed > 0.0:
        return max(border.value[upper, j] - border.value[lower, j], 0.0) / closing_speed
    return math.inf


@inner
def _cross_border_breakpoint(
    game: GameBySubchannel, blocks: Blocks, border: Border, schur: SchurSystem, j: int, in_maximum: bool
) -> float:
    """Exchange two functions of unknown ``j``. Returns the ratio of the determinants."""
    if in_maximum:
        return pivot_border(game, blocks, border, schur, j, _other_in_maximum(schur, j))
    schur.lesser[j] = _other_in_minimum(schur, j)
    if schur.binding[j] == F0:
        return 1.0
    return pivot_border(game, blocks, border, schur, j, schur.lesser[j])
