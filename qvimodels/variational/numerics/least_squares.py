"""Sparse least squares for equations that may depend on each other, or contradict each other."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qvimodels.common.validation import Array

# For a matrix with entries of at most 1, singular values below the ridge count as zero.
RIDGE = 1e-9  # The rounding of a zero one then moves the solution by about 1e-14.
FINE_RIDGE = 1e-13  # The least that stands clear of that rounding.
_PASSES = 6  # They leave 1e-12 along a singular value of ten times the ridge.


class LeastSquares:
    """Minimises ``|A x - b|^2 + ridge^2 |x|^2``.

    It factors ``[[ridge, A], [A', -ridge]]``, which is regular whatever A is. SuperLU must never get a singular
    matrix: it can write out of bounds on one.
    """

    def __init__(self, matrix: Any, ridge: float = RIDGE) -> None:
        self._rows, self._columns = matrix.shape
        self._ridge, entries = ridge, sparse.coo_array(matrix)
        values = np.nan_to_num(entries.data, nan=0.0, posinf=0.0, neginf=0.0)
        diagonal, shifted = np.arange(self._rows + self._columns), entries.col + self._rows
        ridges = np.where(diagonal < self._rows, ridge, -ridge)
        places = np.concatenate([entries.row, shifted, diagonal]), np.concatenate([shifted, entries.row, diagonal])
        whole = sparse.csc_array((np.concatenate([values, values, ridges]), places), shape=(len(diagonal),) * 2)
        self._whole, self._factors = whole, splu(whole) if len(diagonal) else None

    def solve(self, side: Array) -> tuple[Array, Array]:
        """The solution x, and what it leaves: ``b - A x``."""
        both = np.append(side, np.zeros(self._columns))
        if self._factors is not None:
            first = self._factors.solve(both)
            both = first + self._factors.solve(both - self._whole @ first)  # The small pivots cost digits.
        return both[self._rows :], self._ridge * both[: self._rows]

    def beyond_reach(self, side: Array) -> Array:
        """The part of b that no x gives. One solve would also leave what the ridge holds back."""
        for _ in range(_PASSES):
            side = self.solve(side)[1]
        return side
