"""Solve until our own check passes: as the model stands, then scaled, then from other starts."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.variational.checks.interior_point import InteriorConditions, refine_inside
from qvimodels.variational.checks.kkt import TOLERANCE, KktConditions
from qvimodels.variational.checks.newton import KktPoint, refine
from qvimodels.variational.checks.second_order import better_point
from qvimodels.variational.ipopt import run
from qvimodels.variational.ipopt.run import IpoptInput, IpoptResult
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.numerics.scaling import Scale, off_the_bounds, scale_at, scattered, variable_sizes

_LIMITS = (run.STOPPED, run.CPU_LIMIT, run.WALL_LIMIT)
_TIDYING = 0.1  # Newton's method is as happy with a maximum, so uphill it may move only this share.
_DOWNHILL = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}  # A heavy barrier would lead back to the centre.


class CheckedPoint(NamedTuple):
    iterate: IpoptResult  # with the polished point and multipliers
    error: float  # the worst relative residual of the KKT conditions
    slopes: Array  # of the Lagrangian
    feasible: bool
    flaw: str  # why it is no solution, if it is none

    @property
    def solved(self) -> bool:
        return not self.flaw


class Multistart:
    """``derived`` marks the multipliers among the variables, if there are any. The variables' sizes come from
    ``origin``, by default the start."""

    def __init__(
        self,
        search: IpoptRunner,
        tolerance: float = TOLERANCE,
        derived: NDArray[np.bool_] | None = None,
        origin: Array | None = None,
    ) -> None:
        self._search, self._instance, self._tolerance = search, search.instance, tolerance
        program = self._program = search.instance.program
        self._derived = np.arange(program.size) >= len(program.variables)
        self._derived[: len(program.variables)] = False if derived is None else derived
        self._given = self._instance.start(program.values())
        self._sizes = variable_sizes(self._instance, self._given if origin is None else origin, self._derived)

    def scale(self, x: Array, sizes: Array | None = None) -> Scale:
        return scale_at(self._instance, x, self._sizes if sizes is None else sizes, self._derived)

    def first_scale(self) -> Scale:
        return self.scale(off_the_bounds(self._instance, self._given, self._sizes))

    def solve(self, restarts: int, first: IpoptInput | None = None, *, warm: bool = False) -> CheckedPoint:
        """The first outcome that passes. Failing that, the best feasible one; or else the first."""
        outcomes: list[CheckedPoint] = []
        for outcome in self._outcomes(restarts, first or IpoptInput(self._given, self._instance.bounds), warm):
            outcomes.append(outcome)
            if outcome.solved or self._was_stopped(outcome.iterate):
                return outcome
            if self._search.timed_out:
                return outcome._replace(iterate=outcome.iterate._replace(code=run.STOPPED, message="The time ran out."))
        if self._program.has_cost and outcomes[0].iterate.code == run.DIVERGING:
            return outcomes[0]
        feasible = [each for each in outcomes if each.feasible]
        return min(feasible, key=lambda each: self._instance.cost(each.iterate.x), default=outcomes[0])

    def _was_stopped(self, iterate: IpoptResult) -> bool:
        """By a limit of the caller's."""
        return iterate.code in _LIMITS or (iterate.code == run.ITERATION_LIMIT and "max_iter" in self._search.options)

    def _outcomes(self, restarts: int, first: IpoptInput, warm: bool) -> Iterator[CheckedPoint]:
        instance, search, rng = self._instance, self._search, np.random.default_rng(0)
        if warm:
            yield self.judge(IpoptResult(self._given, run.SOLVED, "", 0, np.zeros(self._program.rows)))
        for iterate in search.candidates(first):
            yield self.judge(iterate)
        for attempt in range(2 + (restarts if self._program.pairs else min(restarts, 2))):
            start, sizes = self._given, self._sizes
            if attempt % 2:
                sizes = variable_sizes(instance, self._given, self._derived, largest=True)
            if attempt % 4 == 3:  # The rows may understate the sizes, if they nearly balance at the start.
                sizes = np.where(start == 0, np.maximum(sizes, 1.0), sizes)
            if attempt > 1:
                start = scattered(instance, np.where(self._derived, 0.0, start), sizes, 0.7 * attempt - 1, rng)
            for again in False, True:  # Where it ends says more about the sizes than where it began.
                sizes = self.scale(off_the_bounds(instance, start, self.scale(start, sizes).variables), sizes).variables
                start = off_the_bounds(instance, start, sizes * (0.01 if again else 1.0))
                for iterate in search.candidates(
                    IpoptInput(start, instance.bounds, scale=self.scale(start, sizes)), slowly=attempt == 1
                ):
                    yield (outcome := self.judge(iterate))
                start = instance.inside(iterate.x)
                if iterate.code == run.INFEASIBLE and outcome.feasible:
                    start = outcome.iterate.x
                elif not (np.abs(start) < 1e12 * sizes).all():
                    break
                sizes = np.maximum(np.abs(start), 1e-3 * sizes)

    def judge(self, iterate: IpoptResult, reach: float = np.inf, descents: int = 8) -> CheckedPoint:
        """Refine the point, by at most ``reach`` times its size, and check it. Go on from any better one nearby."""
        instance, program = self._instance, self._program
        x, duals = instance.inside(np.nan_to_num(iterate.x)), np.nan_to_num(iterate.duals) * program.has_cost
        reach = self._tolerance if self._was_stopped(iterate) else reach
        with np.errstate(all="ignore"):
            scale = self.scale(x)
            sizes = np.maximum(np.abs(x), scale.variables)
            held = instance.smaller_sides(x, sizes)
            bounds = instance.holding(held) if program.has_cost else None
            conditions = KktConditions(instance, scale.variables, bounds, self._tolerance)
            found = refine(conditions, x, duals)
            if found is None and program.has_cost and iterate.code in run.CONVERGED:
                inside = InteriorConditions(instance, scale.variables, bounds, self._tolerance)
                found = refine_inside(inside, x, duals, self._tolerance)
            moved = np.inf if found is None else (np.abs(found.x - x) / sizes).max(initial=0.0)
            if found is None or moved > reach or (moved > _TIDYING and self._is_worse(found.x, x, scale)):
                found = KktPoint(x, duals, conditions.verdict(x, duals))
            x, duals, (error, flaw) = found
            feasible = not flaw
            if flaw and program.has_cost and (witness := self._feasible_point_near(x)) is not None:
                x, feasible = witness, True
            slopes = conditions.linearised(x, duals)[0][: program.size]
            outcome = CheckedPoint(iterate._replace(x=x, duals=duals), error, slopes, feasible, flaw)
            if flaw or not program.has_cost:
                return outcome
            for better in chain(self._across_corners(outcome, held, scale), self._downhill(outcome, held, scale)):
                if descents:
                    return self.judge(better, descents=descents - 1)
                return outcome._replace(flaw="a better point lies beside it")
        return outcome

    def _is_worse(self, x: Array, other: Array, scale: Scale) -> bool:
        return self._instance.cost(x) > self._instance.cost(other) + self._tolerance * scale.cost

    def _feasible_point_near(self, x: Array) -> Array | None:
        """Such a point overrules IPOPT's word that there is none."""
        conditions = KktConditions(self._instance, self.scale(x).variables, feasibility=True)
        found = refine(conditions, x, np.zeros(self._program.rows))
        return found.x if found else None

    def _downhill(self, outcome: CheckedPoint, held: NDArray[np.intp], scale: Scale) -> Iterator[IpoptResult]:
        """From a maximum or a saddle point, solve again beside it. At a corner, either side of a pair may rise."""
        instance, x, duals = self._instance, outcome.iterate.x, outcome.iterate.duals
        corners = (instance.sides(x) == 0).all(axis=1)
        for sides in [held, np.where(corners, 1 - held, held)] if corners.any() else [held]:
            conditions = KktConditions(instance, scale.variables, instance.holding(sides))
            if (start := better_point(conditions, x, duals)) is not None:
                there = self.scale(start, np.maximum(np.abs(start), self._sizes))
                yield self._search.run(IpoptInput(start, conditions.bounds, scale=there), _DOWNHILL)

    def _across_corners(self, outcome: CheckedPoint, held: NDArray[np.intp], scale: Scale) -> Iterator[IpoptResult]:
        """Where both sides of a pair are zero and the held one wants to rise, holding the other may do better."""
        instance, x, pairs = self._instance, outcome.iterate.x, np.arange(len(held))
        columns = instance.columns[pairs, held]
        corner = (instance.sides(x) / scale.variables[instance.columns]).max(axis=1) <= 1e-7
        wanting = instance.signs[pairs, held] * outcome.slopes[columns] * scale.variables[columns] < -1e-7 * scale.cost
        doubtful = corner & wanting
        singles = [pairs == pair for pair in np.flatnonzero(doubtful)] if doubtful.sum() > 1 else []
        for flipped in [doubtful, *singles] if doubtful.any() else []:
            for iterate in self._search.finish(x, scale, np.where(flipped, 1 - held, held)):
                if instance.cost(iterate.x) < instance.cost(x) - 1e-9 * scale.cost:
                    yield iterate
