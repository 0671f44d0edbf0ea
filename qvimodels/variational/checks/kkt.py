"""Our own check of the KKT conditions at a point.

A small residual is no sign of a solution nearby: ``x - y = 5, y - x = -4`` has one at x = 4e10. So Newton's
method must first remove the residual, and the point passes only if all that is left is rounding.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.hidden_terms import TightEquations
from qvimodels.variational.checks.rounding import ROUNDING, UNDERFLOW, Evaluation, evaluate
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.scaling import finite, share
from qvimodels.variational.program import Bounds

TOLERANCE = 1e-7


class KktVerdict(NamedTuple):
    residual: float  # the worst, as a share of the terms that make it up
    flaw: str = ""  # why the point is no solution, if it is none


class KktConditions:
    """The conditions on a point, which holds the variables and then, with an objective, the rows' multipliers.

    In that order too, there is one for the Lagrangian's slope in each variable, and one for each row.

    Parameters
    ----------
    sizes : the typical size of each variable
    bounds : with an objective, these hold one side of each pair at zero
    feasibility : leave the objective out
    row_bounds : in place of the instance's
    """

    def __init__(
        self,
        instance: Instance,
        sizes: Array,
        bounds: Bounds | None = None,
        tolerance: float = TOLERANCE,
        *,
        feasibility: bool = False,
        row_bounds: Bounds | None = None,
    ) -> None:
        self.instance, self.sizes, self._tolerance = instance, sizes, tolerance
        self.bounds = bounds or instance.bounds
        self.row_bounds = row_bounds or instance.row_bounds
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

    def verdict(self, x: Array, duals: Array) -> KktVerdict:
        """``x`` must be within the bounds."""
        instance = self.instance
        evaluated = evaluate(instance.program.conditions, x, instance.constants, duals)
        values, terms, least = (each[:-1] for each in evaluated)
        if not self.has_cost:
            values[: len(x)] = 0.0
        low, high = self._allowed(x, duals)
        beyond = np.fmax(low - values, values - high)  # negative where there is slack
        sides = share(instance.sides(x), np.abs(x[instance.columns]) + np.abs(instance.edges))
        residuals = np.append(share(np.maximum(beyond - UNDERFLOW, 0.0), terms), sides.min(axis=1))
        # As IPOPT and Pyomo compute them: the error bound lets a zero switch off any factor, and so has 0 / 0 = 0.
        undefined = np.isnan(instance.program.bodies(x, instance.constants)).any()
        if undefined or np.isnan(residuals).any() or (self.has_cost and not np.isfinite(instance.cost(x))):
            return KktVerdict(np.inf, "the model cannot be evaluated there")
        residual = min(float(residuals.max(initial=0.0)), 1.0)
        if residual > min(ROUNDING, self._tolerance):
            return KktVerdict(residual, "Newton's method does not remove it")
        tight = beyond >= -ROUNDING * terms
        tight[: len(x)] &= self.has_cost
        limits = np.where(low - values > values - high, low, high)
        least = np.where(limits == 0, least, np.minimum(least, share(np.abs(limits), terms)))
        if (least[tight] * self._tolerance >= ROUNDING).all():  # Rounding hides nothing that counts.
            return KktVerdict(residual)
        equations = TightEquations(
            self.instance,
            self.linearised,
            self.bounds,
            self.sizes,
            x,
            duals,
            tight,
            Evaluation(values - limits, terms, least),
        )
        return KktVerdict(residual, equations.hidden_flaw(self._tolerance))

    def duality_gap(self, x: Array, duals: Array) -> float:
        """The sum of each multiplier times its slack; that of a bound is the slope."""
        (lower, upper), (low, high) = self.bounds, self.row_bounds
        slopes, bodies = np.split(self.linearised(x, duals)[0], [len(x)])
        on_bounds = slopes * (x - np.where(slopes > 0, lower, upper))
        on_rows = duals * (np.where(duals > 0, high, low) - bodies) * (low < high)
        return float(np.abs(finite(np.append(on_bounds, on_rows))).sum())

    def _allowed(self, x: Array, duals: Array) -> Bounds:
        """A slope may only push its variable against a bound. A row with a multiplier must be at that end."""
        (lower, upper), (low, high) = self.bounds, self.row_bounds
        return (
            np.append(np.where(x == upper, -np.inf, 0.0), np.where(duals > 0, high, low)),
            np.append(np.where(x == lower, np.inf, 0.0), np.where(duals < 0, low, high)),
        )
