"""A stationary point need not be a minimum. Look for a better one where the Lagrangian does not curve upwards."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.least_squares import LeastSquares
from qvimodels.variational.newton import refine
from qvimodels.variational.optimality import Conditions, share
from qvimodels.variational.rounding import ROUNDING, evaluate
from qvimodels.variational.scaling import finite

_KRYLOV_SIZE = 150  # Up to so many variables the least curvature is exact.
_FLAT = 1e-8  # a share of the Hessian, or of a slope's terms, that counts as none
_LENGTHS = 0.3 * 0.1 ** np.arange(12)  # in shares of the sizes, which are only guesses at a point of zeros


def better_point(conditions: Conditions, x: Array, duals: Array) -> Array | None:
    """A feasible point near the KKT point ``x`` whose cost is lower by more than rounding, if one is found."""
    instance, sizes = conditions.instance, np.maximum(np.abs(x), conditions.sizes)
    feasibility = Conditions(instance, conditions.sizes, conditions.bounds, feasibility=True)

    def lagrangian(at: Array) -> float:
        return instance.cost(at) + float(duals @ instance.program.bodies(at, instance.constants))

    below = lagrangian(x) - cost_rounding(instance, x, duals)
    for direction in _directions(conditions, x, duals, sizes):
        for length in _LENGTHS:
            trial = np.clip(x + length * sizes * direction, *conditions.bounds)
            found = refine(feasibility, trial, 0 * duals) if lagrangian(trial) < below else None
            if found and gain(instance, x, found.x, duals) > 0:
                return found.x
    return None


def gain(instance: Instance, here: Array, there: Array, duals: Array) -> float:
    """The fall in cost from ``here`` to ``there``, or 0 if rounding can explain it."""
    fall = instance.cost(here) - instance.cost(there)
    return fall if fall > cost_rounding(instance, here, duals) + cost_rounding(instance, there, duals) else 0.0


def cost_rounding(instance: Instance, x: Array, duals: Array) -> float:
    """That of the cost itself, and what the rounding of the rows is worth at their multipliers."""
    terms = evaluate(instance.program.conditions, x, instance.constants, duals).terms
    return ROUNDING * float(terms[len(x) :] @ np.append(np.abs(duals), 1.0))


def _directions(conditions: Conditions, x: Array, duals: Array, sizes: Array) -> Iterator[Array]:
    """Those that keep the binding constraints, and along which the curvature is negative or nil."""
    instance, count = conditions.instance, len(x)
    (lower, upper), (low, high) = conditions.bounds, instance.row_bounds
    slopes, terms, _ = (each[:count] for each in evaluate(instance.program.conditions, x, instance.constants, duals))
    free = (lower < upper) & ((np.abs(slopes) <= _FLAT * terms) | ((lower < x) & (x < upper)))
    matrix, scale = conditions.linearised(x, duals)[1], sparse.diags_array(sizes * free)
    hessian = scale @ matrix[:count, :count] @ scale
    rows = matrix[count:, :count] @ scale
    row_sizes = abs(rows).sum(axis=1)
    binding = (low == high) | (np.abs(duals) * row_sizes > _FLAT * finite(terms * sizes * free).max(initial=0.0))
    normals = LeastSquares((sparse.diags_array(finite(share(1.0 * binding, row_sizes))) @ rows)[binding].T)
    start = free * np.random.default_rng(0).uniform(0.5, 1.0, count) * np.where(x == upper, -1, 1)
    curvatures, vectors = _lanczos(hessian, lambda vector: normals.solve(vector)[1], start)
    doubtful = vectors[curvatures <= _FLAT * abs(hessian).sum(axis=1).max(initial=0.0)]
    for direction in [*doubtful[:3], (doubtful @ start) @ doubtful] if len(doubtful) else []:
        yield from (sign * direction / np.abs(direction).max() for sign in (1, -1))


def _lanczos(hessian: Any, project: Callable[[Array], Array], vector: Array) -> tuple[Array, Array]:
    """Eigenvalues of the projected Hessian, the least first, and their vectors as rows."""
    basis = np.empty((0, len(vector)))
    for _ in range(min(len(vector), _KRYLOV_SIZE)):
        before = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves rounding, which the division below would raise.
            vector = project(vector - (basis @ vector) @ basis)
        if not np.linalg.norm(vector) > _FLAT * before:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        vector = hessian @ basis[-1]
    curvatures, vectors = np.linalg.eigh(finite(basis @ (hessian @ basis.T)))
    return curvatures, vectors.T @ basis
