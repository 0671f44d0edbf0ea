"""Gaussian elimination for the small dense systems inside the kernels.

LAPACK's call overhead exceeds the work at these sizes, and the homotopy needs the determinant's sign.
"""

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine


@inner
def subtract_multiple(target: Array, factor: float, source: Array) -> None:
    for j in range(len(target)):
        target[j] -= factor * source[j]


@routine
def solve_in_place(system: Array, width: int) -> float:
    """Solve ``[A | B]``, the first ``width`` columns of ``system``, leaving ``A^-1 B`` in place of B.

    Returns the sign of A's determinant, or 0 if A is singular.
    """
    size, sign = len(system), 1.0
    for column in range(size):
        best = column
        for i in range(column + 1, size):
            if abs(system[i, column]) > abs(system[best, column]):
                best = i
        if best != column:
            sign = -sign
            for j in range(column, width):
                system[best, j], system[column, j] = system[column, j], system[best, j]
        pivot = system[column, column]
        if not abs(pivot) > 0.0:
            return 0.0
        if pivot < 0.0:
            sign = -sign
        row, scale = system[column, column + 1 : width], 1.0 / pivot
        for j in range(len(row)):
            row[j] *= scale
        for i in range(column + 1, size):
            if system[i, column] != 0.0:
                subtract_multiple(system[i, column + 1 : width], system[i, column], row)
    for column in range(size - 1, 0, -1):
        for i in range(column):
            if system[i, column] != 0.0:
                subtract_multiple(system[i, size:width], system[i, column], system[column, size:width])
    return sign
