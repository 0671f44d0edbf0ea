"""Solve a game's model, which is scaled as it is built. The game's certificate has the last word on the answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput, IpoptResult
from qvimodels.variational.program import Program

_GAP_TOLERANCE = 1e-8  # on the complementarity gap, in the model's units, in which the powers are about 1


class ComplementarityResult(NamedTuple):
    gap: float  # the complementarity gap: the largest of the smaller sides of the pairs
    solved: bool  # whether IPOPT converged, with gap <= _GAP_TOLERANCE


def solve_scaled(program: Program, deadline: float, restarts: int, *, warm: bool) -> ComplementarityResult:
    """Load the first point that is solved, or else the one with the least violation.

    Parameters
    ----------
    restarts : int
        The number of further runs, in which the barrier falls slowly.
    warm : bool
        The present values solve a model nearby, so try their active set first.
    """
    instance = Instance(program)
    runner = IpoptRunner(instance, deadline=deadline)
    start = instance.starting_point(program.values())
    best = start
    least_violation = np.inf
    solved = False
    for run in _runs(runner, start, restarts, warm=warm):
        solved = run.code in codes.CONVERGED and instance.complementarity_gap(run.x) <= _GAP_TOLERANCE
        violation = _violation(instance, run.x)
        if solved or violation < least_violation:
            best = run.x
            least_violation = violation
        if solved or runner.timed_out:
            break
    program.load(best)
    return ComplementarityResult(gap=instance.complementarity_gap(best), solved=solved)


def _runs(runner: IpoptRunner, start: Array, restarts: int, *, warm: bool) -> Iterator[IpoptResult]:
    if warm:
        on_active_set = runner.solve_on_active_set(start)
        if on_active_set is not None:
            yield on_active_set
    given = IpoptInput(start, runner.instance.bounds)
    yield from runner.candidates(given)
    for _ in range(restarts):
        yield from runner.candidates(given, slow_barrier=True)


def _violation(instance: Instance, x: Array) -> float:
    """The largest of the complementarity gap and the rows' violations. Infinite where the model has no value."""
    bodies = instance.bodies(x)
    low, high = instance.row_bounds
    violations = np.concatenate([[instance.complementarity_gap(x)], low - bodies, bodies - high])
    return float(np.nan_to_num(violations, nan=np.inf).max())
