"""Solve until the check passes: as the model stands, then scaled, then from random starts."""

from collections.abc import Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.checks.point import CheckedPoint, PointChecker
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.scaled_program import IpoptInput, IpoptResult
from qvimodels.variational.numerics.scaling import variable_sizes
from qvimodels.variational.numerics.starts import off_the_bounds, random_start

_SCALED_ATTEMPTS = 2  # from the given start, before the random ones
_MAX_RESTARTS_WITHOUT_PAIRS = 2
_DECADES_PER_ATTEMPT = 0.7  # by which each random start may lie further out than the one before
_DIVERGED = 1e12  # A run that ends at so many times the sizes is not continued.
# When a run is continued from its end:
_CONTINUED_MARGIN = 0.01  # its distance from the bounds, relative to that of a first start
_LEAST_NEW_SIZE = 1e-3  # the least size of a variable, relative to its size before


def solve_until_checked(
    checker: PointChecker, restarts: int, first: IpoptInput | None = None, *, warm: bool = False
) -> CheckedPoint:
    """The first point that passes the check. Failing that, the feasible one of least cost; or else the first.

    Parameters
    ----------
    restarts : int
        The number of random starts.
    first : IpoptInput
        For the first run. By default that is unscaled, and starts from the model's present values.
    warm : bool
        Check the present values before any run.
    """
    instance = checker.instance
    failures: list[CheckedPoint] = []
    for point in _checked_points(checker, restarts, first or IpoptInput(checker.start, instance.bounds), warm=warm):
        if point.solved or checker.runner.hit_users_limit(point.run):
            return point
        if checker.runner.timed_out:
            return point._replace(run=point.run._replace(code=codes.STOPPED, message="The time ran out."))
        failures.append(point)
    if _diverged_downhill(checker, failures[0]):
        return failures[0]  # It may show that the cost is unbounded.
    feasible = [point for point in failures if point.feasible]
    return min(feasible, key=lambda point: instance.cost(point.x), default=failures[0])


def _diverged_downhill(checker: PointChecker, point: CheckedPoint) -> bool:
    """IPOPT can also diverge uphill, as it does on a norm. That says nothing about the model."""
    instance = checker.instance
    if not (instance.program.has_cost and point.run.code == codes.DIVERGING):
        return False
    return not instance.cost(point.x) > instance.cost(checker.start)


def _checked_points(checker: PointChecker, restarts: int, first: IpoptInput, *, warm: bool) -> Iterator[CheckedPoint]:
    instance = checker.instance
    if warm:
        no_multipliers = np.zeros(instance.program.row_count)
        yield checker.check(IpoptResult(checker.start, no_multipliers, codes.SOLVED, message=""))
    for run in checker.runner.candidates(first):
        yield checker.check(run)

    if not instance.program.pair_count:
        restarts = min(restarts, _MAX_RESTARTS_WITHOUT_PAIRS)
    rng = np.random.default_rng(0)
    for attempt in range(_SCALED_ATTEMPTS + restarts):
        sizes = _sizes_for_attempt(checker, attempt)
        start = checker.start
        if attempt >= _SCALED_ATTEMPTS:
            centre = np.where(checker.is_derived, 0.0, start)
            start = random_start(instance, centre, sizes, decades=_DECADES_PER_ATTEMPT * attempt - 1, rng=rng)
        yield from _scaled_attempt(checker, start, sizes, slow_barrier=attempt == 1)


def _sizes_for_attempt(checker: PointChecker, attempt: int) -> Array:
    """The attempts take in turn the least and the largest of the sizes that the rows give each variable."""
    if attempt % 2 == 0:
        return checker.sizes
    sizes = variable_sizes(checker.instance, checker.start, checker.is_derived, largest=True)
    if attempt % 4 == 3:  # The rows may understate the sizes, if they nearly balance at the start.
        return np.where(checker.start == 0, np.maximum(sizes, 1.0), sizes)
    return sizes


def _scaled_attempt(checker: PointChecker, start: Array, sizes: Array, *, slow_barrier: bool) -> Iterator[CheckedPoint]:
    """Solve the scaled program, and then once more from where that ends, which says more about the sizes."""
    instance = checker.instance
    for margin in (1.0, _CONTINUED_MARGIN):
        inside = off_the_bounds(instance, start, checker.scale(start, sizes).variables)
        sizes = checker.scale(inside, sizes).variables
        start = off_the_bounds(instance, start, sizes * margin)
        given = IpoptInput(start, instance.bounds, scale=checker.scale(start, sizes))
        for run in checker.runner.candidates(given, slow_barrier=slow_barrier):
            point = checker.check(run)
            yield point

        if run.code == codes.INFEASIBLE and point.feasible:
            start = point.x
        else:
            start = instance.bounds.clip(run.x)
            if not (np.abs(start) < _DIVERGED * sizes).all():
                return
        sizes = np.maximum(np.abs(start), _LEAST_NEW_SIZE * sizes)
