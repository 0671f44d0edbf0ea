"""The typical size of each variable, row and objective, from the model itself, so that units do not matter."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance


class Scale(NamedTuple):
    """What each quantity is divided by."""

    variables: Array
    rows: Array
    cost: float


def finite(values: Array) -> Array:
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def share(part: Array, whole: Any) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(part == 0, 0.0, part / whole)


def variable_sizes(instance: Instance, x: Array, derived: NDArray[np.bool_], *, largest: bool = False) -> Array:
    """A variable that starts away from 0 has that size. Any other has the size at which its term balances the
    rest of a row: the least over its rows, or the ``largest``. Those that are ``derived`` get 1 here."""
    program, (lower, upper) = instance.program, instance.bounds
    x = np.where(derived, 0.0, instance.inside(x))
    sizes, (matrix, offsets) = np.abs(x), _rows(instance, x)
    if program.has_cost:
        matrix = sparse.vstack([matrix, abs(program.curvature(x, instance.constants, np.zeros(program.rows)))], "csr")
        offsets = np.concatenate([offsets, np.abs(finite(program.gradient(x, instance.constants)))])
    width = np.where(upper > lower, upper - lower, np.inf)
    for _ in range(3):
        sizes = np.where(
            derived | (sizes > 0), sizes, np.minimum(balance(matrix, offsets + matrix @ sizes, largest), width)
        )
    return np.where(derived, 1.0, np.where(sizes > 0, sizes, np.where(width < 1e3, width, 1.0)))


def scale_at(instance: Instance, x: Array, sizes: Array, derived: NDArray[np.bool_]) -> Scale:
    """Multipliers and slacks are ``derived``: their sizes follow from the others' at ``x``."""
    program, constants = instance.program, instance.constants
    slack = np.arange(program.size) >= len(program.variables)
    matrix, offsets = _rows(instance, np.where(derived, 0.0, x))
    sizes = np.where(derived, 0.0, sizes)
    for group in derived & ~slack, slack:
        balanced = np.maximum(balance(matrix, offsets + matrix @ sizes), np.abs(x))
        sizes = np.where(group, np.where(balanced > 0, balanced, 1.0), sizes)
    rows, cost = abs(program.jacobian.matrix(x, constants)) @ sizes, 0.0
    if program.has_cost:
        slopes = np.abs(finite(program.gradient(x, constants)))
        cost = float((sizes * (slopes + abs(program.curvature(x, constants, np.zeros(program.rows))) @ sizes)).max())
    return Scale(
        sizes, np.where(rows > 0, rows, np.where(offsets > 0, offsets, 1.0)), cost if 0 < cost < np.inf else 1.0
    )


def off_the_bounds(instance: Instance, x: Array, sizes: Array) -> Array:
    """``x`` a little inside its bounds, where slopes are often infinite."""
    lower, upper = instance.bounds
    margin = 0.01 * np.minimum(sizes, upper - lower)
    return instance.start(np.clip(x, lower + margin, upper - margin))


def scattered(instance: Instance, x: Array, sizes: Array, decades: float, rng: np.random.Generator) -> Array:
    """A random point about so many ``decades`` of its size from ``x``, reflected at the bounds."""
    lower, upper = instance.bounds
    moved = x + np.maximum(np.abs(x), sizes) * 10 ** rng.uniform(decades - 1.5, decades, len(x)) * rng.choice(
        [-1, 1], len(x)
    )
    moved = np.where(moved < lower, 2 * lower - moved, np.where(moved > upper, 2 * upper - moved, moved))
    with np.errstate(invalid="ignore"):
        anywhere = lower + rng.random(len(x)) * (upper - lower)
    return instance.start(np.where((lower <= moved) & (moved <= upper), moved, anywhere))


def _rows(instance: Instance, x: Array) -> tuple[Any, Array]:
    """The sizes of the rows' slopes, and how far each row is from its nearer bound."""
    bodies = instance.program.bodies(x, instance.constants)
    with np.errstate(invalid="ignore"):
        offsets = np.minimum(*(np.abs(bodies - bound) for bound in instance.row_bounds))
    return abs(instance.program.jacobian.matrix(x, instance.constants)), finite(offsets)


def balance(matrix: Any, magnitudes: Array, largest: bool = False) -> Array:
    """For each column, the value at which its entry matches a row's magnitude; 0 if no row says."""
    entries = matrix.tocoo()
    told = (entries.data > 0) & (magnitudes[entries.row] > 0)
    found = np.full(matrix.shape[1], np.nan)
    with np.errstate(over="ignore"):
        (np.fmax if largest else np.fmin).at(
            found, entries.col[told], magnitudes[entries.row[told]] / entries.data[told]
        )
    return finite(found)
