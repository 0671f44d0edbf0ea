"""The check of the KKT conditions at a point.

A small residual is no sign of a solution nearby: ``x - y = 5, y - x = -4`` has one at x = 4e10. So Newton's method
must first remove the residual, and the point passes only if all that is left is rounding.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.hidden_terms import ActiveEquations
from qvimodels.variational.checks.rounding import ROUNDING, UNDERFLOW, Evaluation, evaluate_kkt
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.arrays import Bounds, Sparse, finite_or_zero, relative

TOLERANCE = 1e-7  # the default share of an equation's smallest term that rounding may leave open


class KktVerdict(NamedTuple):
    residual: float  # the worst, relative to its magnitude
    flaw: str = ""  # why the point is no solution, if it is none


class KktPoint(NamedTuple):
    x: Array
    multipliers: Array
    verdict: KktVerdict


class KktConditions:
    """One condition for each entry of the Lagrangian's gradient, and then one for each row.

    A *point* is one vector in the same order: the variables, and then the rows' multipliers.

    Parameters
    ----------
    sizes : (columns,)
        The typical size of each variable.
    bounds, row_bounds : Bounds
        In place of the instance's. With a cost, ``bounds`` should fix one side of each pair at zero.
    tolerance : float
        The share of an equation's smallest term that rounding may leave open.
    feasibility_only : bool
        Leave the cost out, so that only the rows and the pairs count.
    """

    def __init__(
        self,
        instance: Instance,
        sizes: Array,
        *,
        bounds: Bounds | None = None,
        row_bounds: Bounds | None = None,
        tolerance: float = TOLERANCE,
        feasibility_only: bool = False,
    ) -> None:
        self.instance = instance
        self.sizes = sizes
        self.bounds = bounds or instance.bounds
        self.row_bounds = row_bounds or instance.row_bounds
        self.tolerance = tolerance
        self.has_cost = instance.program.has_cost and not feasibility_only

    def split(self, vector: Array) -> tuple[Array, Array]:
        """The entries that belong to the variables, and those that belong to the rows."""
        return vector[: len(self.sizes)], vector[len(self.sizes) :]

    def sizes_at(self, x: Array) -> Array:
        return np.maximum(np.abs(x), self.sizes)

    def linearise(self, point: Array) -> tuple[Array, Sparse]:
        """The vector ``(grad L, c)`` and its Jacobian in the point, the KKT matrix ``[[hess L, J'], [J, 0]]``.

        Without a cost, the part of both that belongs to the gradient is zero.
        """
        x, multipliers = self.split(point)
        bodies = self.instance.bodies(x)
        jacobian = self.instance.jacobian(x)
        if not self.has_cost:
            matrix = sparse.vstack([sparse.csr_array((len(x), len(x))), jacobian], format="csr")
            matrix.resize((len(point), len(point)))
            return np.append(0 * x, bodies), matrix
        gradient = self.instance.gradient(x) + jacobian.T @ multipliers
        blocks = [[self.instance.hessian(x, multipliers), jacobian.T], [jacobian, None]]
        return np.append(gradient, bodies), sparse.block_array(blocks, format="csr")

    def gradient_and_bodies(self, x: Array, multipliers: Array) -> tuple[Array, Array]:
        values, _ = self.linearise(np.append(x, multipliers))
        return self.split(values)

    def verdict(self, x: Array, multipliers: Array) -> KktVerdict:
        """Whether the conditions hold to rounding at ``x``, which must be within the bounds.

        With ``eps = min(ROUNDING, tolerance)``, the point passes if:

        1. each condition's distance from its `allowed_ranges` is at most ``eps * magnitude + UNDERFLOW``, where the
           magnitude is that condition's running error bound, from `rounding`;
        2. each pair has a side with ``sign * (x - bound) <= eps * (|x| + |bound|)``;
        3. rounding hides no term that could contradict an active condition, as `_hidden_flaw` tests.
        """
        evaluated = evaluate_kkt(self.instance, x, multipliers).select(slice(-1))  # without the cost
        if not self.has_cost:
            evaluated.value[: len(x)] = 0.0
        allowed = self.allowed_ranges(x, multipliers)
        violations = _violations(evaluated.value, allowed)
        residuals = np.append(
            relative(np.maximum(violations - UNDERFLOW, 0.0), evaluated.magnitude), self._pair_residuals(x)
        )
        if np.isnan(residuals).any() or not self._is_defined_at(x):
            return KktVerdict(np.inf, "the model cannot be evaluated there")
        residual = min(float(residuals.max(initial=0.0)), 1.0)
        if residual > min(ROUNDING, self.tolerance):
            return KktVerdict(residual, "Newton's method does not remove it")
        return KktVerdict(residual, self._hidden_flaw(x, multipliers, evaluated, allowed))

    def allowed_ranges(self, x: Array, multipliers: Array) -> Bounds:
        """(columns + rows,): the range in which the value of each condition must lie.

        Stationarity: an entry of the gradient is 0, but may be positive at its variable's lower bound and negative at
        the upper. Complementary slackness: a body is within its bounds, at the upper if its multiplier is positive,
        and at the lower if that is negative.
        """
        lower, upper = self.bounds
        low, high = self.row_bounds
        return Bounds(
            lower=np.append(np.where(x == upper, -np.inf, 0.0), np.where(multipliers > 0, high, low)),
            upper=np.append(np.where(x == lower, np.inf, 0.0), np.where(multipliers < 0, low, high)),
        )

    def duality_gap(self, x: Array, multipliers: Array) -> float:
        """``sum |multiplier * slack|`` over the bounds and the inequalities, in the cost's unit."""
        lower, upper = self.bounds
        low, high = self.row_bounds
        gradient, bodies = self.gradient_and_bodies(x, multipliers)
        on_bounds = gradient * (x - np.where(gradient > 0, lower, upper))
        on_rows = multipliers * (np.where(multipliers > 0, high, low) - bodies) * (low < high)
        return float(np.abs(finite_or_zero(np.append(on_bounds, on_rows))).sum())

    def _pair_residuals(self, x: Array) -> Array:
        instance = self.instance
        magnitudes = np.abs(x[instance.side_columns]) + np.abs(instance.side_bounds)
        return relative(instance.sides(x), magnitudes).min(axis=1)

    def _is_defined_at(self, x: Array) -> bool:
        """As IPOPT and Pyomo compute it. The error bound lets a zero switch off any factor, and so has 0 / 0 = 0."""
        if np.isnan(self.instance.bodies(x)).any():
            return False
        return not self.has_cost or bool(np.isfinite(self.instance.cost(x)))

    def _hidden_flaw(self, x: Array, multipliers: Array, evaluated: Evaluation, allowed: Bounds) -> str:
        """Nothing, if ``ROUNDING * magnitude <= tolerance * smallest term`` in every active condition.

        A condition is active if its slack is at most ``ROUNDING * magnitude``. Its limit counts among its terms. If
        one of them fails the test, `ActiveEquations` decides.
        """
        values, magnitudes, least_shares = evaluated
        is_active = _violations(values, allowed) >= -ROUNDING * magnitudes
        is_active[: len(x)] &= self.has_cost
        limits = np.where(allowed.lower - values > values - allowed.upper, allowed.lower, allowed.upper)
        limit_shares = relative(np.abs(limits), magnitudes)
        least_shares = np.where(limits == 0, least_shares, np.minimum(least_shares, limit_shares))
        if (least_shares[is_active] * self.tolerance >= ROUNDING).all():
            return ""
        equations = ActiveEquations(
            self.instance,
            linearise=self.linearise,
            point=np.append(x, multipliers),
            room=self._room(x, multipliers),
            is_active=is_active,
            residuals=Evaluation(values - limits, magnitudes, least_shares),
        )
        return equations.flaw(self.tolerance)

    def _room(self, x: Array, multipliers: Array) -> Array:
        """How far each entry of the point can move on the same active set; for a variable, at most by its size."""
        lower, upper = self.bounds
        low, high = self.instance.row_bounds
        of_variables = np.minimum(np.minimum(x - lower, upper - x), self.sizes_at(x))
        of_multipliers = np.where(low == high, np.inf, np.abs(multipliers))
        return np.append(of_variables, of_multipliers)


def _violations(values: Array, allowed: Bounds) -> Array:
    """How far each value is outside its range. Negative where there is slack."""
    return np.fmax(allowed.lower - values, values - allowed.upper)
