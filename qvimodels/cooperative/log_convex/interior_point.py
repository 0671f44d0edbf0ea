"""A primal-dual interior point method for a `LogConvexProblem`, with Mehrotra's predictor and corrector.

Each limit has a slack variable of its own, so the start need not be feasible. The slacks and the multipliers here are
those of the problem's limits, and then those of ``y <= top``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.log_convex.problem import SETTLED, LogConvexProblem, LogPoint, add_to_diagonal

_MOST_STEPS = 150
_FIRST_SLACK = 1.0
_LONGEST_STEP = 3.0  # in y: the shares in the Hessian change by a factor of up to its exponential
_TO_BOUNDARY = 0.995  # the share of the way to zero that a slack or a multiplier may go
_LEAST_CENTRING = 0.01  # A step aims at no less than this share of the present complementarity,
_LEAST_COMPLEMENTARITY = 0.1 * SETTLED  # and at no less than this in all.
_BROKEN = 1e-13  # A limit is met if its slack is not further below zero.
_PATIENCE = 3  # steps at the least complementarity that may fail to improve the bound


class _Iterate(NamedTuple):
    """The unknowns, or a step in them."""

    y: Array
    slack: Array
    multipliers: Array


def interior_point(problem: LogConvexProblem, out_of_time: Callable[[], bool]) -> tuple[LogPoint, float]:
    """Returns the best point that met the limits, or else the last one; and a bound on f."""
    links = len(problem.top)
    point = problem.at(problem.top - _FIRST_SLACK)
    slack = np.maximum(_slack(problem, point), _FIRST_SLACK)
    now = _Iterate(point.y, slack, multipliers=1 / (links * slack))
    best = None
    bound = math.inf
    idle = 0
    for _ in range(_MOST_STEPS):
        new_bound = problem.bound(point, now.multipliers[: problem.limits])
        if problem.slack(point).min() >= -_BROKEN and (best is None or point.value > best.value):
            best = point
        is_central = float(now.slack @ now.multipliers) < SETTLED
        idle += is_central and not new_bound < bound - SETTLED
        bound = min(bound, new_bound)
        if (best is not None and bound - best.value <= SETTLED) or idle > _PATIENCE or out_of_time():
            break
        with np.errstate(all="ignore"):  # Where the limits leave no room, the multipliers grow until they overflow.
            step = _step(problem, point, now)
            if not all(np.isfinite(part).all() for part in step):
                break
            now = _advance(now, step)
        point = problem.at(np.minimum(now.y, problem.top))
    return best or point, bound


def _slack(problem: LogConvexProblem, point: LogPoint) -> Array:
    return np.concatenate([problem.slack(point), problem.top - point.y])


def _step(problem: LogConvexProblem, point: LogPoint, now: _Iterate) -> _Iterate:
    """Newton's step on the KKT conditions, with each ``slack * multiplier`` aimed at one small number."""
    mismatch = _slack(problem, point) - now.slack
    towards = _newton_system(problem, point, now, mismatch)
    predicted = _advance(now, towards(0.0))
    complementarity = float(now.slack @ now.multipliers)
    share_left = float(predicted.slack @ predicted.multipliers) / complementarity
    centring = min(max(share_left**3, _LEAST_CENTRING), 1.0)
    # If the complementarity runs far ahead of the mismatch, the steps stall at a curved limit.
    priced_mismatch = float(now.multipliers @ np.abs(mismatch))
    aim = max(centring * complementarity, _LEAST_CENTRING * priced_mismatch, _LEAST_COMPLEMENTARITY) / len(now.slack)
    second_order = (predicted.slack - now.slack) * (predicted.multipliers - now.multipliers)
    return towards(aim - second_order)


def _newton_system(
    problem: LogConvexProblem, point: LogPoint, now: _Iterate, mismatch: Array
) -> Callable[[Array | float], _Iterate]:
    """A function that gives the step towards the products ``slack * multipliers`` that it is passed.

    With s the slacks, m the multipliers, and A the gradients of the limits and of ``top - y``, the step solves::

        curvature dy - A' dm = the gradient of the Lagrangian
        A dy - ds = -mismatch
        m ds + s dm = products - s m

    Only ds and the dm of ``y <= top`` are eliminated. The other multipliers grow without bound where the limits leave
    little room, and eliminating them too would drown the curvature in rounding.
    """
    from scipy.linalg.lapack import dgetrf, dgetrs

    links = len(now.y)
    of_limits = slice(None, problem.limits)
    of_top = slice(problem.limits, None)
    gradient = problem.gradient(point, now.multipliers[of_limits])
    normals = problem.normals(point)
    ratio = now.slack / now.multipliers
    curvature = problem.curvature(point, now.multipliers[of_limits], gradient)
    add_to_diagonal(curvature, 1 / ratio[of_top])
    factor, pivots, _ = dgetrf(np.block([[curvature, -normals.T], [normals, np.diag(ratio[of_limits])]]))

    def towards(products: Array | float) -> _Iterate:
        shortfall = products / now.multipliers - now.slack  # = ds + ratio dm
        wanted = shortfall - mismatch  # = A dy + ratio dm
        for_y = gradient.slope - now.multipliers[of_top] - wanted[of_top] / ratio[of_top]
        solution, _ = dgetrs(factor, pivots, np.concatenate([for_y, wanted[of_limits]]))
        y = solution[:links]
        multipliers = np.concatenate([solution[links:], (wanted[of_top] + y) / ratio[of_top]])
        return _Iterate(y, slack=shortfall - ratio * multipliers, multipliers=multipliers)

    return towards


def _advance(now: _Iterate, step: _Iterate) -> _Iterate:
    """As far along the step as keeps the slacks and the multipliers positive."""
    steepest_fall = -min((step.slack / now.slack).min(), (step.multipliers / now.multipliers).min())
    length = 1 / max(1.0, steepest_fall / _TO_BOUNDARY, np.abs(step.y).max() / _LONGEST_STEP)
    return _Iterate(*(value + length * change for value, change in zip(now, step, strict=True)))
