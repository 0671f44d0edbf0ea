"""The program as IPOPT sees it: scaled, and behind the callbacks that cyipopt expects."""

import time
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.arrays import Bounds
from qvimodels.variational.numerics.scaling import Scale
from qvimodels.variational.translation.functions import SparsityPattern


class StartingMultipliers(NamedTuple):
    """For a warm start, with IPOPT's signs."""

    rows: Array
    lower_bounds: Array
    upper_bounds: Array


class IpoptInput(NamedTuple):
    """What one run starts from, in the model's units."""

    start: Array
    bounds: Bounds  # of the variables, in place of the instance's
    penalty: float = 0.0  # the weight of each pair's scaled product in the scaled cost
    scale: Scale | None = None
    multipliers: StartingMultipliers | None = None


class IpoptResult(NamedTuple):
    x: Array
    multipliers: Array  # of the rows
    code: int  # one of `codes`
    message: str
    iterations: int = 0


class ScaledProgram:
    """The program with each variable, each row and the cost divided by its size.

    With no more free variables than equations IPOPT ignores the objective, or refuses, even if the equations depend
    on each other. So dummy variables, which occur in nothing, are added at the end until there are enough.

    Attributes
    ----------
    start, bounds, row_bounds, multipliers
        Scaled, and with the dummy variables.
    iterations : int
        IPOPT's count so far.
    """

    def __init__(self, instance: Instance, given: IpoptInput, deadline: float, interrupts: list[BaseException]) -> None:
        program = instance.program
        scale = given.scale or Scale(np.ones(program.column_count), np.ones(program.row_count), cost=1.0)
        self.program = program
        self.scale = scale
        self.iterations = 0
        self._deadline = deadline
        self._interrupts = interrupts

        self.constants = instance.constants.copy()
        product_sizes = scale.variables[instance.side_columns].prod(axis=1)
        self.constants[program.penalty_slots] = given.penalty * scale.cost / product_sizes

        jacobian = program.jacobian.pattern
        hessian = program.hessian.pattern
        self._jacobian_factors = scale.variables[jacobian.columns] / scale.rows[jacobian.rows]
        self._hessian_factors = scale.variables[hessian.rows] * scale.variables[hessian.columns]

        lower, upper = given.bounds
        low, high = instance.row_bounds
        excess_equations = int((low == high).sum() - (lower < upper).sum())
        self.dummy_count = max(excess_equations + int(program.has_cost), 0)
        self.start = self._with_dummies(given.start / scale.variables, 0.0)
        self.bounds = Bounds(
            lower=self._with_dummies(lower / scale.variables, -1.0),
            upper=self._with_dummies(upper / scale.variables, 1.0),
        )
        self.row_bounds = Bounds(low / scale.rows, high / scale.rows)
        self.multipliers = self._scaled_multipliers(given.multipliers)

    def _with_dummies(self, values: Array, fill: float) -> Array:
        return np.append(values, np.full(self.dummy_count, fill))

    def _scaled_multipliers(self, given: StartingMultipliers | None) -> StartingMultipliers:
        scale = self.scale
        if given is None:
            given = StartingMultipliers(0 * scale.rows, 0 * scale.variables, 0 * scale.variables)
        return StartingMultipliers(
            rows=given.rows * scale.rows / scale.cost,
            lower_bounds=self._with_dummies(given.lower_bounds * scale.variables / scale.cost, 0.0),
            upper_bounds=self._with_dummies(given.upper_bounds * scale.variables / scale.cost, 0.0),
        )

    def unscaled(self, x: Array) -> Array:
        """IPOPT's point in the model's units, without the dummy variables."""
        return x[: self.program.column_count] * self.scale.variables

    # cyipopt calls the methods below by these names.

    def objective(self, x: Array) -> float:
        return float(self.program.cost(self.unscaled(x), self.constants)[0]) / self.scale.cost

    def gradient(self, x: Array) -> Array:
        gradient = self.program.gradient(self.unscaled(x), self.constants) * self.scale.variables / self.scale.cost
        return self._with_dummies(gradient, 0.0) if self.dummy_count else gradient

    def constraints(self, x: Array) -> Array:
        return self.program.bodies(self.unscaled(x), self.constants) / self.scale.rows

    def jacobian(self, x: Array) -> Array:
        return self.program.jacobian(self.unscaled(x), self.constants) * self._jacobian_factors

    def jacobianstructure(self) -> SparsityPattern:
        return self.program.jacobian.pattern

    def hessian(self, x: Array, multipliers: Array, cost_factor: float) -> Array:
        row_weights = multipliers / self.scale.rows
        cost_weight = cost_factor / self.scale.cost
        return self.program.hessian(self.unscaled(x), self.constants, row_weights, cost_weight) * self._hessian_factors

    def hessianstructure(self) -> SparsityPattern:
        return self.program.hessian.pattern

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> bool:
        """Whether IPOPT may go on after this iteration."""
        self.iterations = iteration
        return not self._interrupts and time.monotonic() < self._deadline
