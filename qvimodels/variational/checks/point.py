"""The whole check of one of IPOPT's points: refine it, test the KKT conditions, and look for a lower cost beside it."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.checks.interior_point import InteriorConditions, refine_interior_point
from qvimodels.variational.checks.kkt import TOLERANCE, KktConditions, KktPoint
from qvimodels.variational.checks.newton import refine
from qvimodels.variational.checks.second_order import better_point
from qvimodels.variational.instance import ActiveSides
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput, IpoptResult
from qvimodels.variational.numerics.arrays import Mask, largest_abs
from qvimodels.variational.numerics.scaling import Scale, scale_at, variable_sizes

_MAX_DESCENTS = 8  # better points that are followed in a row
_MAX_UPHILL_MOVE = 0.1  # Newton's method is as happy with a maximum, so uphill it may move only this share.
_BIACTIVE = 1e-7  # Both sides of a pair count as zero below this share of their sizes.
_WRONG_SIGN = 1e-7  # the share of the cost's size from which a side's negative multiplier counts
_LOWER_COST = 1e-9  # the share of the cost's size that another active set must gain
# IPOPT's options, beside a better point. A heavy barrier would lead back to the centre.
_LIGHT_BARRIER = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}


class CheckedPoint(NamedTuple):
    x: Array  # after the refinement, as are the multipliers
    multipliers: Array
    gradient: Array  # of the Lagrangian, and so the multipliers of the bounds
    residual: float  # the worst of the KKT conditions, relative to its magnitude
    feasible: bool
    flaw: str  # why it is no solution, if it is none
    run: IpoptResult  # that it came from

    @property
    def solved(self) -> bool:
        return not self.flaw


class PointChecker:
    """Checks points of the runner's instance, in units that it takes from the model's present values.

    Parameters
    ----------
    tolerance : float
        The share of an equation's smallest term that rounding may leave open.
    is_multiplier : (variables,)
        If the model is itself a KKT system: which of its variables are multipliers.
    sizes_from : (columns,)
        The point that gives the variables their sizes, in place of the start.

    Attributes
    ----------
    start, sizes, is_derived : (columns,)
        The model's present values, the variables' sizes, and which are multipliers or slacks.
    """

    def __init__(
        self,
        runner: IpoptRunner,
        tolerance: float = TOLERANCE,
        *,
        is_multiplier: Mask | None = None,
        sizes_from: Array | None = None,
    ) -> None:
        instance = runner.instance
        program = instance.program
        self.runner = runner
        self.instance = instance
        self._tolerance = tolerance
        self.is_derived = np.arange(program.column_count) >= len(program.variables)
        if is_multiplier is not None:
            self.is_derived[: len(program.variables)] = is_multiplier
        self.start = instance.starting_point(program.values())
        self.sizes = variable_sizes(instance, self.start if sizes_from is None else sizes_from, self.is_derived)

    def scale(self, x: Array, sizes: Array | None = None) -> Scale:
        return scale_at(self.instance, x, self.sizes if sizes is None else sizes, self.is_derived)

    def check(self, run: IpoptResult, *, max_move: float = np.inf, descents: int = _MAX_DESCENTS) -> CheckedPoint:
        """Refine the run's point and check it. If a better one lies beside it, go on from there.

        It is solved if it passes `KktConditions.verdict`, and neither `_on_other_active_sets` nor
        `_along_negative_curvature` finds a lower cost. The refinement may change no variable by more than ``max_move``
        times its size, or by more than the tolerance if the run ended at a limit of the user's.
        """
        instance = self.instance
        has_cost = instance.program.has_cost
        x = instance.bounds.clip(np.nan_to_num(run.x))
        multipliers = np.nan_to_num(run.multipliers) * has_cost
        if self.runner.hit_users_limit(run):
            max_move = self._tolerance
        with np.errstate(all="ignore"):
            scale = self.scale(x)
            active = instance.smaller_sides(x, np.maximum(np.abs(x), scale.variables))
            bounds = instance.bounds_on_active_set(active) if has_cost else None
            conditions = KktConditions(instance, scale.variables, bounds=bounds, tolerance=self._tolerance)

            refined = self._refined(conditions, x, multipliers, converged=run.code in codes.CONVERGED)
            if refined is None or not self._stays_near(x, refined.x, scale, max_move):
                refined = KktPoint(x, multipliers, conditions.verdict(x, multipliers))
            point = self._checked_point(conditions, refined, run)
            if point.flaw or not has_cost:
                return point

            on_other_active_sets = self._on_other_active_sets(point, active, scale)
            along_negative_curvature = self._along_negative_curvature(point, active, scale)
            better = next(chain(on_other_active_sets, along_negative_curvature), None)
            if better is None:
                return point
            if descents == 0:
                return point._replace(flaw="a better point lies beside it")
            return self.check(better, descents=descents - 1)

    def _refined(self, conditions: KktConditions, x: Array, multipliers: Array, *, converged: bool) -> KktPoint | None:
        """A point that passes on an active set; or else, if IPOPT ``converged``, as an interior point."""
        found = refine(conditions, x, multipliers)
        if found is None and conditions.has_cost and converged:
            interior = InteriorConditions(
                self.instance, conditions.sizes, bounds=conditions.bounds, tolerance=self._tolerance
            )
            return refine_interior_point(interior, x, multipliers)
        return found

    def _stays_near(self, x: Array, refined: Array, scale: Scale, max_move: float) -> bool:
        """Whether ``|refined - x| <= max_move * sizes``.

        The limit is at most `_MAX_UPHILL_MOVE` if the cost has risen by more than the tolerance times its size.
        """
        move = largest_abs((refined - x) / np.maximum(np.abs(x), scale.variables))
        if move > max_move:
            return False
        is_uphill = self.instance.cost(refined) > self.instance.cost(x) + self._tolerance * scale.cost
        return not (is_uphill and move > _MAX_UPHILL_MOVE)

    def _checked_point(self, conditions: KktConditions, found: KktPoint, run: IpoptResult) -> CheckedPoint:
        """A point that fails gives way to a feasible one near it, which overrules IPOPT's word that there is none."""
        x = found.x
        feasible = not found.verdict.flaw
        if not feasible and conditions.has_cost:
            feasibility = KktConditions(self.instance, self.scale(x).variables, feasibility_only=True)
            nearby = refine(feasibility, x, np.zeros(len(found.multipliers)))
            if nearby is not None:
                x = nearby.x
                feasible = True
        gradient, _ = conditions.gradient_and_bodies(x, found.multipliers)
        return CheckedPoint(
            x=x,
            multipliers=found.multipliers,
            gradient=gradient,
            residual=found.verdict.residual,
            feasible=feasible,
            flaw=found.verdict.flaw,
            run=run,
        )

    def _on_other_active_sets(self, point: CheckedPoint, active: ActiveSides, scale: Scale) -> Iterator[IpoptResult]:
        """Solutions on other active sets whose cost is lower by more than ``_LOWER_COST * scale.cost``.

        A pair is switched if both its sides are zero, and the cost would fall as the active one rises:
        ``multiplier * size < -_WRONG_SIGN * scale.cost``. All such pairs are switched at once, and then one by one.
        """
        instance = self.instance
        pairs = np.arange(len(active))
        columns = instance.side_columns[pairs, active]
        is_biactive = instance.relative_sides(point.x, scale.variables).max(axis=1) <= _BIACTIVE
        side_multipliers = instance.side_signs[pairs, active] * point.gradient[columns]
        is_doubtful = is_biactive & (side_multipliers * scale.variables[columns] < -_WRONG_SIGN * scale.cost)
        if not is_doubtful.any():
            return
        switches = [is_doubtful]
        if is_doubtful.sum() > 1:
            switches += [pairs == pair for pair in np.flatnonzero(is_doubtful)]
        for is_switched in switches:
            run = self.runner.solve_on_active_set(point.x, scale, np.where(is_switched, 1 - active, active))
            if run is not None and instance.cost(run.x) < instance.cost(point.x) - _LOWER_COST * scale.cost:
                yield run

    def _along_negative_curvature(
        self, point: CheckedPoint, active: ActiveSides, scale: Scale
    ) -> Iterator[IpoptResult]:
        """At a maximum or a saddle point, new runs from what `better_point` finds beside it.

        Where both sides of a pair are zero, either may rise.
        """
        instance = self.instance
        is_biactive = (instance.sides(point.x) == 0).all(axis=1)
        active_sets = [active]
        if is_biactive.any():
            active_sets.append(np.where(is_biactive, 1 - active, active))
        for sides in active_sets:
            conditions = KktConditions(instance, scale.variables, bounds=instance.bounds_on_active_set(sides))
            start = better_point(conditions, point.x, point.multipliers)
            if start is not None:
                scale_there = self.scale(start, np.maximum(np.abs(start), self.sizes))
                yield self.runner.run(IpoptInput(start, conditions.bounds, scale=scale_there), _LIGHT_BARRIER)
