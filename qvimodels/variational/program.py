"""A `ModelStatement` as a smooth program with derivatives.

Each complementarity condition becomes a pair of bounded variables, with slacks where a side is not
already a variable. The cost is the objective without its constant terms, plus the pairs' products, each times its
penalty.
"""

import math
import time
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable
from scipy import sparse

from qvimodels.common.errors import InputError, OutOfTime
from qvimodels.common.validation import Array
from qvimodels.variational.interrupts import held_interrupts
from qvimodels.variational.translation.functions import Operations
from qvimodels.variational.translation.statement import ModelStatement, bounded, number, read_model
from qvimodels.variational.translation.tape import TapeTerm, Translator

Bounds = tuple[Array, Array]
_GRACE = 1.0  # seconds by which the derivatives may overrun a time limit


class Side(NamedTuple):
    """The quantity ``sign * (x[column] - bound)``, which must not be negative."""

    column: int
    sign: float
    bound: Any


class Compiled:
    """A CasADi function of vectors, called on NumPy arrays without conversions."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self._inputs, self._output = [np.zeros(each.numel()) for each in inputs], np.zeros(output.nnz())
        self.function, self._shape = ca.Function("f", inputs, [output]), output.shape
        self._buffer, self._run = self.function.buffer()
        for position, array in enumerate(self._inputs):
            self._buffer.set_arg(position, memoryview(array))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(self._output))  # type: ignore[arg-type]

    @cached_property
    def structure(self) -> tuple[Any, ...]:
        return tuple(np.array(index, dtype=int) for index in self.function.sparsity_out(0).get_triplet())

    def __call__(self, *values: Any) -> Array:
        for array, value in zip(self._inputs, values, strict=True):
            array[:] = value
        self._run()
        return self._output.copy()

    def matrix(self, *values: Any) -> Any:
        """As a sparse matrix, with 0 for what is not finite."""
        entries = np.nan_to_num(self(*values), nan=0.0, posinf=0.0, neginf=0.0)
        return sparse.csr_array((entries, self.structure), shape=self._shape)


class Program:
    """The translation of a model or a `ModelStatement`. It stays valid while only values and bounds change."""

    def __init__(self, source: Any, deadline: float = math.inf) -> None:
        """Raises `OutOfTime` if the derivatives would not be ready by the ``deadline``."""
        self._deadline = deadline
        self.statement = source if isinstance(source, ModelStatement) else read_model(source)
        self._fingerprint = None if source is self.statement else self.statement.fingerprint()
        # CasADi drops any exception raised while it inspects an operand.
        with PauseGC(), held_interrupts() as interrupts:
            self._translator = Translator(interrupts, self.statement.chosen)
            self._translate()

    def _translate(self) -> None:
        translator, (objective, rows, conditions, _) = self._translator, self.statement
        self.objective: Any = objective[0] if objective else None
        self.sense = objective[2] if objective else 1.0
        cost = translator.translate(objective[1], objective[0]) if objective else (0, 0.0)
        costs = [translator.without_constants(cost), cost]
        self.constraints = [constraint for constraint, _ in rows]
        self._rows = [translator.translate(body, constraint) for constraint, (_, body, _) in rows]
        self._row_bounds = [(lower, upper) for _, (lower, _, upper) in rows]
        self._slacks: list[tuple[int, TapeTerm]] = []  # the place, and the value to start it from
        pending = [side for condition, sides in conditions for side in self._sides(condition, sides)]
        own = [(variable, place) for variable, place in translator.variables if variable is not None]
        self.variables = [variable for variable, _ in own]
        places = [place for _, place in own] + [place for place, _ in self._slacks]
        column = {place: position for position, place in enumerate(places)}
        self.sides = [side._replace(column=column[side.column]) for side in pending]
        self.size, self.rows, self.pairs = len(places), len(self._rows), len(self.sides) // 2
        self._differentiate(*translator.build(places, costs, self._rows, [start for _, start in self._slacks]))

    def _differentiate(self, x: Any, fixed: Any, costs: Any, rows: Any, slack_starts: Any) -> None:
        cost, objective = costs[0], costs[1]
        self.has_cost = bool(self.size and ca.depends_on(cost, x))
        penalties, bounds = ca.SX.sym("r", self.pairs), ca.SX.sym("b", len(self.sides))
        constants, total = ca.vertcat(penalties, bounds, fixed), self.sense * cost
        if self.sides:
            columns = ca.vec(x.nz[[side.column for side in self.sides]])
            gaps = ca.DM([side.sign for side in self.sides]) * (columns - bounds)
            total += ca.dot(penalties * gaps[0::2], gaps[1::2])
        factor, duals = ca.SX.sym("o"), ca.SX.sym("l", self.rows)
        hessian = ca.tril(_hessian(factor * total + ca.dot(duals, rows), x, self._deadline))
        self.cost = Compiled([x, constants], ca.densify(total))
        self.gradient = Compiled([x, constants], ca.densify(ca.gradient(total, x)))
        self.bodies = Compiled([x, constants], ca.densify(rows))
        jacobian = ca.jacobian(rows, x)
        if self.rows and self.size and not jacobian.nnz():  # cyipopt refuses rows without a single entry.
            jacobian[0, 0] = 0
        self.jacobian = Compiled([x, constants], jacobian)
        self.hessian = Compiled([x, constants, duals, factor], hessian)
        self.objective_value = Compiled([x, constants], ca.densify(objective))
        self._slack_starts = Compiled([x, constants], ca.densify(slack_starts))
        self._symbols, self._total, self._bodies = [x, constants, duals], total, rows

    @cached_property
    def conditions(self) -> Operations:
        """From the variables, constants and multipliers to the Lagrangian's slopes, the rows and the cost."""
        x, _, duals = self._symbols
        with held_interrupts():
            slopes = ca.gradient(self._total + ca.dot(duals, self._bodies), x) if self.has_cost else 0 * x
            return Operations(self._symbols, ca.densify(ca.vertcat(slopes, self._bodies, self._total)))

    @cached_property
    def values_only(self) -> Operations:
        """From the variables and constants to the rows and the cost."""
        with held_interrupts():
            return Operations(self._symbols[:2], ca.densify(ca.vertcat(self._bodies, self._total)))

    def is_current(self, model: Any) -> bool:
        """Whether ``model`` still has the structure that was translated."""
        then, now, translator = self._fingerprint or [], read_model(model).fingerprint(), self._translator
        return (
            len(then) == len(now)
            and all(old is new for old, new in zip(then, now, strict=True))
            and all(component.expr is held for component, held in translator.named)
            and all(not variable.fixed and variable.is_continuous() for variable in self.variables)
            and all(is_fixed(constant) for constant, _ in translator.constants)
        )

    def constants(self) -> Array:
        """The penalties, at 0; the bounds of the sides; and the present values of all that is fixed."""
        values = [side.bound for side in self.sides] + [node for node, _ in self._translator.constants]
        return np.array([0.0] * self.pairs + [number(value) for value in values])

    def curvature(self, x: Array, constants: Array, duals: Array) -> Any:
        """The whole Hessian of the Lagrangian, as a sparse matrix."""
        lower = self.hessian.matrix(x, constants, duals, 1.0)
        return lower + sparse.triu(lower.T, 1, format="csr")

    def variable_bounds(self) -> Bounds:
        bounds = [variable.bounds for variable in self.variables] + [(None, None)] * len(self._slacks)
        lower, upper = _limits(bounds)
        for side in self.sides:
            if side.sign > 0:
                lower[side.column] = max(lower[side.column], number(side.bound))
            else:
                upper[side.column] = min(upper[side.column], number(side.bound))
        return lower, upper

    def row_bounds(self) -> Bounds:
        return _limits(self._row_bounds)

    def values(self) -> Array:
        """The model's present values, with 0 for any that is unset and for the slacks."""
        return np.array([variable.value or 0.0 for variable in self.variables] + [0.0] * len(self._slacks), float)

    def load(self, x: Array) -> None:
        for variable, value in zip(self.variables, x.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)

    def with_slacks(self, x: Array, constants: Array) -> Array:
        """``x`` with each slack at the value of what it stands for."""
        starts = np.nan_to_num(self._slack_starts(x, constants), nan=1.0, posinf=1.0, neginf=-1.0)
        return np.concatenate([x[: len(self.variables)], starts])

    def _sides(self, condition: Any, sides: Any) -> list[Side]:
        first, second = (bounded(side, condition) for side in sides)
        if first[0] is None and first[2] is None:
            first, second = second, first
        counts = [(lower is not None) + (upper is not None) for lower, _, upper in (first, second)]
        if sum(counts) != 2:
            raise InputError(f"complementarity {condition.name} must have exactly two finite bounds.")
        if counts == [1, 1]:
            return [
                Side(self._variable(body, condition), *((1.0, lower) if upper is None else (-1.0, upper)))
                for lower, body, upper in (first, second)
            ]
        lower, body, upper = first
        if lower is upper:
            self._add_row(self._translator.translate(body - lower, condition))
            return []
        # lower <= body <= upper against a free side, which is split into its positive and negative parts.
        free, place = self._translator.translate(second[1], condition), self._variable(body, condition)
        up, down = self._slack(free), self._slack((free[0], -free[1]))
        self._add_row(free, (up, -1.0), (down, 1.0))
        return [Side(place, 1.0, lower), Side(up, 1.0, 0.0), Side(place, -1.0, upper), Side(down, 1.0, 0.0)]

    def _variable(self, body: Any, condition: Any) -> int:
        """A variable equal to ``body``: itself if it is one, else a slack."""
        term = self._translator.translate(body, condition)
        if is_potentially_variable(body) and body.is_variable_type() and not body.fixed:
            return term[0]
        slack = self._slack(term)
        self._add_row(term, (slack, -1.0))
        return slack

    def _slack(self, start: TapeTerm) -> int:
        self._slacks.append((self._translator.slack(), start))
        return self._slacks[-1][0]

    def _add_row(self, *terms: TapeTerm) -> None:
        self._rows.append(self._translator.total(*terms))
        self._row_bounds.append((0.0, 0.0))


def _hessian(function: Any, x: Any, deadline: float) -> Any:
    """CasADi cannot be stopped. It needs about one pass like the gradient's for each entry of the fullest row."""
    if deadline < math.inf:
        began = time.monotonic()
        gradient = ca.gradient(function, x)
        one_pass = time.monotonic() - began
        passes = np.diff(ca.jacobian_sparsity(gradient, x).colind()).max(initial=0)
        if time.monotonic() + passes * one_pass > deadline + _GRACE:
            raise OutOfTime
    return ca.hessian(function, x)[0]


def _limits(bounds: list[tuple[Any, Any]]) -> Bounds:
    lower = np.array([-np.inf if low is None else number(low) for low, _ in bounds], dtype=float)
    return lower, np.array([np.inf if high is None else number(high) for _, high in bounds], dtype=float)
