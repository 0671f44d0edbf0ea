"""A program with the numbers of one solve: its bounds, and the values of its parameters."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.numerics.arrays import Bounds, Sparse, largest_abs
from qvimodels.variational.program import Program

ActiveSides = NDArray[np.intp]  # (pairs,): which side of each pair is fixed at zero, 0 or 1


class Instance:
    """Reads the model's numbers once. Later changes to the model need a new instance.

    Attributes
    ----------
    bounds, row_bounds : Bounds
        Of the variables, and of the rows.
    side_columns, side_signs, side_bounds : (pairs, 2)
        Each side of each pair is ``sign * (x[column] - bound)``.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.constants = program.constants()
        self.bounds = program.variable_bounds()
        self.row_bounds = program.row_bounds()
        self.side_columns = np.array([side.column for side in program.sides], dtype=int).reshape(-1, 2)
        self.side_signs = np.array([side.sign for side in program.sides]).reshape(-1, 2)
        self.side_bounds = self.constants[program.side_bound_slots].reshape(-1, 2)

    def starting_point(self, x: Array) -> Array:
        """``x`` within its bounds, with each slack at the value of the expression that it stands for."""
        return self.bounds.clip(self.program.with_slacks(self.bounds.clip(x), self.constants))

    def cost(self, x: Array) -> float:
        return float(self.program.cost(x, self.constants)[0])

    def objective(self, x: Array) -> float:
        """As the model states it, with its sense and its constants."""
        return float(self.program.objective_value(x, self.constants)[0])

    def gradient(self, x: Array) -> Array:
        """(columns,): that of the cost."""
        return self.program.gradient(x, self.constants)

    def bodies(self, x: Array) -> Array:
        """(rows,): ``c(x)``."""
        return self.program.bodies(x, self.constants)

    def jacobian(self, x: Array) -> Sparse:
        """(rows, columns): that of the bodies, with 0 for any entry that is not finite."""
        return self.program.jacobian.matrix(x, self.constants)

    def hessian(self, x: Array, multipliers: Array) -> Sparse:
        """(columns, columns): that of the Lagrangian, with 0 for any entry that is not finite."""
        lower_triangle = self.program.hessian.matrix(x, self.constants, multipliers, 1.0)
        return lower_triangle + sparse.triu(lower_triangle.T, 1, format="csr")

    def sides(self, x: Array) -> Array:
        """(pairs, 2): the values of the sides."""
        return self.side_signs * (x[self.side_columns] - self.side_bounds)

    def relative_sides(self, x: Array, sizes: Array) -> Array:
        """(pairs, 2): each side over the size of its variable."""
        return self.sides(x) / sizes[self.side_columns]

    def complementarity_gap(self, x: Array) -> float:
        """``max_i |min(a_i, b_i)|``, in the model's units."""
        return largest_abs(self.sides(x).min(axis=1))

    def smaller_sides(self, x: Array, sizes: Array) -> ActiveSides:
        """A guess at the active set: the side of each pair that is smaller, relative to its size."""
        return self.relative_sides(x, sizes).argmin(axis=1)

    def bounds_on_active_set(self, active: ActiveSides) -> Bounds | None:
        """The bounds that fix these sides at zero, or None if the variables' own bounds forbid that."""
        pairs = np.arange(len(active))
        columns = self.side_columns[pairs, active]
        values = self.side_bounds[pairs, active]
        bounds = Bounds(self.bounds.lower.copy(), self.bounds.upper.copy())
        np.maximum.at(bounds.lower, columns, values)
        np.minimum.at(bounds.upper, columns, values)
        return None if bounds.contradictory else bounds
