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
_REGULARISATIONS = 0.0, 1e-13, 1e-9, 1e-5  # shares of the diagonal, added in turn while rounding leaves it indefinite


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
            if step is None or not all(np.isfinite(part).all() for part in step):
                break
            now = _advance(now, step)
        point = problem.at(np.minimum(now.y, problem.top))
    return best or point, bound


def _slack(problem: LogConvexProblem, point: LogPoint) -> Array:
    return np.concatenate([problem.slack(point), problem.top - point.y])


def _step(problem: LogConvexProblem, point: LogPoint, now: _Iterate) -> _Iterate | None:
    """Newton's step on the KKT conditions, with ``slack * multipliers`` aimed at one small number. None if singular."""
    from scipy.linalg.lapack import dpotrs

    limits = problem.limits
    gradient = problem.gradient(point, now.multipliers[:limits])
    normals = problem.normals(point)
    stiffness = now.multipliers / now.slack
    matrix = problem.curvature(point, now.multipliers[:limits], gradient)
    scaled_normals = normals * np.sqrt(stiffness[:limits, None])
    matrix += scaled_normals.T @ scaled_normals
    add_to_diagonal(matrix, stiffness[limits:])
    factor = _cholesky(matrix)
    if factor is None:
        return None
    mismatch = _slack(problem, point) - now.slack

    def towards(products: Array | float) -> _Iterate:
        pull = products / now.slack - now.multipliers - stiffness * mismatch
        right_side = gradient.slope - now.multipliers[limits:] + pull[:limits] @ normals - pull[limits:]
        y, _ = dpotrs(factor, right_side)
        change = np.concatenate([normals @ y, -y])
        return _Iterate(y, slack=change + mismatch, multipliers=pull - stiffness * change)

    predictor = towards(0.0)
    predicted = _advance(now, predictor)
    complementarity = float(now.slack @ now.multipliers)
    share_left = float(predicted.slack @ predicted.multipliers) / complementarity
    centring = min(max(share_left**3, _LEAST_CENTRING), 1.0)
    aim = max(centring * complementarity, _LEAST_COMPLEMENTARITY) / len(now.slack)
    second_order = (predicted.slack - now.slack) * (predicted.multipliers - now.multipliers)
    return towards(aim - second_order)


def _cholesky(matrix: Array) -> Array | None:
    from scipy.linalg.lapack import dpotrf

    for share in _REGULARISATIONS:
        add_to_diagonal(matrix, share * matrix.diagonal())
        factor, is_indefinite = dpotrf(matrix.T)
        if not is_indefinite and np.isfinite(factor.diagonal()).all():
            return factor
    return None


def _advance(now: _Iterate, step: _Iterate) -> _Iterate:
    """As far along the step as keeps the slacks and the multipliers positive."""
    steepest_fall = -min((step.slack / now.slack).min(), (step.multipliers / now.multipliers).min())
    length = 1 / max(1.0, steepest_fall / _TO_BOUNDARY, np.abs(step.y).max() / _LONGEST_STEP)
    return _Iterate(*(value + length * change for value, change in zip(now, step, strict=True)))
