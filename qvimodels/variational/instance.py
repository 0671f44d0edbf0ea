"""A program with the numbers of one solve: its constants and bounds."""

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.variational.program import Bounds, Program


class Instance:
    def __init__(self, program: Program) -> None:
        self.program, self.constants = program, program.constants()
        self.bounds, self.row_bounds = program.variable_bounds(), program.row_bounds()
        # Each of the next three is (pairs, 2).
        self.columns = np.array([side.column for side in program.sides], dtype=int).reshape(-1, 2)
        self.signs = np.array([side.sign for side in program.sides]).reshape(-1, 2)
        self.edges = self.constants[program.pairs : 3 * program.pairs].reshape(-1, 2)

    def inside(self, x: Array) -> Array:
        return np.clip(x, *self.bounds)

    def start(self, x: Array) -> Array:
        """``x`` within its bounds, with slacks to match."""
        return self.inside(self.program.with_slacks(self.inside(x), self.constants))

    def cost(self, x: Array) -> float:
        return float(self.program.cost(x, self.constants)[0])

    def objective(self, x: Array) -> float:
        """As the model states it, with its sense and its constants."""
        return float(self.program.objective_value(x, self.constants)[0])

    def sides(self, x: Array) -> Array:
        return self.signs * (x[self.columns] - self.edges)

    def gap(self, x: Array) -> float:
        """The largest of the smaller sides of the pairs, in the model's units."""
        return float(np.abs(self.sides(x).min(axis=1)).max(initial=0.0))

    def smaller_sides(self, x: Array, sizes: Array) -> NDArray[np.intp]:
        return (self.sides(x) / sizes[self.columns]).argmin(axis=1)

    def holding(self, held: NDArray[np.intp]) -> Bounds | None:
        """The bounds that hold these sides of the pairs at zero, or None if the variables' own forbid that."""
        pairs, (lower, upper) = np.arange(len(held)), (each.copy() for each in self.bounds)
        columns, edges = self.columns[pairs, held], self.edges[pairs, held]
        np.maximum.at(lower, columns, edges)
        np.minimum.at(upper, columns, edges)
        return None if (lower > upper).any() else (lower, upper)
