"""Newton's method on the active KKT conditions. It only proposes points: `Conditions.verdict` judges them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.kkt import KktConditions, KktVerdict
from qvimodels.variational.checks.rounding import ROUNDING
from qvimodels.variational.numerics.least_squares import FINE_RIDGE, LeastSquares
from qvimodels.variational.numerics.scaling import balance, finite, share

_MOST_STEPS = 100
_MOST_IDLE = 5  # steps that are no shorter than the one before
_SHORT = 1e-9  # After a shorter step, in shares of the sizes, the next would be rounding.
_CHECK_EVERY = 4  # steps, while entries sink: a check costs more than a step
# Shares of the sizes: the rounding of a zero, after one step and two; nothing;
# and the distance at which a multiple root stalls the steps.
_ZERO_BELOW = 1e-13, 1e-25, 0.0, 1e-5
_STEEPEST = 1e150  # stands in for an infinite slope


class KktPoint(NamedTuple):
    x: Array
    duals: Array
    verdict: KktVerdict


def refine(conditions: KktConditions, x: Array, duals: Array) -> KktPoint | None:
    """The first point on Newton's way from this one that passes the check, if any does."""
    for point in _candidates(conditions, np.append(np.clip(x, *conditions.bounds), duals)):
        x, duals = np.split(point, [len(x)])
        if not (verdict := conditions.verdict(x, duals)).flaw:
            return KktPoint(x, duals, verdict)
    return None


def _candidates(conditions: KktConditions, start: Array) -> Iterator[Array]:
    """The points at which the steps pause: they have become short, or no shorter.

    It ends when they have failed to shrink `_MOST_IDLE` times. Short steps do not count so while some entry still
    sinks by decades: a tail of 1e-200 takes a dozen of them.
    """
    point, last, idle, short_steps = start, np.inf, 0, 0
    steps: list[Array] = []
    for _ in range(_MOST_STEPS):
        target, sizes = _newton_target(conditions, point, closely=short_steps > 0)
        steps = [*steps[-2:], target - point]
        following = where_defined(conditions, point, target + steps[-1] * (_multiplicity(steps) - 1))
        if following is None:
            break
        length = finite(share(np.abs(following - point), sizes)).max(initial=0.0)
        short = length < _SHORT
        sinking = short and (np.abs(following) < 0.1 * np.abs(point)).any()
        stalled = length >= 0.95 * last and not sinking
        point, last = following, length
        if stalled or (short and (not sinking or short_steps % _CHECK_EVERY == 0)):
            for rounded in with_zeros(conditions, point, sizes):
                yield rounded
                if short and (rounded != point).any():  # The other entries must make up for those zeros.
                    target = _newton_target(conditions, rounded, closely=True, keep_zeros=True)[0]
                    yield from (each for each in [where_defined(conditions, rounded, target)] if each is not None)
        idle += stalled
        short_steps += short
        if length == 0 or idle > _MOST_IDLE:
            break
    yield start


def _multiplicity(steps: list[Array]) -> Array | float:
    """At a root of multiplicity m each step is ``1 - 1/m`` of the one before, and m times the step gets there."""
    if len(steps) < 3:
        return 1.0
    earlier, ratio = finite(share(steps[1], steps[0])), finite(share(steps[2], steps[1]))
    steady = (ratio > 0.45) & (ratio < 0.98) & (np.abs(ratio - earlier) < 1e-3)
    return 1 / (1 - ratio * steady)


def with_zeros(conditions: KktConditions, point: Array, sizes: Array) -> Iterator[Array]:
    """The point, and the same with its smallest entries at 0. Only an exact zero passes where all terms vanish."""
    count, tried = len(conditions.sizes), list[Array]()
    for least in _ZERO_BELOW:
        rounded = np.where(np.abs(point) < least * sizes, 0.0, point)
        rounded[:count] = np.clip(rounded[:count], *conditions.bounds)
        if any(np.array_equal(rounded, each) for each in tried):
            continue
        tried.append(rounded)
        yield rounded


def _newton_target(
    conditions: KktConditions, point: Array, *, closely: bool, keep_zeros: bool = False
) -> tuple[Array, Array]:
    """Guess which bounds and rows are active, and step on the equations that this leaves. Also gives the sizes.

    ``closely`` measures each unknown by the size at which it counts in an equation, however small that is.
    """
    instance, count = conditions.instance, len(conditions.sizes)
    x, duals = np.split(point, [count])
    values, matrix = conditions.linearised(x, duals)
    values = np.clip(values, -_STEEPEST, _STEEPEST)
    slopes, bodies = np.split(values, [count])
    x_sizes = np.maximum(np.abs(x), conditions.sizes)
    slope_sizes, row_sizes = np.split(abs(matrix) @ np.append(x_sizes, np.abs(duals)), [count])
    slope_sizes += np.abs(slopes)
    dual_sizes = finite(share(np.full(len(duals), (slope_sizes * x_sizes).max(initial=0.0)), row_sizes))

    (lower, upper), (low, high) = conditions.bounds, conditions.row_bounds
    if not conditions.has_cost:
        lower, upper = instance.holding(instance.smaller_sides(x, x_sizes)) or conditions.bounds
    push, pull = share(slopes, slope_sizes), finite(share(duals, dual_sizes))
    at_lower = ((x - lower) / x_sizes < push) | (lower == upper)
    at_upper = (upper - x) / x_sizes < -push
    at_high = share(high - bodies, row_sizes) < pull + ROUNDING
    at_low = share(bodies - low, row_sizes) < ROUNDING - pull
    active, free = at_high | at_low | (low == high), ~(at_lower | at_upper)

    residuals = np.append(slopes, bodies - np.where(at_high, high, np.where(active, low, 0.0)))
    equations = np.append(free & conditions.has_cost, active)
    unknowns = np.append(free, active & conditions.has_cost)
    unknowns &= ~(keep_zeros & (point == 0))
    target = np.append(np.where(at_lower, lower, np.where(at_upper, upper, x)), duals * active)
    sizes = np.append(x_sizes, dual_sizes)
    counting = balance(abs(matrix), equations * (abs(matrix) @ np.abs(point) + np.abs(residuals)))
    units = np.where(closely & (counting > 0), np.minimum(counting, sizes), sizes)
    for _ in range(4):
        side = -(residuals + matrix @ (target - point))
        change = shortest_change(matrix[equations], side[equations], units, unknowns)
        # No slope says which bounds hold a point that need only be feasible: those that it would cross.
        moved = x + change[:count]
        crossing = unknowns[:count] & ((moved < lower) | (moved > upper))
        if conditions.has_cost or instance.program.pairs or not crossing.any():
            break
        target[:count][crossing] = np.clip(moved, lower, upper)[crossing]
        unknowns[:count] &= ~crossing
    return target + change, sizes


def shortest_change(matrix: Any, side: Array, sizes: Array, unknowns: NDArray[np.bool_]) -> Array:
    """The least-squares change in the ``unknowns``, and of those the shortest in shares of ``sizes``."""
    scaled = matrix[:, unknowns] @ sparse.diags_array(sizes[unknowns])
    weights = finite(share(np.ones(len(side)), abs(scaled).sum(axis=1)))
    scaled, side = sparse.diags_array(weights) @ scaled, weights * side
    step, left = LeastSquares(scaled).solve(side)
    if np.abs(left).max(initial=0.0) > max(1e-3 * np.abs(side).max(initial=0.0), ROUNDING):
        step = LeastSquares(scaled, FINE_RIDGE).solve(side)[0]
    change = np.zeros(len(sizes))
    change[unknowns] = step * sizes[unknowns]
    return change


def where_defined(conditions: KktConditions, point: Array, target: Array) -> Array | None:
    """``target`` within the bounds, or a point short of it if the model has no value there, as ``log(0)`` has none."""
    instance, count = conditions.instance, len(conditions.sizes)
    if not np.isfinite(target).all():
        return None
    target[:count] = np.clip(target[:count], *conditions.bounds)
    low, high = conditions.row_bounds
    target[count:] = np.clip(target[count:], np.where(low > -np.inf, -np.inf, 0), np.where(high < np.inf, np.inf, 0))
    for short in 0.0, 0.01, 0.5, 0.9, 0.99, 0.9999:
        moved = target + short * (point - target)
        cost = instance.cost(moved[:count]) if conditions.has_cost else 0.0
        if np.isfinite(instance.program.bodies(moved[:count], instance.constants).sum() + cost):
            return moved
    return None
