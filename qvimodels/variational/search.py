"""Solving a `Program` whose complementarity conditions must really hold.

IPOPT minimises the sum of products, and reports success at any local minimum, zero or not. So each
answer is finished on its active set, measured, and tried again from elsewhere if a gap is left.
"""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational import ipopt
from qvimodels.variational.ipopt import Iterate, run_ipopt
from qvimodels.variational.program import Program

GAP_TOLERANCE = 1e-8
_PRODUCTS = {"bound_relax_factor": 0.0, "tol": 1e-9, "max_iter": 300, "mu_strategy": "adaptive"}
_SLOWLY = {"mu_strategy": "monotone", "mu_init": 10.0, "mu_linear_decrease_factor": 0.5,
           "mu_superlinear_decrease_power": 1.1}  # fmt: skip
_FINISH = {"tol": 1e-11, "acceptable_tol": 1e-9, "acceptable_iter": 2, "max_iter": 25, "bound_push": 1e-10,
           "bound_frac": 1e-10, "slack_bound_push": 1e-10, "mu_init": 1e-10, "bound_relax_factor": 0.0}  # fmt: skip


class Answer(NamedTuple):
    iterate: Iterate
    gap: float  # the largest of the smaller sides of the pairs
    iterations: int
    solved: bool


class Search:
    """Solves one program, again and again as its parameters change."""

    def __init__(
        self,
        program: Program,
        options: Mapping[str, Any] | None = None,
        gap_tolerance: float = GAP_TOLERANCE,
        deadline: float = math.inf,
    ) -> None:
        self._program, self._options = program, dict(options or {})
        self._tolerance, self._deadline = gap_tolerance, deadline
        self._columns = np.array([side.column for side in program.sides], dtype=int).reshape(-1, 2)
        self._signs = np.array([side.sign for side in program.sides]).reshape(-1, 2)

    def solve(self, *, warm: bool = False, restarts: int = 0) -> Answer:
        """Solve from the model's values, and load nothing. ``warm`` says that they solved a model nearby."""
        program, self._iterations = self._program, 0
        self._constants, self._bounds = program.constants(), program.variable_bounds()
        self._edges = self._constants[2 : 2 + self._columns.size].reshape(-1, 2)
        if not program.sides:
            iterate = self._run(program.values(), self._bounds, {"honor_original_bounds": "yes"})
            return Answer(iterate, 0.0, iterate.iterations, iterate.code in ipopt.CONVERGED)
        best = None
        for iterate in self._attempts(warm, restarts):
            gap = float(np.abs(self._sides(iterate.x).min(axis=1)).max())
            solved = iterate.code in ipopt.CONVERGED and gap <= self._tolerance
            if best is None or solved or self._error(iterate.x) < self._error(best.iterate.x):
                best = Answer(iterate, gap, 0, solved)
            if solved or time.monotonic() > self._deadline:
                break
        assert best is not None
        return best._replace(iterations=self._iterations)

    def load(self, answer: Answer) -> None:
        for variable, value in zip(self._program.variables, answer.iterate.x.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)

    def _attempts(self, warm: bool, restarts: int) -> Iterator[Iterate]:
        program, rng = self._program, np.random.default_rng(0)
        given = program.with_slacks(np.clip(program.values(), *self._bounds), self._constants)
        if warm:
            yield from self._finish(given, rounds=4)
        for attempt in range(restarts + 1):
            start = given
            if attempt > 1:
                start = given + (np.abs(given) + 1) * rng.uniform(-1, 1, len(given)) * attempt / 2
                start = program.with_slacks(np.clip(start, *self._bounds), self._constants)
            for penalty in (10.0, 1e3, 1e5) if program.has_cost else (1.0,):
                self._constants[1] = penalty
                iterate = self._run(start, self._bounds, _PRODUCTS | (_SLOWLY if attempt == 1 else {}))
                start = iterate.x
                if np.abs(self._sides(start).min(axis=1)).max() < 1e-3:
                    break
            yield from self._finish(iterate.x, rounds=4)
            yield iterate

    def _finish(self, x: Array, rounds: int) -> Iterator[Iterate]:
        """Hold the smaller side of each pair at zero, and solve what is left.

        Without an objective that is a square system. Its other sides are then left unbounded, so that
        IPOPT takes plain Newton steps, and one that comes out negative is held in the next round.
        """
        pairs, square = np.arange(len(self._columns)), not self._program.has_cost
        self._constants[1] = 0.0
        for _ in range(rounds if square else 1):
            held = self._sides(x).argmin(axis=1)
            lower, upper = self._bounds[0].copy(), self._bounds[1].copy()
            if square:
                columns, edges, signs = (each[pairs, 1 - held] for each in (self._columns, self._edges, self._signs))
                lower[columns[(signs > 0) & (lower[columns] == edges)]] = -np.inf
                upper[columns[(signs < 0) & (upper[columns] == edges)]] = np.inf
            columns, edges = self._columns[pairs, held], self._edges[pairs, held]
            if ((edges < self._bounds[0][columns]) | (edges > self._bounds[1][columns])).any():
                return
            lower[columns] = upper[columns] = edges
            iterate = self._run(np.clip(x, lower, upper), (lower, upper), _FINISH | ({} if square else _PRODUCTS))
            if iterate.code not in ipopt.CONVERGED:
                return
            x, inside = iterate.x, np.clip(iterate.x, *self._bounds)
            if np.abs(x - inside).max() <= 1e-11:
                yield iterate._replace(x=inside)
                return

    def _run(self, start: Array, bounds: tuple[Array, Array], defaults: Mapping[str, Any]) -> Iterate:
        options = dict(defaults) | self._options
        iterate = run_ipopt(self._program, start, self._constants, bounds, options, self._deadline)
        self._iterations += iterate.iterations
        return iterate

    def _sides(self, x: Array) -> Array:
        return self._signs * (x[self._columns] - self._edges)

    def _error(self, x: Array) -> float:
        bodies, (lower, upper) = self._program.bodies(x, self._constants), self._program.row_bounds()
        errors = np.concatenate([np.abs(self._sides(x).min(axis=1)), lower - bodies, bodies - upper])
        return float(np.nan_to_num(errors, nan=np.inf).max())
