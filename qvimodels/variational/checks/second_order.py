"""A KKT point need not be a minimum. Look for a better one where the Lagrangian does not curve upwards."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from qvimodels.common.validation import Array
from qvimodels.variational.checks.convexity import is_convex
from qvimodels.variational.checks.kkt import KktConditions
from qvimodels.variational.checks.newton import refine
from qvimodels.variational.checks.rounding import ROUNDING, evaluate_kkt
from qvimodels.variational.instance import Instance
from qvimodels.variational.numerics.arrays import Bounds, Mask, Sparse, finite_or_zero, reciprocal_or_zero, relative
from qvimodels.variational.numerics.least_squares import LeastSquares

_KRYLOV_SIZE = 150  # Up to so many variables the whole Hessian is searched.
_NEGLIGIBLE = 1e-8  # a share of the Hessian, of a magnitude or of a vector that counts as none
_EIGENVECTORS = 3  # that are tried, from the least curvature up
_RANDOM_DIRECTIONS = 8  # beside the axes
# Relative to the sizes. At a point of zeros those are only guesses, so the steps go far below and above them.
_STEP_LENGTHS = 0.3 * 10.0 ** np.array([*range(0, -12, -1), *range(12, 0, -1)])
_MAX_RESTORATIONS = 40  # trial points that are led back to the constraints, which is the costly part


def better_point(conditions: KktConditions, x: Array, multipliers: Array) -> Array | None:
    """A feasible point ``y`` near the KKT point ``x`` with ``f(x) - f(y) > 2 * duality gap``, if one is found.

    The fall must also exceed the rounding of the two costs, as in `significant_gain`. It is sought along straight
    lines, so a fall along a curved valley can be missed.
    """
    instance = conditions.instance
    is_linear = not len(instance.program.hessian.pattern.rows)
    if is_linear or (len(x) <= _KRYLOV_SIZE and is_convex(instance)):
        return None

    def lagrangian(at: Array) -> float:
        return instance.cost(at) + float(multipliers @ instance.bodies(at))

    known_gain = 2 * conditions.duality_gap(x, multipliers)  # That much is left to gain at an interior point.
    threshold = lagrangian(x) - _cost_rounding(instance, x, multipliers) - known_gain
    steps = (length * direction for direction in _directions(conditions, x, multipliers) for length in _STEP_LENGTHS)
    trials = (conditions.bounds.clip(x + step) for step in steps)
    promising = (trial for trial in trials if lagrangian(trial) < threshold)
    for trial in islice(promising, _MAX_RESTORATIONS):
        restored = _back_on_active_rows(conditions, trial, multipliers)
        if restored is not None and significant_gain(instance, x, restored, multipliers) > known_gain:
            return restored
    return None


def significant_gain(instance: Instance, here: Array, there: Array, multipliers: Array) -> float:
    """``f(here) - f(there)`` if that exceeds the sum of the `_cost_rounding` at both points, and else 0."""
    fall = instance.cost(here) - instance.cost(there)
    rounding_here = _cost_rounding(instance, here, multipliers, step=np.abs(there - here))
    rounding_there = _cost_rounding(instance, there, multipliers)
    return fall if fall > rounding_here + rounding_there else 0.0


def _cost_rounding(instance: Instance, x: Array, multipliers: Array, step: Array | None = None) -> float:
    """``ROUNDING * (magnitude(grad L) . step + magnitude(c) . |multipliers| + magnitude(f))``, in the cost's unit."""
    weights = np.concatenate([0 * x if step is None else step, np.abs(multipliers), [1.0]])
    return ROUNDING * float(evaluate_kkt(instance, x, multipliers).magnitude @ weights)


def _back_on_active_rows(conditions: KktConditions, trial: Array, multipliers: Array) -> Array | None:
    """A step along a curved row leaves it, and gains only once it is back on the row."""
    low, high = conditions.row_bounds
    on_active_rows = Bounds(
        lower=np.where((multipliers > 0) & (high < np.inf), high, low),
        upper=np.where((multipliers < 0) & (low > -np.inf), low, high),
    )
    sizes = np.where(trial != 0, np.abs(trial), conditions.sizes)  # With larger ones, it would only step back.
    feasibility = KktConditions(
        conditions.instance, sizes, bounds=conditions.bounds, row_bounds=on_active_rows, feasibility_only=True
    )
    found = refine(feasibility, trial, 0 * multipliers)
    return None if found is None else found.x


def _directions(conditions: KktConditions, x: Array, multipliers: Array) -> Iterator[Array]:
    """Steps ``d`` that keep the active constraints and have ``d' hess L d <= _NEGLIGIBLE * |hess L| |d|^2``, scaled.

    Each comes with both signs, and its largest entry is 1 relative to the sizes.
    """
    count = len(x)
    rng = np.random.default_rng(0)
    lower, upper = conditions.bounds
    low, high = conditions.row_bounds
    gradient = evaluate_kkt(conditions.instance, x, multipliers).select(slice(count))
    _, matrix = conditions.linearise(np.append(x, multipliers))
    hessian = matrix[:count, :count]
    jacobian = matrix[count:, :count]

    has_no_multiplier = np.abs(gradient.value) <= _NEGLIGIBLE * gradient.magnitude
    is_free = (lower < upper) & (has_no_multiplier | ((lower < x) & (x < upper)))
    sizes = conditions.sizes_at(x) * is_free
    lagrangian_size = (gradient.magnitude * sizes).max(initial=0.0)
    is_active = (low == high) | (np.abs(multipliers) * (abs(jacobian) @ sizes) > _NEGLIGIBLE * lagrangian_size)

    units = _units_of_equal_curvature(hessian, sizes)
    scaling = sparse.diags_array(units)
    basis = _nonpositive_eigenvectors(scaling @ hessian @ scaling, (jacobian @ scaling)[is_active], is_free, rng)
    inwards = np.where(x == upper, -1.0, 1.0)
    for direction in _combinations(basis, inwards, rng):
        is_significant = np.abs(direction) > _NEGLIGIBLE * np.abs(direction).max()  # The rest is rounding.
        direction = direction * is_significant
        length = finite_or_zero(relative(np.abs(direction) * units, sizes)).max()
        if length > 0:
            yield direction * units / length
            yield -direction * units / length


def _units_of_equal_curvature(hessian: Sparse, sizes: Array) -> Array:
    """Units, of at most the sizes, that give each variable the same curvature, so that none drowns another."""
    steepness = sizes * np.sqrt(np.abs(hessian.diagonal()))
    gentlest = steepness[steepness > 0].min(initial=np.inf)
    return sizes * np.where(steepness > 0, relative(np.full(len(sizes), gentlest), steepness), 1.0)


def _nonpositive_eigenvectors(hessian: Sparse, active_rows: Sparse, is_free: Mask, rng: np.random.Generator) -> Array:
    """(vectors, columns): those of the Hessian on the null space of the active rows, the least curvature first."""
    normals = sparse.diags_array(reciprocal_or_zero(abs(active_rows).sum(axis=1))) @ active_rows
    onto_normals = LeastSquares(normals.T)
    curvatures, vectors = _lanczos(hessian, lambda vector: onto_normals.solve(vector * is_free).residual, rng)
    return vectors[curvatures <= _NEGLIGIBLE * abs(hessian).sum(axis=1).max(initial=0.0)]


def _combinations(basis: Array, inwards: Array, rng: np.random.Generator) -> list[Array]:
    """The first rows of ``basis``; then the projections on its span of ``inwards``, the axes and random vectors."""
    directions = list(basis[:_EIGENVECTORS])
    if len(basis) <= 1:
        return directions
    count = len(inwards)
    guesses = [inwards]
    if count <= _KRYLOV_SIZE:
        guesses.extend(np.eye(count))
    guesses.extend(rng.normal(size=(_RANDOM_DIRECTIONS, count)))
    return directions + list(np.array(guesses) @ basis.T @ basis)


def _lanczos(hessian: Sparse, project: Callable[[Array], Array], rng: np.random.Generator) -> tuple[Array, Array]:
    """Eigenvalues of the projected Hessian, the least first, and their vectors as rows.

    Where the Krylov space ends, it goes on from a random vector.
    """
    count = hessian.shape[0]
    basis = np.empty((0, count))
    for _ in range(min(count, _KRYLOV_SIZE)):
        vector = _orthonormalised(hessian @ basis[-1], basis, project) if len(basis) else None
        if vector is None:
            vector = _orthonormalised(rng.normal(size=count), basis, project)
        if vector is None:
            break
        basis = np.vstack([basis, vector])
    curvatures, vectors = np.linalg.eigh(finite_or_zero(basis @ (hessian @ basis.T)))
    return curvatures, vectors.T @ basis


def _orthonormalised(vector: Array, basis: Array, project: Callable[[Array], Array]) -> Array | None:
    """The projected part of ``vector`` that is orthogonal to ``basis``, at length 1. None if it is negligible."""
    length_before = np.linalg.norm(vector)
    for _ in range(2):  # Once leaves rounding, which the division below would raise.
        vector = project(vector - (basis @ vector) @ basis)
    length = np.linalg.norm(vector)
    return vector / length if length > _NEGLIGIBLE * length_before else None
