"""Bounds, and array arithmetic that tolerates zeros and infinities."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array

Mask = NDArray[np.bool_]
Sparse = Any  # a sparse array of SciPy's


class Bounds(NamedTuple):
    """``lower <= x <= upper``, entry by entry. A bound that is absent is infinite."""

    lower: Array
    upper: Array

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    @property
    def contradictory(self) -> bool:
        return bool((self.lower > self.upper).any())


def finite_or_zero(values: Array) -> Array:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def relative(part: Array, whole: Array | float) -> Array:
    """``part / whole``, with ``0 / 0 = 0`` and without warnings."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(part == 0, 0.0, part / whole)


def reciprocal_or_zero(values: Array) -> Array:
    return finite_or_zero(relative(np.ones(len(values)), values))


def largest_abs(values: Array) -> float:
    """The maximum norm, which is 0 for no values."""
    return float(np.abs(values).max(initial=0.0))


def balancing_sizes(matrix: Sparse, row_sizes: Array, *, largest: bool = False) -> Array:
    """The value of each unknown at which its term is as large as a whole row: ``min_i row_sizes[i] / matrix[i, j]``.

    Parameters
    ----------
    matrix : (rows, unknowns)
        The absolute values of a Jacobian.
    row_sizes : (rows,)
        A row of size 0 is left out.
    largest : bool
        Take the maximum over the rows, not the minimum.

    Returns
    -------
    (unknowns,)
        0 for an unknown that is in none of the rows.
    """
    entries = matrix.tocoo()
    usable = (entries.data > 0) & (row_sizes[entries.row] > 0)
    sizes = np.full(matrix.shape[1], np.nan)
    extreme = np.fmax if largest else np.fmin
    with np.errstate(over="ignore"):
        extreme.at(sizes, entries.col[usable], row_sizes[entries.row[usable]] / entries.data[usable])
    return finite_or_zero(sizes)
