"""Sparse least squares for equations that may depend on each other, or contradict each other."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qvimodels.common.validation import Array
from qvimodels.variational.numerics.arrays import Sparse, finite_or_zero

# For a matrix with entries of at most 1, singular values below the ridge count as zero.
RIDGE = 1e-9  # The rounding of a zero singular value then moves the solution by about 1e-14.
FINE_RIDGE = 1e-13  # The least that stands clear of that rounding.
_PROJECTION_PASSES = 6  # They leave 1e-12 along a singular value of ten times the ridge.


class LeastSquaresFit(NamedTuple):
    x: Array
    residual: Array  # b - A x


class LeastSquares:
    """Minimises ``|A x - b|^2 + ridge^2 |x|^2``, for one matrix A and any number of right sides b.

    It factors the augmented matrix ``[[ridge I, A], [A', -ridge I]]``, which is regular whatever A is. SuperLU must
    never get a singular matrix: it can write out of bounds on one.
    """

    def __init__(self, matrix: Sparse, ridge: float = RIDGE) -> None:
        self._rows, self._columns = matrix.shape
        self._ridge = ridge
        self._augmented = _augmented_matrix(matrix, ridge)
        self._factors = splu(self._augmented) if self._rows + self._columns else None

    def solve(self, right_side: Array) -> LeastSquaresFit:
        # The unknowns of the augmented system are the residual over the ridge, and then x.
        padded = np.append(right_side, np.zeros(self._columns))
        unknowns = padded
        if self._factors is not None:
            first = self._factors.solve(padded)
            # One step of iterative refinement, since the small pivots cost digits.
            unknowns = first + self._factors.solve(padded - self._augmented @ first)
        return LeastSquaresFit(x=unknowns[self._rows :], residual=self._ridge * unknowns[: self._rows])

    def outside_range(self, right_side: Array) -> Array:
        """The part of b that is orthogonal to the range of A. One solve would also leave what the ridge holds back."""
        for _ in range(_PROJECTION_PASSES):
            right_side = self.solve(right_side).residual
        return right_side


def _augmented_matrix(matrix: Sparse, ridge: float) -> Sparse:
    row_count = matrix.shape[0]
    order = sum(matrix.shape)
    entries = sparse.coo_array(matrix)
    values = finite_or_zero(entries.data)
    shifted_columns = entries.col + row_count
    diagonal = np.arange(order)
    ridges = np.where(diagonal < row_count, ridge, -ridge)
    rows = np.concatenate([entries.row, shifted_columns, diagonal])
    columns = np.concatenate([shifted_columns, entries.row, diagonal])
    return sparse.csc_array((np.concatenate([values, values, ridges]), (rows, columns)), shape=(order, order))
