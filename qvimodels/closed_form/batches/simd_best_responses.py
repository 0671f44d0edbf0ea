"""One link's best response in eight draws at once, for a link without prices or a minimum rate.

It takes the Newton steps of `water_level.waterfill_link`, within a bracket as in `bracketed_newton`. Those branch on
one number, and so cannot serve eight. A draw that needs more, such as bisection or the series for low SNR, is handed
to `waterfill_link` itself.
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.batches.draw_groups import DrawGroup, extract_draw, put_where
from qvimodels.closed_form.batches.simd_rates import rates_at_level, rates_of_powers
from qvimodels.closed_form.bracketed_newton import OSCILLATION
from qvimodels.closed_form.data import ENERGY, GameData
from qvimodels.closed_form.waterfilling.water_level import (
    COARSE_DEPTH,
    ERROR_PER_ACCURACY,
    LEAST_ERROR,
    SERIES_BELOW,
    link_best_response,
)
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    any_of,
    both,
    either,
    filled,
    greater,
    in_slot,
    is_at_most,
    is_below,
    lesser,
    magnitude,
    put,
    root,
    take,
    unless,
    where,
)

_MOST_STEPS = 12


class _SimdFilling(NamedTuple):
    """Water filled to some depth."""

    lowest: SimdVector  # the lowest floor
    depth: SimdVector
    total: SimdVector  # of the powers
    free: SimdVector  # the number of subchannels strictly between 0 and the mask


class _SimdStep(NamedTuple):
    size: SimdVector  # watts
    error: SimdVector  # of the powers without this step, as a share of their total
    is_dinkelbach: SimdVector  # flags where it aims at the energy level
    is_accurate: SimdVector  # flags where it has kept its digits


@inner
def _fill(group: DrawGroup, mask: Array, lowest: SimdVector, depth: SimdVector) -> _SimdFilling:
    """Write ``clip(depth - (floor - lowest), 0, mask)`` to ``group.best``."""
    floor = group.floor
    best = group.best
    total = free = filled(0.0)
    if group.masked:
        for n in range(len(floor)):
            power = greater(depth - (take(floor, n * WIDTH) - lowest), 0.0)
            free = where(both(is_below(0.0, power), is_below(power, mask[n])), free + 1.0, free)
            power = lesser(power, mask[n])
            total = total + power
            put(best, n * WIDTH, power)
    else:
        for j in range(0, floor.size, WIDTH):
            power = greater(depth - (take(floor, j) - lowest), 0.0)
            free = where(is_below(0.0, power), free + 1.0, free)
            total = total + power
            put(best, j, power)
    return _SimdFilling(lowest, depth, total, free)


@inner
def _first_depth(shared: GameData, group: DrawGroup, k: int, lowest: SimdVector, wanted: SimdVector) -> SimdVector:
    """The depth from which Newton's steps start.

    It is that of the link's last level, if that level is above the lowest floor. Otherwise it is an even share of the
    budget, or for an energy link a low-SNR guess at the energy level, if that is less.
    """
    depth = take(group.level, k * WIDTH) - lowest
    usable = both(is_below(0.0, depth), is_below(depth, math.inf))
    if not any_of(unless(wanted, usable)):
        return depth
    fresh = filled(shared.budget[k] / len(group.floor))
    if shared.form[k] == ENERGY:
        fresh = lesser(fresh, root(shared.psi[k] * lowest) + shared.psi[k])
    return where(usable, depth, fresh)


@inner
def _newton_step(shared: GameData, group: DrawGroup, k: int, water: _SimdFilling) -> _SimdStep:
    """The lesser of Newton's steps towards the budget level and the energy level."""
    lowest, depth, total, free = water
    budget = shared.budget[k]
    to_budget = (budget - total) / free
    budget_error = magnitude(budget - total) / total
    accurate = is_below(depth, COARSE_DEPTH * budget)
    if shared.form[k] != ENERGY:
        return _SimdStep(to_budget, budget_error, is_dinkelbach=filled(0.0), is_accurate=accurate)
    if group.masked:
        rate, accurate_rate = rates_of_powers(group.floor, group.best)
    else:
        rate, accurate_rate = rates_at_level(group.floor, lowest + depth)
    to_energy = (shared.psi[k] - ((lowest + depth) * rate - total)) / rate
    is_dinkelbach = is_below(to_energy, to_budget)
    return _SimdStep(
        size=where(is_dinkelbach, to_energy, to_budget),
        error=where(is_dinkelbach, magnitude(to_energy) * greater(free, 1.0) / total, budget_error),
        is_dinkelbach=is_dinkelbach,
        is_accurate=both(both(accurate, accurate_rate), is_below(SERIES_BELOW * lowest, depth)),
    )


@routine
def _respond_one_by_one(shared: GameData, group: DrawGroup, k: int, accuracy: SimdVector, wanted: SimdVector) -> None:
    for slot in range(WIDTH):
        if in_slot(wanted, slot):
            extract_draw(group.floor, slot, group.one_floor)
            guess = group.level[k, slot]
            level = link_best_response(shared, k, group.one_floor, guess, in_slot(accuracy, slot), group.one_power)
            group.level[k, slot] = level
            for n in range(len(group.floor)):
                group.best[n, slot] = group.one_power[n]


@inner
def simd_best_response(
    shared: GameData, group: DrawGroup, k: int, lowest: SimdVector, accuracy: SimdVector, wanted: SimdVector
) -> None:
    """Set ``group.best`` and ``group.level[k]`` in the ``wanted`` draws. ``lowest`` is the least floor."""
    depth = _first_depth(shared, group, k, lowest, wanted)
    low = filled(0.0)
    high = filled(math.inf)
    last_step = filled(0.0)
    searching = wanted
    done = filled(0.0)
    for steps in range(_MOST_STEPS + 1):
        water = _fill(group, shared.mask[k], lowest, depth)
        if steps == _MOST_STEPS or not any_of(searching):
            break
        step = _newton_step(shared, group, k, water)
        searching = both(searching, step.is_accurate)
        converged = both(searching, is_at_most(step.error, greater(ERROR_PER_ACCURACY * accuracy, LEAST_ERROR)))
        done = either(done, converged)
        searching = unless(searching, converged)
        if not any_of(searching):
            break

        # Dinkelbach's method converges quadratically, so a small step of it is the last.
        is_last = both(step.is_dinkelbach, is_at_most(step.error * step.error, accuracy))
        done = either(done, both(searching, is_last))
        root_is_above = is_below(0.0, step.size)
        low = where(root_is_above, depth, low)
        high = where(root_is_above, high, depth)
        target = depth + step.size
        inside = both(is_below(low, target), is_below(target, high))
        reverses = is_below(step.size * last_step, 0.0)
        oscillates = both(reverses, is_below(OSCILLATION * magnitude(last_step), magnitude(step.size)))
        last_step = target - depth
        depth = where(searching, target, depth)
        searching = unless(both(searching, inside), either(is_last, oscillates))
    put_where(group.level, k * WIDTH, done, lowest + depth)
    if any_of(unless(wanted, done)):
        _respond_one_by_one(shared, group, k, accuracy, unless(wanted, done))
