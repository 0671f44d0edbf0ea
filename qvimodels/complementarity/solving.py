"""Solve a game's model, which is scaled as it is built. The game's certificate has the last word on the answer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import run
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.program import Program


class ComplementarityResult(NamedTuple):
    gap: float  # the largest of the smaller sides of the pairs
    solved: bool


def solve_scaled(program: Program, deadline: float, restarts: int, *, warm: bool) -> ComplementarityResult:
    """Load the first point without a gap, or else the nearest. ``warm`` says that the values solved a model nearby."""
    instance = Instance(program)
    search, given, (low, high) = (
        IpoptRunner(instance, deadline=deadline),
        instance.start(program.values()),
        instance.row_bounds,
    )

    def attempts() -> Iterator[run.IpoptResult]:
        if warm:
            yield from search.finish(given)
        for attempt in range(restarts + 1):
            yield from search.candidates(run.IpoptInput(given, instance.bounds), slowly=attempt > 0)

    best, least, solved = given, np.inf, False
    for x, code, *_ in attempts():
        bodies = program.bodies(x, instance.constants)
        error = np.nan_to_num(np.concatenate([[instance.gap(x)], low - bodies, bodies - high]), nan=np.inf).max()
        solved = code in run.CONVERGED and instance.gap(x) <= 1e-8
        if solved or error < least:
            best, least = x, error
        if solved or search.timed_out:
            break
    program.load(best)
    return ComplementarityResult(instance.gap(best), solved)
