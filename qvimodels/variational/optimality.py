"""Our own check of the KKT conditions at a point, and Newton steps that remove what IPOPT leaves of them.

Each residual is a share of the terms that make it up. So no unit enters, and a slope that has merely faded
away, as that of ``log(1 + x)`` does far out, is still all of its row.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.program import Bounds
from qvimodels.variational.scaling import finite

_NOISE = 1e-7  # A variable counts as at least this share of its typical size, for the rounding of a zero.
_HUGE, _TINY = 1e150, 1e-250


class _State(NamedTuple):
    bodies: Array
    jacobian: Any
    gradient: Array  # of the objective
    slopes: Array  # of the Lagrangian
    curvature: Any


class Conditions:
    """The conditions of one instance. With an objective, ``bounds`` hold one side of each pair at zero."""

    def __init__(self, instance: Instance, sizes: Array, bounds: Bounds | None = None) -> None:
        self._instance, self._program, self._sizes = instance, instance.program, sizes
        self._bounds = bounds or instance.bounds
        shake = np.random.default_rng(0).uniform(0.5e-6, 1e-6, len(instance.constants))
        self._shaken = instance.constants * (1 + shake)

    def _state(self, x: Array, duals: Array) -> _State:
        program, constants = self._program, self._instance.constants
        bodies, jacobian = program.bodies(x, constants), program.jacobian.matrix(x, constants)
        if not program.has_cost:
            return _State(bodies, jacobian, 0 * x, 0 * x, None)
        gradient = np.clip(program.gradient(x, constants), -_HUGE, _HUGE)
        return _State(bodies, jacobian, gradient, gradient + jacobian.T @ duals, program.curvature(x, constants, duals))

    def slopes(self, x: Array, duals: Array) -> Array:
        """Those of the Lagrangian, which at a solution are the multipliers of the bounds."""
        return self._state(x, duals).slopes

    def violation(self, x: Array) -> float:
        """The worst breach of a row, as a share of that row's typical size."""
        state, (low, high) = self._state(x, np.zeros(self._program.rows)), self._instance.row_bounds
        size = abs(state.jacobian) @ np.maximum(np.abs(x), self._sizes) + np.abs(state.bodies)
        return _worst(_share(np.maximum(low - state.bodies, state.bodies - high), size))

    def error(self, x: Array, duals: Array) -> float:
        """The worst relative residual at ``x``, which must be within its bounds."""
        instance, program, state = self._instance, self._program, self._state(x, duals)
        (lower, upper), (low, high) = self._bounds, instance.row_bounds
        # Beside a bound the slopes can be infinite, and would excuse anything. So would the others of a runaway.
        noise = np.minimum(_NOISE * self._sizes, np.minimum(x - lower, upper - x))
        extent = np.abs(x) + noise * (np.abs(x) < 1e10 * self._sizes).all()
        by_constants = 1e6 * np.abs(finite(program.bodies(x, self._shaken) - state.bodies))
        row_size = abs(state.jacobian) @ extent + np.abs(state.bodies) + by_constants
        sides = _share(instance.sides(x), np.abs(x[instance.columns]) + np.abs(instance.edges))
        errors = [_share(np.maximum(low - state.bodies, state.bodies - high), row_size), sides.min(axis=1)]
        if program.has_cost:
            sizes = np.maximum(np.abs(x), self._sizes)
            terms = np.abs(state.gradient) + abs(state.jacobian).T @ np.abs(duals) + abs(state.curvature) @ extent
            terms += 1e6 * np.abs(finite(program.gradient(x, self._shaken) - state.gradient))
            # A residual also passes if following it would gain next to nothing of the objective.
            largest = (terms * np.abs(x)).max()
            objective = max(1e-2 * min(largest, abs(instance.cost(x))), 1e-8 * largest)
            room = np.minimum(np.where(state.slopes > 0, x - lower, upper - x), sizes)
            slack = np.abs(np.where(duals > 0, high, np.where(duals < 0, low, state.bodies)) - state.bodies)
            errors += [
                np.minimum(_share(np.abs(state.slopes), terms), _share(np.abs(state.slopes) * room, objective)),
                np.minimum(_share(slack, row_size), _share(np.abs(duals) * np.minimum(slack, row_size), objective)),
                np.array([0.0 if np.isfinite(instance.cost(x)) else np.inf]),
            ]
        return np.inf if self._has_faded(x, duals, state) else _worst(np.concatenate(errors))

    def _has_faded(self, x: Array, duals: Array, state: _State) -> bool:
        """Whether an equation holds only because it has faded below the smallest number, as ``exp(-x)`` does."""

        def magnitudes(at: _State, point: Array) -> Array:
            rows = np.abs(at.bodies) + abs(at.jacobian) @ np.abs(point)
            if not self._program.has_cost:
                return rows
            return np.append(rows, np.abs(at.gradient) + abs(at.jacobian).T @ np.abs(duals))

        def nearer(share: float) -> Array:
            point = np.clip(share * x, *self._bounds)
            return magnitudes(self._state(point, duals), point)

        equation, far = np.equal(*self._instance.row_bounds), np.abs(x) > 1e10 * self._sizes
        if far.any():  # Out there a slope can also drown in rounding, and then it does not predict its own change.
            step = np.clip(x * (1 - 1e-5 * far), *self._bounds) - x
            moved, slopes = self._state(x + step, duals), state.curvature if self._program.has_cost else state.jacobian
            change = moved.slopes - state.slopes if self._program.has_cost else moved.bodies - state.bodies
            involved = np.unique(slopes.tocoo().row[step[slopes.tocoo().col] != 0])
            if (np.abs(change - slopes @ step) >= 0.1 * (abs(slopes) @ np.abs(step)))[involved].any():
                return True
        faded = magnitudes(state, x) < _TINY
        faded[: len(equation)] &= equation
        if not (faded.any() and (faded := faded & (nearer(0.99) < _TINY)).any()):
            return False
        return any((faded & (nearer(share) >= _TINY)).any() for share in 0.5 ** np.geomspace(0.2, 80, 12))

    def polish(self, x: Array, duals: Array, tolerance: float) -> tuple[Array, Array, float]:
        """The best point on Newton's way from this one, and its error. It stops where the steps stop shrinking."""
        x = np.clip(x, *self._bounds)
        best = x, duals, self.error(x, duals)
        last, idle = np.inf, 0
        for _ in range(80):
            if best[2] <= 1e-15 or (following := self._step(x, duals)) is None:
                break
            length = np.abs((following[0] - x) / self._sizes).max(initial=0.0)
            x, duals = following
            # Only an exact zero passes as a zero, and a flat function is slow to get there.
            for share in 0.0, 1e-12, 1e-7:
                if share == 0 or best[2] > tolerance:
                    snapped = np.clip(np.where(np.abs(x) < share * self._sizes, 0.0, x), *self._bounds)
                    best = min(best, (snapped, duals, self.error(snapped, duals)), key=lambda each: each[2])
            last, idle = length, idle + (length >= 0.95 * last)
            if idle > (8 if best[2] > tolerance else 1) or (length < 1e-14 and best[2] <= tolerance):
                break
        return best

    def _step(self, x: Array, duals: Array) -> tuple[Array, Array] | None:
        """Guess which bounds and rows are active, and take a Newton step on the equations that this leaves."""
        state, (lower, upper), (low, high) = self._state(x, duals), self._bounds, self._instance.row_bounds
        sizes, count = np.maximum(np.abs(x), self._sizes), len(x)
        row_size = abs(state.jacobian) @ sizes
        if self._program.has_cost:
            terms = np.abs(state.gradient) + abs(state.jacobian).T @ np.abs(duals) + abs(state.curvature) @ sizes
            dual_size = finite(_share(np.full(len(duals), (terms * sizes).max()), row_size))
            push, pull = _share(state.slopes, terms), _share(duals, dual_size)
        else:
            push, pull = 0 * x, 0 * duals
            lower, upper = self._instance.holding(self._instance.smaller_sides(x, sizes)) or self._bounds
        at_lower, at_upper = ((x - lower) / sizes < push) | (lower == upper), (upper - x) / sizes < -push
        at_high, at_low = _share(high - state.bodies, row_size) < pull, _share(state.bodies - low, row_size) < -pull
        active, free = at_high | at_low | (low == high), ~(at_lower | at_upper)
        target = np.where(at_lower, lower, np.where(at_upper, upper, x))
        residual = np.where(active, state.bodies - np.where(at_high, high, np.where(active, low, 0.0)), 0.0)
        if self._program.has_cost:
            matrix = sparse.block_array([[state.curvature, state.jacobian.T], [state.jacobian, None]], format="csr")
            point, target = np.concatenate([x, duals]), np.concatenate([target, duals * active])
            active = free = np.concatenate([free, active])
            residual, sizes = np.concatenate([state.slopes, residual]), np.concatenate([sizes, dual_size])
        else:
            matrix, point = state.jacobian, x
        change = _least_squares(matrix[active][:, free], -(residual + matrix @ (target - point))[active], sizes[free])
        for length in 0.25 ** np.arange(8 if np.isfinite(change).all() else 0):
            moved = target.copy()
            moved[free] += length * change
            inside = np.clip(moved[:count], *self._bounds)
            if np.isfinite(self._program.bodies(inside, self._instance.constants).sum() + self._instance.cost(inside)):
                return inside, moved[count:] if self._program.has_cost else duals
        return None


def _share(part: Array, whole: Any) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(part == 0, 0.0, part / whole)


def _worst(errors: Array) -> float:
    return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0.0))


def _least_squares(matrix: Any, side: Array, sizes: Array) -> Array:
    """The shortest solution, in shares of ``sizes``. Rows may depend on each other."""
    rows, columns = matrix.shape
    if not (rows and columns):
        return np.zeros(columns)
    weights = finite(_share(np.ones(rows), abs(matrix) @ sizes))
    matrix, side = sparse.diags_array(weights) @ matrix @ sparse.diags_array(sizes), weights * side
    try:
        if rows == columns and np.abs(step := splu(matrix.tocsc()).solve(side)).max() < 1e3:
            return step * sizes
    except RuntimeError:  # It is singular.
        pass
    ridge = [[1e-9 * sparse.eye_array(rows), matrix], [matrix.T, -1e-9 * sparse.eye_array(columns)]]
    try:
        return splu(sparse.block_array(ridge, format="csc")).solve(np.append(side, np.zeros(columns)))[rows:] * sizes
    except RuntimeError:
        return np.full(columns, np.nan)
