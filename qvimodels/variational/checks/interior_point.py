"""Where it stays unclear which inequalities are active, as along a state constraint, check the interior point itself.

Stationarity and the equations must hold to rounding, as ever. But a multiplier may sit on a constraint with slack. The
sum of those products is the duality gap, which bounds what is left to gain, and must be a small share of the cost.
"""

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.active_set import shortest_change
from qvimodels.variational.checks.kkt import KktConditions, KktPoint
from qvimodels.variational.checks.newton import backtrack_into_domain, first_that_passes, rounded_to_zero
from qvimodels.variational.numerics.arrays import Bounds, balancing_sizes, finite_or_zero, relative

_MAX_STEPS = 6


class InteriorConditions(KktConditions):
    """The KKT conditions without complementary slackness."""

    def allowed_ranges(self, x: Array, multipliers: Array) -> Bounds:
        """The gradient may be positive for any variable with a lower bound, and negative for any with an upper.

        A body need only be within its bounds.
        """
        lower, upper = self.bounds
        low, high = self.row_bounds
        return Bounds(
            lower=np.append(np.where(upper < np.inf, -np.inf, 0.0), low),
            upper=np.append(np.where(lower > -np.inf, np.inf, 0.0), high),
        )


def refine_interior_point(conditions: InteriorConditions, x: Array, multipliers: Array) -> KktPoint | None:
    """A point near this one that passes ``conditions`` and has ``duality gap <= tolerance * min(|f|, |grad f . x|)``.

    The second measure is what the cost changes with x, so that a large constant in the cost excuses nothing.
    """
    start = np.append(x, multipliers)
    point = backtrack_into_domain(conditions, start, start)
    for _ in range(_MAX_STEPS):
        if point is None:
            return None
        x, multipliers = conditions.split(point)
        gap = _relative_duality_gap(conditions, x, multipliers)
        if not gap <= conditions.tolerance:
            return None
        sizes = np.append(conditions.sizes_at(x), 0 * multipliers)  # No multiplier is rounded to zero.
        found = first_that_passes(conditions, rounded_to_zero(conditions, point, sizes))
        if found is not None:
            return found._replace(verdict=found.verdict._replace(residual=max(found.verdict.residual, gap)))
        point = backtrack_into_domain(conditions, point, point + _primal_dual_step(conditions, point))
    return None


def _relative_duality_gap(conditions: KktConditions, x: Array, multipliers: Array) -> float:
    instance = conditions.instance
    cost_size = min(abs(instance.cost(x)), abs(float(instance.gradient(x) @ x)))
    return float(relative(np.array(conditions.duality_gap(x, multipliers)), cost_size))


def _primal_dual_step(conditions: KktConditions, point: Array) -> Array:
    """Newton's step, with each product of a multiplier and its slack kept as it is.

    The KKT matrix's diagonal gains ``|multiplier| / slack`` for a bound, and ``-slack / |multiplier|`` for a row.
    """
    lower, upper = conditions.bounds
    low, high = conditions.row_bounds
    x, multipliers = conditions.split(point)
    values, matrix = conditions.linearise(point)
    gradient, bodies = conditions.split(values)

    bound_slacks = np.where(gradient > 0, x - lower, upper - x)
    row_slacks = np.maximum(np.where(multipliers > 0, high - bodies, bodies - low), 0.0) * (low < high)
    diagonal = np.append(relative(np.abs(gradient), bound_slacks), -relative(row_slacks, np.abs(multipliers)))
    violations = bodies - conditions.row_bounds.clip(bodies)
    residuals = np.append(np.where(bound_slacks < np.inf, 0.0, gradient), violations)

    equations = np.append(bound_slacks > 0, (low == high) | (multipliers != 0) | (violations != 0))
    matrix = (matrix + sparse.diags_array(finite_or_zero(diagonal))).tocsr()[equations]
    equation_sizes = abs(matrix) @ np.append(conditions.sizes_at(x), np.abs(multipliers))
    sizes = balancing_sizes(abs(matrix), equation_sizes)
    return shortest_change(matrix, -residuals[equations], sizes=sizes, unknowns=equations)
