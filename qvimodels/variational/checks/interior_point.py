"""Where it stays unclear which inequalities bind, as along a state constraint, check the interior point itself.

Its slopes and equations must hold to rounding as ever. A multiplier may then sit on a constraint with slack. The sum of
those products is the duality gap, which bounds what is left to gain, and must be a small share of the cost.
"""

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.kkt import KktConditions
from qvimodels.variational.checks.newton import KktPoint, shortest_change, where_defined, with_zeros
from qvimodels.variational.numerics.scaling import balance, finite, share
from qvimodels.variational.program import Bounds

_STEPS = 6


class InteriorConditions(KktConditions):
    def _allowed(self, x: Array, duals: Array) -> Bounds:
        """A slope may push its variable towards any bound that it has, and a row need only hold."""
        (lower, upper), (low, high) = self.bounds, self.row_bounds
        return np.append(np.where(upper < np.inf, -np.inf, 0.0), low), np.append(
            np.where(lower > -np.inf, np.inf, 0.0), high
        )


def refine_inside(conditions: InteriorConditions, x: Array, duals: Array, tolerance: float) -> KktPoint | None:
    instance = conditions.instance
    point = where_defined(conditions, np.append(x, duals), np.append(x, duals))
    for _ in range(_STEPS):
        if point is None:
            return None
        x, duals = np.split(point, [len(x)])
        moved = abs(float(instance.program.gradient(x, instance.constants) @ x))  # what the cost moves with the answer
        gap = float(share(np.array(conditions.duality_gap(x, duals)), min(abs(instance.cost(x)), moved)))
        if not gap <= tolerance:
            return None
        for candidate in with_zeros(conditions, point, np.append(np.maximum(np.abs(x), conditions.sizes), 0 * duals)):
            found = np.split(candidate, [len(x)])
            if not (verdict := conditions.verdict(*found)).flaw:
                return KktPoint(found[0], found[1], verdict._replace(residual=max(verdict.residual, gap)))
        point = where_defined(conditions, point, point + _step(conditions, x, duals))
    return None


def _step(conditions: KktConditions, x: Array, duals: Array) -> Array:
    """Newton's, with each product of a multiplier and its slack kept as it is."""
    (lower, upper), (low, high) = conditions.bounds, conditions.row_bounds
    values, matrix = conditions.linearised(x, duals)
    slopes, bodies = np.split(values, [len(x)])
    distance = np.where(slopes > 0, x - lower, upper - x)
    slack = np.maximum(np.where(duals > 0, high - bodies, bodies - low), 0.0) * (low < high)
    breach = bodies - np.clip(bodies, low, high)
    diagonal = finite(np.append(share(np.abs(slopes), distance), -share(slack, np.abs(duals))))
    residuals = np.append(np.where(distance < np.inf, 0.0, slopes), breach)
    equations = np.append(distance > 0, (low == high) | (duals != 0) | (breach != 0))
    matrix = (matrix + sparse.diags_array(diagonal)).tocsr()[equations]
    sizes = balance(abs(matrix), abs(matrix) @ np.append(np.maximum(np.abs(x), conditions.sizes), np.abs(duals)))
    return shortest_change(matrix, -residuals[equations], sizes, equations)
