"""A stationary point need not be a minimum. Look for a better one where the Lagrangian does not curve upwards."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.convexity import is_convex
from qvimodels.variational.checks.kkt import KktConditions
from qvimodels.variational.checks.newton import refine
from qvimodels.variational.checks.rounding import ROUNDING, evaluate
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.least_squares import LeastSquares
from qvimodels.variational.numerics.scaling import finite, share

_KRYLOV_SIZE = 150  # Up to so many variables the whole Hessian is searched.
_FLAT = 1e-8  # a share of the Hessian, or of a slope's terms, that counts as none
_MOST_DIRECTIONS = 8  # random ones, beside the axes
# In shares of the sizes. At a point of zeros those are only guesses, so the steps go far below and above them.
_LENGTHS = 0.3 * 10.0 ** np.array([*range(0, -12, -1), *range(12, 0, -1)])
_MOST_RESTORED = 40  # trial points that are led back to the constraints, which is the costly part


def better_point(conditions: KktConditions, x: Array, duals: Array) -> Array | None:
    """A feasible point near the KKT point ``x`` whose cost is lower by more than rounding, if one is found."""
    instance, (low, high) = conditions.instance, conditions.row_bounds
    is_linear = not len(instance.program.hessian.structure[0])
    if is_linear or (len(x) <= _KRYLOV_SIZE and is_convex(instance)):
        return None
    # A step along a curved row leaves it, and gains only once it is back on the row.
    on_the_rows = np.where((duals > 0) & (high < np.inf), high, low), np.where((duals < 0) & (low > -np.inf), low, high)

    def lagrangian(at: Array) -> float:
        return instance.cost(at) + float(duals @ instance.program.bodies(at, instance.constants))

    known = 2 * conditions.duality_gap(x, duals)  # That much is left to gain at an interior point.
    below = lagrangian(x) - cost_rounding(instance, x, duals) - known
    steps = (length * direction for direction in _directions(conditions, x, duals) for length in _LENGTHS)
    trials = (np.clip(x + step, *conditions.bounds) for step in steps)
    for trial in islice((each for each in trials if lagrangian(each) < below), _MOST_RESTORED):
        sizes = np.where(trial != 0, np.abs(trial), conditions.sizes)  # With larger ones, it would only step back.
        feasibility = KktConditions(instance, sizes, conditions.bounds, feasibility=True, row_bounds=on_the_rows)
        found = refine(feasibility, trial, 0 * duals)
        if found and gain(instance, x, found.x, duals) > known:
            return found.x
    return None


def gain(instance: Instance, here: Array, there: Array, duals: Array) -> float:
    """The fall in cost from ``here`` to ``there``, or 0 if rounding can explain it."""
    fall = instance.cost(here) - instance.cost(there)
    rounding = cost_rounding(instance, here, duals, np.abs(there - here)) + cost_rounding(instance, there, duals)
    return fall if fall > rounding else 0.0


def cost_rounding(instance: Instance, x: Array, duals: Array, step: Array | None = None) -> float:
    """That of the cost itself, of the rows at their multipliers, and of the slopes over a ``step``."""
    terms = evaluate(instance.program.conditions, x, instance.constants, duals).terms
    return ROUNDING * float(terms @ np.concatenate([0 * x if step is None else step, np.abs(duals), [1.0]]))


def _directions(conditions: KktConditions, x: Array, duals: Array) -> Iterator[Array]:
    """Steps that keep the binding constraints, and along which the curvature is negative or nil."""
    instance, count, rng = conditions.instance, len(x), np.random.default_rng(0)
    (lower, upper), (low, high) = conditions.bounds, conditions.row_bounds
    slopes, terms, _ = (each[:count] for each in evaluate(instance.program.conditions, x, instance.constants, duals))
    free = (lower < upper) & ((np.abs(slopes) <= _FLAT * terms) | ((lower < x) & (x < upper)))
    matrix = conditions.linearised(x, duals)[1]
    hessian, rows = matrix[:count, :count], matrix[count:, :count]
    sizes = np.maximum(np.abs(x), conditions.sizes) * free
    binding = (low == high) | (np.abs(duals) * (abs(rows) @ sizes) > _FLAT * (terms * sizes).max(initial=0.0))
    # In units that give each variable the same curvature, a steep one cannot drown a gentle one.
    bends = sizes * np.sqrt(np.abs(hessian.diagonal()))
    units = sizes * np.where(bends > 0, share(np.full(count, bends[bends > 0].min(initial=np.inf)), bends), 1.0)
    scale = sparse.diags_array(units)
    hessian, rows = scale @ hessian @ scale, (rows @ scale)[binding]
    normals = LeastSquares((sparse.diags_array(finite(share(np.ones(rows.shape[0]), abs(rows).sum(axis=1)))) @ rows).T)
    curvatures, vectors = _lanczos(hessian, lambda vector: normals.solve(vector * free)[1], rng)
    doubtful = vectors[curvatures <= _FLAT * abs(hessian).sum(axis=1).max(initial=0.0)]
    if not len(doubtful):
        return
    inwards = np.where(x == upper, -1.0, 1.0)
    axes = np.eye(count if count <= _KRYLOV_SIZE else 0, count)
    wishes = np.array([inwards, *axes, *rng.normal(size=(_MOST_DIRECTIONS, count))])
    mixed = wishes @ doubtful.T @ doubtful if len(doubtful) > 1 else []
    for direction in *doubtful[:3], *mixed:
        direction = direction * (np.abs(direction) > _FLAT * np.abs(direction).max())  # The rest is rounding.
        if (longest := finite(share(np.abs(direction) * units, sizes)).max()) > 0:
            yield from (sign * direction * units / longest for sign in (1, -1))


def _lanczos(hessian: Any, project: Callable[[Array], Array], rng: np.random.Generator) -> tuple[Array, Array]:
    """Eigenvalues of the projected Hessian, the least first, and their vectors as rows."""
    count = hessian.shape[0]
    basis = np.empty((0, count))

    def new_part(vector: Array) -> Array | None:
        before = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves rounding, which the division below would raise.
            vector = project(vector - (basis @ vector) @ basis)
        return vector / np.linalg.norm(vector) if np.linalg.norm(vector) > _FLAT * before else None

    for _ in range(min(count, _KRYLOV_SIZE)):
        vector = new_part(hessian @ basis[-1]) if len(basis) else None
        if vector is None and (vector := new_part(rng.normal(size=count))) is None:
            break
        basis = np.vstack([basis, vector])
    curvatures, vectors = np.linalg.eigh(finite(basis @ (hessian @ basis.T)))
    return curvatures, vectors.T @ basis
