"""A KKT point of the agents' joint system: directly, or by the sequential penalty approach."""

import time
from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from qvimodels.common.validation import Array
from qvimodels.variational.checks.point import CheckedPoint, PointChecker
from qvimodels.variational.equilibrium.declarations import Declarations
from qvimodels.variational.equilibrium.kkt_system import KktConstraint
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.multistart import solve_until_checked
from qvimodels.variational.numerics.starts import off_the_bounds
from qvimodels.variational.penalty import SPAOptions, penalty_steps
from qvimodels.variational.program import Program
from qvimodels.variational.translation.statement import BoundedBody, ModelStatement, StatedRow

_RESTARTS = 8
_MAX_PENALTY_STEPS = 40
_MAX_UNSOLVED_VIS = 2  # SPA gives up at the next.
_PENALTY_ACCURACY = 1e-4  # SPA ends once Newton's method reaches a KKT point by a move of this share of the sizes.


class _PenaltyStep(NamedTuple):
    own_prices: Array  # the multipliers of the penalised constraints
    vi_is_solved: bool
    without_penalty: CheckedPoint  # the VI's solution, checked against the problem itself


class KktSolver:
    """Solves the KKT system of ``declarations`` from the variables' present values, and loads each answer.

    Attributes
    ----------
    program : Program
        The KKT system, which is derived on construction.
    first_values : (columns,)
        The values at that time. They give the variables their sizes in every solve.
    ipopt_options : mapping
    solves : int
        How often the system has been solved, with or without a penalty.
    """

    def __init__(self, declarations: Declarations, tolerance: float, deadline: float) -> None:
        self.declarations = declarations
        self.tolerance = tolerance
        self.deadline = deadline
        self.program = declarations.derive(deadline)
        self.first_values = self.program.values()
        self.ipopt_options: Mapping[str, Any] = {}
        self.solves = 0

    def solve_directly(self, *, warm: bool = False) -> CheckedPoint:
        """With ``warm``, Newton's method is tried from the present values before IPOPT runs."""
        point = solve_until_checked(self._checker(), _RESTARTS, warm=warm)
        self.program.load(point.x)
        self.solves += 1
        return point

    def solve_by_penalties(self, options: SPAOptions) -> CheckedPoint:
        """Algorithm 2, on the coupled and the shared constraints."""
        penalised = [each for each in self.declarations.system.constraints if each.softness is not None]
        if not penalised:
            return self.solve_directly()
        solve_vi = partial(self._penalty_step, penalised, solves_before=self.solves)
        unsolved_vis = 0
        for step in islice(penalty_steps(solve_vi, options, self._first_rho(penalised)), _MAX_PENALTY_STEPS):
            point = step.without_penalty
            if not step.vi_is_solved:
                unsolved_vis += 1
            if point.solved or unsolved_vis > _MAX_UNSOLVED_VIS or time.monotonic() > self.deadline:
                break
        self.program.load(point.x)
        return point

    def _checker(self) -> PointChecker:
        """For the model's present values and parameters."""
        runner = IpoptRunner(Instance(self.program), self.ipopt_options, self.deadline)
        is_multiplier = np.array([each not in self.declarations.variables for each in self.program.variables], bool)
        return PointChecker(runner, self.tolerance, is_multiplier=is_multiplier, sizes_from=self.first_values)

    def _penalty_step(
        self, penalised: list[KktConstraint], rho: Array, alpha: Array, *, solves_before: int
    ) -> _PenaltyStep:
        """Solve the VI (49). Every step but the first starts warm."""
        for constraint, softness, shift in zip(penalised, (1 / rho).tolist(), alpha.tolist(), strict=True):
            constraint.softness.set_value(softness)
            constraint.alpha.set_value(shift)
        of_vi = self.solve_directly(warm=self.solves > solves_before)
        multipliers = np.array([constraint.multiplier.value for constraint in penalised])

        for constraint in penalised:
            constraint.softness.set_value(0.0)
        checker = self._checker()
        candidate = of_vi.run._replace(x=checker.instance.starting_point(of_vi.x), code=codes.SOLVED)
        without_penalty = checker.check(candidate, max_move=_PENALTY_ACCURACY)
        return _PenaltyStep(own_prices=multipliers, vi_is_solved=of_vi.solved, without_penalty=without_penalty)

    def _first_rho(self, penalised: list[KktConstraint]) -> Array:
        """(penalised,): the size of each multiplier over that of its constraint, which is ``|J| sizes``."""
        checker = self._checker()
        scale = checker.scale(off_the_bounds(checker.instance, checker.start, checker.sizes))
        size_of = ComponentMap(zip(self.program.variables, scale.variables, strict=False))
        stand_ins = self.declarations.system.stand_ins

        rows = [StatedRow(each.multiplier, BoundedBody(None, each.body, 0.0)) for each in penalised]
        constraints = Program(ModelStatement(rows=rows))
        sizes = np.array([size_of.get(stand_ins.get(variable, variable), 0.0) for variable in constraints.variables])
        body_sizes = abs(constraints.jacobian.matrix(sizes, constraints.constants())) @ sizes
        multiplier_sizes = np.array([size_of.get(each.multiplier, 1.0) for each in penalised])
        return multiplier_sizes / np.where(body_sizes > 0, body_sizes, 1.0)
