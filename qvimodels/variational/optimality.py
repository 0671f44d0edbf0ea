"""Our own check of the KKT conditions at a point.

A small residual is no sign of a solution nearby: ``x - y = 5, y - x = -4`` has one at x = 4e10. So Newton's
method must first remove the residual, and the point passes only if all that is left is rounding.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.least_squares import FINE_RIDGE, LeastSquares
from qvimodels.variational.program import Bounds
from qvimodels.variational.rounding import ROUNDING, UNDERFLOW, evaluate
from qvimodels.variational.scaling import balance

TOLERANCE = 1e-7
_HIDDEN = 1e-12  # A term with a smaller share of its equation has fewer than four digits left there.


class Verdict(NamedTuple):
    residual: float  # the worst, as a share of the terms that make it up
    flaw: str = ""  # why the point is no solution, if it is none


class Conditions:
    """The conditions on a point, which holds the variables and then, with an objective, the rows' multipliers.

    In that order too, there is one for the Lagrangian's slope in each variable, and one for each row.

    Parameters
    ----------
    sizes : the typical size of each variable
    bounds : with an objective, these hold one side of each pair at zero
    feasibility : leave the objective out
    """

    def __init__(
        self,
        instance: Instance,
        sizes: Array,
        bounds: Bounds | None = None,
        tolerance: float = TOLERANCE,
        *,
        feasibility: bool = False,
    ) -> None:
        self.instance, self.sizes, self._tolerance = instance, sizes, tolerance
        self.bounds = bounds or instance.bounds
        self.has_cost = instance.program.has_cost and not feasibility

    def linearised(self, x: Array, duals: Array) -> tuple[Array, Any]:
        """The slopes and the rows' bodies, and their Jacobian. Without an objective the slopes are zero."""
        program, constants = self.instance.program, self.instance.constants
        bodies, jacobian = program.bodies(x, constants), program.jacobian.matrix(x, constants)
        if not self.has_cost:
            above = sparse.csr_array((program.size, program.size))
            matrix = sparse.vstack([above, jacobian], format="csr")
            matrix.resize((program.size + program.rows,) * 2)
            return np.append(0 * x, bodies), matrix
        slopes = program.gradient(x, constants) + jacobian.T @ duals
        blocks = [[program.curvature(x, constants, duals), jacobian.T], [jacobian, None]]
        return np.append(slopes, bodies), sparse.block_array(blocks, format="csr")

    def verdict(self, x: Array, duals: Array) -> Verdict:
        """``x`` must be within the bounds."""
        instance = self.instance
        evaluated = evaluate(instance.program.conditions, x, instance.constants, duals)
        cost = evaluated.value[-1]
        values, terms, least = (each[:-1] for each in evaluated)
        if not self.has_cost:
            values[: len(x)] = 0.0
        low, high = self._allowed(x, duals)
        beyond = np.fmax(low - values, values - high)  # negative where there is slack
        sides = share(instance.sides(x), np.abs(x[instance.columns]) + np.abs(instance.edges))
        residuals = np.append(share(np.maximum(beyond - UNDERFLOW, 0.0), terms), sides.min(axis=1))
        if np.isnan(residuals).any() or (self.has_cost and not np.isfinite(cost)):
            return Verdict(np.inf, "the model cannot be evaluated there")
        residual = min(float(residuals.max(initial=0.0)), 1.0)
        if residual > min(ROUNDING, self._tolerance):
            return Verdict(residual, "Newton's method does not remove it")
        tight = beyond >= -ROUNDING * terms
        tight[: len(x)] &= self.has_cost
        limits = np.where(low - values > values - high, low, high)
        least = np.where(limits == 0, least, np.minimum(least, share(np.abs(limits), terms)))
        if self._rests_on_rounding(x, duals, tight, (values - limits)[tight], terms[tight], least[tight]):
            return Verdict(residual, "the point is so far out that rounding hides terms of the model")
        return Verdict(residual)

    def _allowed(self, x: Array, duals: Array) -> Bounds:
        """A slope may only push its variable against a bound. A row with a multiplier must be at that end."""
        (lower, upper), (low, high) = self.bounds, self.instance.row_bounds
        return (
            np.append(np.where(x == upper, -np.inf, 0.0), np.where(duals > 0, high, low)),
            np.append(np.where(x == lower, np.inf, 0.0), np.where(duals < 0, low, high)),
        )

    def _rests_on_rounding(
        self, x: Array, duals: Array, tight: NDArray[np.bool_], residuals: Array, terms: Array, least: Array
    ) -> bool:
        """Whether the ``tight`` conditions might contradict each other by a term that rounding hides.

        They cannot if a small step makes up for any such term. Else what a step leaves must be small beside it.
        """
        if (least * self._tolerance >= ROUNDING).all():
            return False
        (lower, upper), (low, high) = self.bounds, self.instance.row_bounds
        slopes = self.linearised(x, duals)[1][tight]
        terms = terms + UNDERFLOW / ROUNDING
        # Each unknown is measured by the size at which it starts to count, and must keep within its room.
        room = np.minimum(np.minimum(x - lower, upper - x), np.maximum(np.abs(x), self.sizes))
        room = np.append(room, np.where((low == high) & self.has_cost, np.inf, np.abs(duals)))
        sizes = np.minimum(balance(abs(slopes), terms), room)
        steps = LeastSquares(sparse.diags_array(1 / terms) @ slopes @ sparse.diags_array(sizes), FINE_RIDGE)
        hidden = least < _HIDDEN
        left = steps.solve(residuals / terms)[1]
        if (np.abs(left) > self._tolerance * least)[~hidden & (least * self._tolerance < ROUNDING)].any():
            return True
        if not hidden.any():
            return False
        # A stand-in for the hidden terms. Its entries differ, so that no dependence between rows is blind to it.
        unseen = hidden * np.random.default_rng(0).uniform(0.5, 1.0, len(least)) * (-1) ** np.arange(len(least))
        if not np.abs(steps.solve(unseen)[1]).max() < 1e-3:
            return True
        # The slopes must also hold for the length of the step, which those that have faded do not.
        step = sizes * steps.solve(ROUNDING * unseen)[0]
        beyond = self.linearised(x + step[: len(x)], duals + step[len(x) :])[1][tight]
        return not (np.abs((beyond - slopes) @ step) <= 0.1 * ROUNDING * terms).all()


def share(part: Array, whole: Any) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(part == 0, 0.0, part / whole)
