"""One Newton step on the KKT conditions: guess the active set, and solve the linearised equations that it leaves."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.kkt import KktConditions
from qvimodels.variational.checks.rounding import ROUNDING
from qvimodels.variational.numerics.arrays import (
    Bounds,
    Mask,
    Sparse,
    balancing_sizes,
    finite_or_zero,
    largest_abs,
    reciprocal_or_zero,
    relative,
)
from qvimodels.variational.numerics.least_squares import FINE_RIDGE, LeastSquares

_LARGEST_VALUE = 1e150  # stands in for an infinite derivative or body
_BOUND_ROUNDS = 4  # of fixing the variables that a step would take across their bounds
_POOR_FIT = 1e-3  # A step that leaves more than this share of the right side is tried again with the fine ridge.


class NewtonStep(NamedTuple):
    """Both are (columns + rows,)."""

    target: Array  # the point after the step
    sizes: Array  # of the entries of the point, to measure the step against


class _KktSizes(NamedTuple):
    x: Array
    multipliers: Array
    gradient: Array
    bodies: Array


class _ActiveSet(NamedTuple):
    """Each variable and each row that is taken to be at one of its bounds, and the value of that bound."""

    is_fixed: Mask  # (columns,)
    x: Array  # (columns,): the bound, or else the present value
    is_active: Mask  # (rows,)
    limits: Array  # (rows,): the bound, or else 0


def newton_step(conditions: KktConditions, point: Array, *, fine: bool, keep_zeros: bool = False) -> NewtonStep:
    """The step after which, to first order, each free variable is stationary and each active row is at its bound.

    Parameters
    ----------
    point : (columns + rows,)
    fine : bool
        Measure each unknown by the size at which it balances an equation, however small that is.
    keep_zeros : bool
        Leave the entries of the point that are 0 alone.
    """
    x, multipliers = conditions.split(point)
    values, matrix = conditions.linearise(point)
    values = np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE)
    gradient, bodies = conditions.split(values)
    sizes = _sizes(conditions, point, gradient, matrix)
    bounds = _variable_bounds(conditions, x, sizes.x)
    active_set = _guess_active_set(conditions, bounds, point=point, values=values, sizes=sizes)

    is_free = ~active_set.is_fixed
    equations = np.append(is_free & conditions.has_cost, active_set.is_active)
    unknowns = np.append(is_free, active_set.is_active & conditions.has_cost)
    if keep_zeros:
        unknowns &= point != 0
    residuals = np.append(gradient, bodies - active_set.limits)
    target = np.append(active_set.x, multipliers * active_set.is_active)

    point_sizes = np.append(sizes.x, sizes.multipliers)
    units = point_sizes
    if fine:
        balancing = balancing_sizes(abs(matrix), equations * (abs(matrix) @ np.abs(point) + np.abs(residuals)))
        units = np.where(balancing > 0, np.minimum(balancing, point_sizes), point_sizes)

    # No gradient says which bounds are active at a point that need only be feasible: those that it would cross.
    fixes_crossing_variables = not (conditions.has_cost or conditions.instance.program.pair_count)
    count = len(x)
    for _ in range(_BOUND_ROUNDS):
        right_side = -(residuals + matrix @ (target - point))
        change = shortest_change(matrix[equations], right_side[equations], sizes=units, unknowns=unknowns)
        moved = x + change[:count]
        crosses = unknowns[:count] & ((moved < bounds.lower) | (moved > bounds.upper))
        if not (fixes_crossing_variables and crosses.any()):
            break
        target[:count][crosses] = bounds.clip(moved)[crosses]
        unknowns[:count] &= ~crosses
    return NewtonStep(target + change, point_sizes)


def shortest_change(matrix: Sparse, right_side: Array, *, sizes: Array, unknowns: Mask) -> Array:
    """The least-squares solution of ``matrix @ change = right_side`` that has the least ``|change / sizes|``.

    Each equation is first divided by the sum of its scaled entries. Only the ``unknowns`` change.
    """
    scaled = matrix[:, unknowns] @ sparse.diags_array(sizes[unknowns])
    weights = reciprocal_or_zero(abs(scaled).sum(axis=1))
    scaled = sparse.diags_array(weights) @ scaled
    right_side = weights * right_side
    fit = LeastSquares(scaled).solve(right_side)
    if largest_abs(fit.residual) > max(_POOR_FIT * largest_abs(right_side), ROUNDING):
        fit = LeastSquares(scaled, FINE_RIDGE).solve(right_side)
    change = np.zeros(len(sizes))
    change[unknowns] = fit.x * sizes[unknowns]
    return change


def _sizes(conditions: KktConditions, point: Array, gradient: Array, matrix: Sparse) -> _KktSizes:
    """A multiplier has the size at which its row changes the Lagrangian as much as any variable does."""
    x, multipliers = conditions.split(point)
    x_sizes = conditions.sizes_at(x)
    gradient_changes, body_sizes = conditions.split(abs(matrix) @ np.append(x_sizes, np.abs(multipliers)))
    gradient_sizes = gradient_changes + np.abs(gradient)
    lagrangian_size = (gradient_sizes * x_sizes).max(initial=0.0)
    multiplier_sizes = finite_or_zero(relative(np.full(len(multipliers), lagrangian_size), body_sizes))
    return _KktSizes(x=x_sizes, multipliers=multiplier_sizes, gradient=gradient_sizes, bodies=body_sizes)


def _variable_bounds(conditions: KktConditions, x: Array, sizes: Array) -> Bounds:
    """With a cost, the conditions' bounds already fix the active sides. Without one, each step chooses them anew."""
    if conditions.has_cost:
        return conditions.bounds
    instance = conditions.instance
    return instance.bounds_on_active_set(instance.smaller_sides(x, sizes)) or conditions.bounds


def _guess_active_set(
    conditions: KktConditions, bounds: Bounds, *, point: Array, values: Array, sizes: _KktSizes
) -> _ActiveSet:
    """A bound or a row is active if its slack is below its multiplier, each relative to its size."""
    x, multipliers = conditions.split(point)
    gradient, bodies = conditions.split(values)

    lower, upper = bounds
    bound_multipliers = relative(gradient, sizes.gradient)
    at_lower = ((x - lower) / sizes.x < bound_multipliers) | (lower == upper)
    at_upper = (upper - x) / sizes.x < -bound_multipliers

    low, high = conditions.row_bounds
    row_multipliers = finite_or_zero(relative(multipliers, sizes.multipliers))
    at_high = relative(high - bodies, sizes.bodies) < row_multipliers + ROUNDING
    at_low = (relative(bodies - low, sizes.bodies) < ROUNDING - row_multipliers) | (low == high)

    return _ActiveSet(
        is_fixed=at_lower | at_upper,
        x=np.select([at_lower, at_upper], [lower, upper], default=x),
        is_active=at_high | at_low,
        limits=np.select([at_high, at_low], [high, low], default=0.0),
    )
