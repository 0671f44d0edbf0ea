"""Equations that hold to rounding may still contradict each other, by a term that the rounding hides."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.rounding import ROUNDING, UNDERFLOW, Evaluation
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.least_squares import FINE_RIDGE, LeastSquares
from qvimodels.variational.numerics.scaling import balance, finite, variable_sizes
from qvimodels.variational.program import Bounds

_HIDDEN = 1e-12  # A term with a smaller share of its equation has fewer than four digits left there.
_FAR = 1e6  # Halfway to that, in decades: a variable over the size that the model's constants give it.
_CONSISTENT = 1e-9  # the share of their constants by which dependent linear equations may differ


class TightEquations:
    """The conditions that hold without slack at ``x`` and ``duals``. ``found.value`` is what is left of each.

    ``linearised`` gives the values of all conditions at any point, and their Jacobian.
    """

    def __init__(
        self,
        instance: Instance,
        linearised: Callable[[Array, Array], tuple[Array, Any]],
        bounds: Bounds,
        sizes: Array,
        x: Array,
        duals: Array,
        tight: NDArray[np.bool_],
        found: Evaluation,
    ) -> None:
        self._instance, self._linearised, self._tight = instance, linearised, tight
        self._point = np.append(x, duals)
        self._residuals, terms, self._least = (each[tight] for each in found)
        self._terms = terms + UNDERFLOW / ROUNDING
        self._values, self._slopes = self._at(self._point)
        (lower, upper), (low, high) = bounds, instance.row_bounds
        room = np.minimum(np.minimum(x - lower, upper - x), np.maximum(np.abs(x), sizes))
        self._room = np.append(room, np.where(low == high, np.inf, np.abs(duals)))
        self._counting = balance(abs(self._slopes), self._terms)  # the size at which each unknown starts to count

    def hidden_flaw(self, tolerance: float) -> str:
        """What may be wrong with the point, if anything."""
        values, _ = self._at(0 * self._point)
        linear = np.abs(self._values - values - self._slopes @ self._point) <= ROUNDING * self._terms
        for held in np.zeros(len(self._room), bool), self._room == 0:  # A variable at its bound is a constant too.
            if self._constants_contradict(linear, held):
                return "linear equations contradict each other by less than the rounding there"
        if not self._is_pinned((~linear & self._is_far_out()) | (self._least == 0), tolerance):
            return "the point is so far out that rounding hides terms of the model"
        return ""

    def _at(self, point: Array) -> tuple[Array, Any]:
        values, slopes = self._linearised(*np.split(point, [self._instance.program.size]))
        return values[self._tight], slopes[self._tight]

    def _steps(self, rows: NDArray[np.bool_], sizes: Array) -> LeastSquares:
        scaled = sparse.diags_array(1 / self._terms) @ self._slopes @ sparse.diags_array(sizes)
        return LeastSquares(sparse.csr_array(scaled)[rows], FINE_RIDGE)

    def _constants_contradict(self, linear: NDArray[np.bool_], held: NDArray[np.bool_]) -> bool:
        """At the origin a linear equation shows its constant with all its digits."""
        limits = self._values - self._residuals
        constants = (finite(self._at(self._point * held)[0] - limits) / self._terms)[linear]
        steps = self._steps(linear, self._counting * ~held)
        left = steps.beyond_reach(constants)
        involved = np.abs(constants) + np.abs(steps.beyond_reach(constants * _uneven(len(constants))))
        return bool(
            (np.abs(left) > _CONSISTENT * involved)[(constants != 0) & (involved * _CONSISTENT < ROUNDING)].any()
        )

    def _is_far_out(self) -> NDArray[np.bool_]:
        """The equations that hold a variable far beyond the model's constants, or that hardly answer to any."""
        count = self._instance.program.size
        natural = variable_sizes(self._instance, np.zeros(count), np.zeros(count, bool))
        sizes = np.abs(self._point[:count])
        unheard = (sizes > natural) & (sizes < _HIDDEN * self._counting[:count])
        far = unheard | (sizes > _FAR * natural)
        faded = abs(self._slopes) @ np.abs(self._point) < self._terms / _FAR
        return (abs(self._slopes[:, :count]) @ far > 0) | faded

    def _is_pinned(self, doubtful: NDArray[np.bool_], tolerance: float) -> bool:
        """Whether a small step makes up for whatever rounding hides in the ``doubtful`` equations."""
        if not doubtful.any():
            return True
        sizes = np.minimum(self._counting, self._room)
        steps = self._steps(np.ones(len(doubtful), bool), sizes)
        hidden = doubtful & (self._least < _HIDDEN)
        left = steps.solve(self._residuals / self._terms)[1]
        if (np.abs(left) > tolerance * self._least)[doubtful & ~hidden & (tolerance * self._least < ROUNDING)].any():
            return False
        step, left = steps.solve(hidden * _uneven(len(hidden)))
        if not np.abs(left).max() < 1e-3:
            return False
        # The slopes must also hold for the length of the step, which those that have faded do not.
        step *= ROUNDING * sizes
        bend = (self._at(self._point + step)[1] - self._slopes) @ step
        return bool((np.abs(bend) <= 0.1 * ROUNDING * self._terms).all())


def _uneven(count: int) -> Array:
    """A stand-in for unknown terms. Its entries differ, so that no dependence between equations is blind to it."""
    return np.random.default_rng(0).uniform(0.5, 1.0, count) * (-1) ** np.arange(count)
