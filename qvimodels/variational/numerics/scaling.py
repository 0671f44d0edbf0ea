"""The typical size of each variable, each row and the cost, from the model itself, so that units do not matter.

A *derived* variable is a multiplier of a KKT system, or a slack. Its starting value says nothing, so its size is
derived from those of the others.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.arrays import Mask, Sparse, balancing_sizes, finite_or_zero

_PROPAGATION_PASSES = 3  # Each carries the sizes one row further from the variables that have one.
_WIDEST_TELLING_BOX = 1e3  # A variable that no row gives a size takes the width of its bounds, if that is below this.


class Scale(NamedTuple):
    """What each quantity is divided by."""

    variables: Array
    rows: Array
    cost: float


def variable_sizes(instance: Instance, x: Array, is_derived: Mask | None = None, *, largest: bool = False) -> Array:
    """The typical size of each variable, judged from the start ``x``.

    A variable that starts away from 0 has the size ``|x_j|``. Any other has the size at which its term balances the
    rest of a row, or of an entry of the cost's gradient, but at most the width of its bounds.

    Parameters
    ----------
    x, is_derived : (columns,)
        Derived variables get 1 here, and their true size from `scale_at`. By default there are none.
    largest : bool
        Take the largest of the sizes that a variable's rows give it, not the least.

    Returns
    -------
    (columns,)
        Positive, each in its variable's unit.
    """
    if is_derived is None:
        is_derived = np.zeros(len(x), bool)
    x = np.where(is_derived, 0.0, instance.bounds.clip(x))
    matrix = abs(instance.jacobian(x))
    offsets = _distances_to_row_bounds(instance, x)
    if instance.program.has_cost:
        matrix = sparse.vstack([matrix, _abs_cost_hessian(instance, x)], "csr")
        offsets = np.concatenate([offsets, _abs_cost_gradient(instance, x)])

    lower, upper = instance.bounds
    width = np.where(upper > lower, upper - lower, np.inf)
    sizes = np.abs(x)
    for _ in range(_PROPAGATION_PASSES):
        balancing = balancing_sizes(matrix, offsets + matrix @ sizes, largest=largest)
        sizes = np.where(is_derived | (sizes > 0), sizes, np.minimum(balancing, width))
    fallback = np.where(width < _WIDEST_TELLING_BOX, width, 1.0)
    sizes = np.where(sizes > 0, sizes, fallback)
    return np.where(is_derived, 1.0, sizes)


def scale_at(instance: Instance, x: Array, sizes: Array, is_derived: Mask | None = None) -> Scale:
    """The whole scale at ``x``, from the ``sizes`` of the variables that are not derived.

    The multipliers, and after them the slacks, get the size at which they balance a row. With the sizes ``s``, the
    rows then have the sizes ``|J| s``, and the cost ``max_j s_j (|grad f| + |hess f| s)_j``.
    """
    program = instance.program
    if is_derived is None:
        is_derived = np.zeros(len(x), bool)
    is_slack = np.arange(program.column_count) >= len(program.variables)
    without_derived = np.where(is_derived, 0.0, x)
    matrix = abs(instance.jacobian(without_derived))
    offsets = _distances_to_row_bounds(instance, without_derived)
    sizes = np.where(is_derived, 0.0, sizes)
    for group in (is_derived & ~is_slack, is_slack):
        balancing = np.maximum(balancing_sizes(matrix, offsets + matrix @ sizes), np.abs(x))
        sizes = np.where(group, _positive_or(balancing, 1.0), sizes)
    row_sizes = _positive_or(abs(instance.jacobian(x)) @ sizes, _positive_or(offsets, 1.0))
    return Scale(variables=sizes, rows=row_sizes, cost=_cost_size(instance, x, sizes))


def _cost_size(instance: Instance, x: Array, sizes: Array) -> float:
    if not instance.program.has_cost:
        return 1.0
    changes = sizes * (_abs_cost_gradient(instance, x) + _abs_cost_hessian(instance, x) @ sizes)
    size = float(changes.max())
    return size if 0 < size < np.inf else 1.0


def _abs_cost_gradient(instance: Instance, x: Array) -> Array:
    return np.abs(finite_or_zero(instance.gradient(x)))


def _abs_cost_hessian(instance: Instance, x: Array) -> Sparse:
    return abs(instance.hessian(x, np.zeros(instance.program.row_count)))


def _distances_to_row_bounds(instance: Instance, x: Array) -> Array:
    """How far each body is from its nearer bound, or 0 where that is not finite."""
    bodies = instance.bodies(x)
    low, high = instance.row_bounds
    with np.errstate(invalid="ignore"):
        return finite_or_zero(np.minimum(np.abs(bodies - low), np.abs(bodies - high)))


def _positive_or(values: Array, fallback: Array | float) -> Array:
    return np.where(values > 0, values, fallback)
