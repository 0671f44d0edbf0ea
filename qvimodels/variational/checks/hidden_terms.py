"""Equations that hold to rounding may still contradict each other, by a term that the rounding hides.

At x = y = 1e17, both ``x - y = 5`` and ``y - x = -4`` hold to rounding. So does ``exp(-x) = 0`` at x = 800.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.rounding import ROUNDING, UNDERFLOW, Evaluation
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.arrays import Mask, Sparse, balancing_sizes, finite_or_zero
from qvimodels.variational.numerics.least_squares import FINE_RIDGE, LeastSquares
from qvimodels.variational.numerics.scaling import variable_sizes

_HIDDEN = 1e-12  # A term with a smaller share of its equation has fewer than four digits left there.
_FAR = 1e6  # Halfway to that, in decades: a variable over the size that the model's constants give it.
_CONSISTENT = 1e-9  # the share of their constants by which dependent linear equations may differ
_UNCORRECTED = 1e-3  # how much of a disturbance of about 1 the correcting step may leave
_NONLINEARITY = 0.1  # the share of an equation's rounding by which that step may depart from the linear model


class ActiveEquations:
    """The KKT conditions that hold without slack at a point, as equations ``g(point) = limit``.

    Parameters
    ----------
    linearise
        From any point to the values of all the conditions, and their Jacobian.
    point, room : (columns + rows,)
        The variables and the multipliers, and how far each can move on the same active set.
    is_active : (columns + rows,)
    residuals : Evaluation
        Of ``g(point) - limit``, for all the conditions.
    """

    def __init__(
        self,
        instance: Instance,
        *,
        linearise: Callable[[Array], tuple[Array, Sparse]],
        point: Array,
        room: Array,
        is_active: Mask,
        residuals: Evaluation,
    ) -> None:
        self._instance = instance
        self._linearise_all = linearise
        self._point = point
        self._room = room
        self._is_active = is_active
        self._residuals, magnitudes, self._least_shares = residuals.select(is_active)
        self._magnitudes = magnitudes + UNDERFLOW / ROUNDING
        self._values, self._jacobian = self._linearise(point)
        # The size at which each unknown is as large as an equation that it is in.
        self._balancing_sizes = balancing_sizes(abs(self._jacobian), self._magnitudes)

    def flaw(self, tolerance: float) -> str:
        """Why the point may be no solution, or nothing if both of the checks below pass."""
        is_linear = self._are_linear()
        none_fixed = np.zeros(len(self._room), bool)
        at_bounds = self._room == 0  # A variable at its bound is a constant too.
        if any(self._constants_contradict(is_linear, is_fixed) for is_fixed in (none_fixed, at_bounds)):
            return "linear equations contradict each other by less than the rounding there"
        is_doubtful = (~is_linear & self._are_far_out()) | (self._least_shares == 0)
        if is_doubtful.any() and not self._small_step_corrects(is_doubtful, tolerance):
            return "the point is so far out that rounding hides terms of the model"
        return ""

    def _linearise(self, point: Array) -> tuple[Array, Sparse]:
        values, jacobian = self._linearise_all(point)
        return values[self._is_active], jacobian[self._is_active]

    def _least_squares(self, equations: Mask, sizes: Array) -> LeastSquares:
        """For these equations over their magnitudes, in the unknowns over ``sizes``."""
        scaled = sparse.diags_array(1 / self._magnitudes) @ self._jacobian @ sparse.diags_array(sizes)
        return LeastSquares(sparse.csr_array(scaled)[equations], FINE_RIDGE)

    def _are_linear(self) -> Mask:
        """The equations with ``|g(point) - g(0) - J point| <= ROUNDING * magnitude``."""
        at_origin, _ = self._linearise(0 * self._point)
        return np.abs(self._values - at_origin - self._jacobian @ self._point) <= ROUNDING * self._magnitudes

    def _constants_contradict(self, is_linear: Mask, is_fixed: Mask) -> bool:
        """Whether the constants ``b`` of the linear equations are outside the range of their matrix.

        With the unknowns that are not fixed at 0, an equation shows its constant with all its digits. Let ``P b`` be
        the part of ``b`` that no step removes, with each equation over its magnitude. They contradict each other if
        some equation has ``|P b| > _CONSISTENT * involved``, where ``involved`` is the size of its own constant and of
        those of the equations that it depends on. One whose residual would already have shown so much is left out.
        """
        limits = self._values - self._residuals
        at_origin, _ = self._linearise(self._point * is_fixed)
        constants = (finite_or_zero(at_origin - limits) / self._magnitudes)[is_linear]
        least_squares = self._least_squares(is_linear, self._balancing_sizes * ~is_fixed)
        unremovable = least_squares.outside_range(constants)
        involved = np.abs(constants) + np.abs(least_squares.outside_range(constants * _generic_vector(len(constants))))
        is_hidden = (constants != 0) & (involved * _CONSISTENT < ROUNDING)
        return bool((np.abs(unremovable) > _CONSISTENT * involved)[is_hidden].any())

    def _are_far_out(self) -> Mask:
        """The equations that have levelled off, ``|J| |point| < magnitude / _FAR``, or that hold a far variable.

        A variable's natural size is the one that the model's constants give it, at the origin. It is far if it is
        above ``_FAR`` times that, or if it is above that at all and yet below `_HIDDEN` of every equation.
        """
        count = self._instance.program.column_count
        natural_sizes = variable_sizes(self._instance, np.zeros(count))
        sizes = np.abs(self._point[:count])
        has_no_effect = (sizes > natural_sizes) & (sizes < _HIDDEN * self._balancing_sizes[:count])
        is_far = has_no_effect | (sizes > _FAR * natural_sizes)
        holds_far_variable = abs(self._jacobian[:, :count]) @ is_far > 0
        has_levelled_off = abs(self._jacobian) @ np.abs(self._point) < self._magnitudes / _FAR
        return holds_far_variable | has_levelled_off

    def _small_step_corrects(self, is_doubtful: Mask, tolerance: float) -> bool:
        """Whether a step of the order of rounding makes up for whatever rounding hides in the doubtful equations.

        Each equation is measured against its magnitude, and the step against the room that the point has.

        1. Where the smallest term is still visible, the residual that no step removes is at most ``tolerance`` times
           that term.
        2. The equations with a hidden term are disturbed by about 1. The best step leaves less than `_UNCORRECTED`.
        3. For a disturbance of about `ROUNDING`, that step has ``|(J(point + step) - J) step|`` at most
           ``_NONLINEARITY * ROUNDING``. An equation that has levelled off fails here.
        """
        sizes = np.minimum(self._balancing_sizes, self._room)
        least_squares = self._least_squares(np.ones(len(is_doubtful), bool), sizes)
        has_hidden_term = is_doubtful & (self._least_shares < _HIDDEN)

        allowed = tolerance * self._least_shares
        unremovable = least_squares.solve(self._residuals / self._magnitudes).residual
        if (np.abs(unremovable) > allowed)[is_doubtful & ~has_hidden_term & (allowed < ROUNDING)].any():
            return False

        correction = least_squares.solve(has_hidden_term * _generic_vector(len(has_hidden_term)))
        if not np.abs(correction.residual).max() < _UNCORRECTED:
            return False

        step = correction.x * (ROUNDING * sizes)
        _, jacobian_after = self._linearise(self._point + step)
        departure = (jacobian_after - self._jacobian) @ step
        return bool((np.abs(departure) <= _NONLINEARITY * ROUNDING * self._magnitudes).all())


def _generic_vector(count: int) -> Array:
    """A stand-in for unknown terms. Its entries differ, so that no dependence between equations is blind to it."""
    return np.random.default_rng(0).uniform(0.5, 1.0, count) * (-1) ** np.arange(count)
