"""Gaussian elimination for the small dense systems inside the kernels.

LAPACK's call overhead exceeds the work at these sizes, and the homotopy needs the determinant's sign.
"""

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine


@inner
def subtract_multiple(target: Array, factor: float, source: Array) -> None:
    """``target -= factor * source``, over the length of ``target``."""
    for j in range(len(target)):
        target[j] -= factor * source[j]


@routine
def solve_in_place(system: Array, width: int) -> float:
    """Solve ``[A | B]``, the first ``width`` columns of ``system``, leaving ``A^-1 B`` in place of B.

    It pivots by rows, and overwrites A. Returns the sign of A's determinant, or 0 if A is singular.
    """
    size = len(system)
    sign = 1.0
    for column in range(size):
        best = _pivot_row(system, column)
        if best != column:
            sign = -sign
            for j in range(column, width):
                system[best, j], system[column, j] = system[column, j], system[best, j]
        pivot = system[column, column]
        if not abs(pivot) > 0.0:
            return 0.0
        if pivot < 0.0:
            sign = -sign
        _eliminate_below(system, column, width)
    _substitute_back(system, width)
    return sign


@inner
def _pivot_row(system: Array, column: int) -> int:
    """The row, from the diagonal down, whose entry in ``column`` is the largest."""
    best = column
    for i in range(column + 1, len(system)):
        if abs(system[i, column]) > abs(system[best, column]):
            best = i
    return best


@inner
def _eliminate_below(system: Array, column: int, width: int) -> None:
    """Divide the pivot's row by the pivot, and take it from the rows below. ``column`` itself is not written."""
    row = system[column, column + 1 : width]
    scale = 1.0 / system[column, column]
    for j in range(len(row)):
        row[j] *= scale
    for i in range(column + 1, len(system)):
        if system[i, column] != 0.0:
            subtract_multiple(system[i, column + 1 : width], system[i, column], row)


@inner
def _substitute_back(system: Array, width: int) -> None:
    size = len(system)
    for column in range(size - 1, 0, -1):
        for i in range(column):
            if system[i, column] != 0.0:
                subtract_multiple(system[i, size:width], system[i, column], system[column, size:width])
