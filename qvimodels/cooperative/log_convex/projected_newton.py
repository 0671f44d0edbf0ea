"""Newton's method for a `LogConvexProblem` without limits. Each step is projected onto ``y <= top``."""

import math
from collections.abc import Callable

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.log_convex.problem import SETTLED, Gradient, LogConvexProblem, LogPoint, add_to_diagonal

_BALANCINGS = 3  # at the start, each with the utilities' slopes held,
_BALANCING_STEPS = 30  # and of so many steps. They spare about half of Newton's.
_MOST_STEPS = 200
_LONGEST_STEP = 8.0  # in y, along which there is no curvature
_SUFFICIENT_RISE = 1e-4  # Armijo's share
_MOST_HALVINGS = 40
_LOWEST = -300.0  # No step takes y further below its top, so that nothing underflows.
_NO_MULTIPLIERS = np.zeros(0)


def projected_newton(problem: LogConvexProblem, out_of_time: Callable[[], bool]) -> tuple[LogPoint, float]:
    """From full power, until the tangent is flat or rounding stops it. Returns the point, and a bound on f."""
    point = problem.at(problem.top)
    for _ in range(_BALANCINGS):
        point = problem.balanced(point, _BALANCING_STEPS)
    rise_before = math.inf
    is_resolved = True
    for _ in range(_MOST_STEPS):
        gradient = problem.gradient(point, _NO_MULTIPLIERS)
        rise = problem.tangent_rise(point, gradient.slope, gradient.slope)
        if rise <= SETTLED or (not is_resolved and rise >= rise_before) or out_of_time():
            break
        rise_before = rise
        point, is_resolved = _line_search(problem, point, _step(problem, point, gradient), gradient.slope)
    return point, problem.bound(point, _NO_MULTIPLIERS)


def _step(problem: LogConvexProblem, point: LogPoint, gradient: Gradient) -> Array:
    """With the scaling of Coleman and Li: each power is damped by its slope over the way that it has to go."""
    from scipy.linalg.lapack import dposv

    slope = gradient.slope
    room = np.where(slope > 0, np.minimum(problem.top - point.y, _LONGEST_STEP), _LONGEST_STEP)
    free = room.nonzero()[0]
    matrix = problem.curvature(point, _NO_MULTIPLIERS, gradient).take(free, axis=0).take(free, axis=1)
    add_to_diagonal(matrix, np.abs(slope[free]) / room[free])
    _, solution, is_singular = dposv(matrix.T, slope[free], overwrite_a=True)
    step = np.zeros(len(slope))
    step[free] = (slope / (gradient.benefit + gradient.harm))[free] if is_singular else solution
    return step


def _line_search(problem: LogConvexProblem, point: LogPoint, step: Array, slope: Array) -> tuple[LogPoint, bool]:
    """Armijo's rule along the projected step. Also returns whether the rise was more than rounding."""
    rounding = problem.value_rounding(point)
    for _ in range(_MOST_HALVINGS):
        trial = problem.at(np.minimum(np.maximum(point.y + step, problem.top + _LOWEST), problem.top))
        rise = trial.value - point.value
        if rise >= _SUFFICIENT_RISE * max(float(slope @ (trial.y - point.y)), 0.0) - rounding:
            return trial, rise > rounding
        step = 0.5 * step
    return point, False
