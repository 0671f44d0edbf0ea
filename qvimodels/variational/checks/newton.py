"""Newton's method on the active KKT conditions. It only proposes points: `KktConditions.verdict` judges them.

The length of a step is its largest entry, relative to the sizes.
"""

from collections.abc import Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.checks.active_set import NewtonStep, newton_step
from qvimodels.variational.checks.kkt import KktConditions, KktPoint
from qvimodels.variational.numerics.arrays import finite_or_zero, relative

_MAX_STEPS = 100
_MAX_STALLS = 5
_STALLED = 0.95  # A step stalls if it is at least this share of the one before.
_SHORT = 1e-9  # After a shorter step, the next would be rounding.
_VANISHING = 0.1  # An entry is on its way to 0 if one step takes it below this share of its value.
_CHECK_EVERY = 4  # steps, while entries vanish: a check costs more than a step

# Entries below each of these shares of their sizes are tried at 0, in turn.
_ZERO_THRESHOLDS = (
    1e-13,  # the rounding of a zero after one step
    1e-25,  # and after two
    0.0,  # the point as it is
    1e-5,  # the distance at which a multiple root stalls the steps
)
_BACKTRACKING = (0.0, 0.01, 0.5, 0.9, 0.99, 0.9999)  # the shares of a step that are given up, in turn

# Steps show a multiple root if their ratio is steady, and that of a multiplicity between about 2 and 50.
_LEAST_RATIO = 0.45
_GREATEST_RATIO = 0.98
_STEADY = 1e-3


def refine(conditions: KktConditions, x: Array, multipliers: Array) -> KktPoint | None:
    """The first point on Newton's way from this one that passes the check, if any does."""
    start = np.append(conditions.bounds.clip(x), multipliers)
    return first_that_passes(conditions, _candidates(conditions, start))


def first_that_passes(conditions: KktConditions, points: Iterator[Array]) -> KktPoint | None:
    for point in points:
        x, multipliers = conditions.split(point)
        verdict = conditions.verdict(x, multipliers)
        if not verdict.flaw:
            return KktPoint(x, multipliers, verdict)
    return None


def rounded_to_zero(conditions: KktConditions, point: Array, sizes: Array) -> Iterator[Array]:
    """The point, and the same with its smallest entries at 0. Only an exact zero passes where all terms vanish."""
    tried: list[Array] = []
    for threshold in _ZERO_THRESHOLDS:
        x, multipliers = conditions.split(np.where(np.abs(point) < threshold * sizes, 0.0, point))
        rounded = np.append(conditions.bounds.clip(x), multipliers)
        if not any(np.array_equal(rounded, earlier) for earlier in tried):
            tried.append(rounded)
            yield rounded


def backtrack_into_domain(conditions: KktConditions, point: Array, target: Array) -> Array | None:
    """``target`` within its bounds, or a point short of it if the model has no value there, as at ``log(0)``."""
    if not np.isfinite(target).all():
        return None
    x, multipliers = conditions.split(target)
    low, high = conditions.row_bounds
    # A multiplier may have the sign of a bound only if its row has that bound.
    multipliers = np.clip(multipliers, np.where(low > -np.inf, -np.inf, 0), np.where(high < np.inf, np.inf, 0))
    target = np.append(conditions.bounds.clip(x), multipliers)
    for given_up in _BACKTRACKING:
        trial = target + given_up * (point - target)
        x, _ = conditions.split(trial)
        cost = conditions.instance.cost(x) if conditions.has_cost else 0.0
        if np.isfinite(conditions.instance.bodies(x).sum() + cost):
            return trial
    return None


def _candidates(conditions: KktConditions, start: Array) -> Iterator[Array]:
    """The points at which the steps have become short or have stalled, and last of all the start.

    A short step is no stall while some entry still falls by decades: a tail of 1e-200 takes a dozen such steps.
    """
    point = start
    last_length = np.inf
    stalls = 0
    short_steps = 0
    recent_changes: list[Array] = []
    for _ in range(_MAX_STEPS):
        step = newton_step(conditions, point, fine=short_steps > 0)
        recent_changes = [*recent_changes[-2:], step.target - point]
        following = backtrack_into_domain(conditions, point, _extrapolated(step, recent_changes))
        if following is None:
            break
        length = finite_or_zero(relative(np.abs(following - point), step.sizes)).max(initial=0.0)
        is_short = length < _SHORT
        is_vanishing = is_short and (np.abs(following) < _VANISHING * np.abs(point)).any()
        is_stalled = length >= _STALLED * last_length and not is_vanishing
        is_check_due = not is_vanishing or short_steps % _CHECK_EVERY == 0
        point = following
        last_length = length

        if is_stalled or (is_short and is_check_due):
            yield from _variants(conditions, point, step.sizes, with_corrections=is_short)
        if is_stalled:
            stalls += 1
        if is_short:
            short_steps += 1
        if length == 0 or stalls > _MAX_STALLS:
            break
    yield start


def _variants(conditions: KktConditions, point: Array, sizes: Array, *, with_corrections: bool) -> Iterator[Array]:
    """The point with small entries at 0. A correction is one more step, in which the others make up for the zeros."""
    for rounded in rounded_to_zero(conditions, point, sizes):
        yield rounded
        if with_corrections and (rounded != point).any():
            step = newton_step(conditions, rounded, fine=True, keep_zeros=True)
            corrected = backtrack_into_domain(conditions, rounded, step.target)
            if corrected is not None:
                yield corrected


def _extrapolated(step: NewtonStep, recent_changes: list[Array]) -> Array:
    """At a root of multiplicity m each step is ``1 - 1/m`` of the one before, and m times the step gets there."""
    if len(recent_changes) < 3:
        return step.target
    first, second, latest = recent_changes
    earlier_ratio = finite_or_zero(relative(second, first))
    ratio = finite_or_zero(relative(latest, second))
    is_steady = (ratio > _LEAST_RATIO) & (ratio < _GREATEST_RATIO) & (np.abs(ratio - earlier_ratio) < _STEADY)
    multiplicity = 1 / (1 - ratio * is_steady)
    return step.target + latest * (multiplicity - 1)
