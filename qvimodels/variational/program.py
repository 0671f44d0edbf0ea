"""A Pyomo model as a smooth program with derivatives. The model itself is only read.

Each complementarity condition becomes a pair of bounded variables, with slacks where a side is not
already a variable. The objective is ``weight * f + penalty * (sum of the pairs' products)``.
"""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable
from pyomo.mpec import Complementarity

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.variational.interrupts import held_interrupts
from qvimodels.variational.symbolic import Translator

_SUPPORTED = {
    "Block", "Var", "Param", "Set", "SetOf", "RangeSet", "ContinuousSet", "Constraint", "Objective",
    "Expression", "Suffix", "Complementarity", "BuildAction", "BuildCheck", "Port", "ExternalFunction",
}  # fmt: skip


class Side(NamedTuple):
    """The quantity ``sign * (x[column] - bound)``, which must not be negative."""

    column: int
    sign: float
    bound: Any


class Compiled:
    """A CasADi function of vectors, called on NumPy arrays without conversions."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self._inputs, self._output = [np.zeros(each.numel()) for each in inputs], np.zeros(output.nnz())
        self._function = ca.Function("f", inputs, [output])
        self._buffer, self._run = self._function.buffer()
        for position, array in enumerate(self._inputs):
            self._buffer.set_arg(position, memoryview(array))  # type: ignore[arg-type]
        self._buffer.set_res(0, memoryview(self._output))  # type: ignore[arg-type]
        self.structure = tuple(np.array(index, dtype=int) for index in output.sparsity().get_triplet())

    def __call__(self, *values: Any) -> Array:
        for array, value in zip(self._inputs, values, strict=True):
            array[:] = value
        self._run()
        return self._output.copy()


class Program:
    """The translation of a model. It stays valid while only values and bounds change."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._parts = _active_parts(model)
        with held_interrupts() as interrupts:  # CasADi drops any exception raised while it inspects an operand.
            self._translator = Translator(interrupts)
            self._translate()

    def _translate(self) -> None:
        translator = self._translator
        objectives, self.constraints, conditions = ([part for part, _ in group] for group in self._parts)
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives)
            raise InputError(f"the model has several active objectives ({names}); deactivate all but one.")
        self.objective: Any = next(iter(objectives), None)
        self.sense = -1.0 if objectives and objectives[0].sense == pyo.maximize else 1.0
        cost = self.sense * translator.translate(objectives[0].expr, objectives[0]) if objectives else ca.SX(0)
        self.has_cost = not cost.is_constant()
        self._rows, self._row_bounds = [], []
        for constraint in self.constraints:
            lower, body, upper = constraint.to_bounded_expression()
            self._rows.append(translator.translate(body, constraint))
            self._row_bounds.append((lower, upper))
        self._slacks: list[tuple[Any, Any]] = []  # (symbol, the value to start it from)
        pending = [pair for condition in conditions for pair in self._pairs(condition)]
        self.variables = [variable for variable, _ in translator.variables]
        symbols = [symbol for _, symbol in translator.variables] + [symbol for symbol, _ in self._slacks]
        column = {symbol.element_hash(): position for position, symbol in enumerate(symbols)}
        self.sides = [Side(column[side[0].element_hash()], *side[1:]) for pair in pending for side in pair]
        self.size, self.rows = len(symbols), len(self._rows)
        self._differentiate(cost, symbols)

    def _differentiate(self, cost: Any, symbols: list[Any]) -> None:
        x, rows = _column(symbols), _column(self._rows)
        weight, penalty, bounds = ca.SX.sym("w"), ca.SX.sym("r"), ca.SX.sym("b", len(self.sides))
        constants = _column([weight, penalty, bounds, *(symbol for _, symbol in self._translator.constants)])
        total = weight * cost
        if self.sides:
            gaps = ca.DM([side.sign for side in self.sides]) * (x[[side.column for side in self.sides]] - bounds)
            total += penalty * ca.dot(gaps[0::2], gaps[1::2])
        factor, duals = ca.SX.sym("o"), ca.SX.sym("l", self.rows)
        hessian = ca.tril(ca.hessian(factor * total + ca.dot(duals, rows), x)[0])
        self.cost = Compiled([x, constants], ca.densify(total))
        self.gradient = Compiled([x, constants], ca.densify(ca.gradient(total, x)))
        self.bodies = Compiled([x, constants], ca.densify(rows))
        self.jacobian = Compiled([x, constants], ca.jacobian(rows, x))
        self.hessian = Compiled([x, constants, duals, factor], hessian)
        self._slack_starts = Compiled([x, constants], ca.densify(_column([start for _, start in self._slacks])))

    def is_current(self, model: Any) -> bool:
        """Whether ``model`` still has the structure that was translated."""
        then = [each for group in self._parts for part in group for each in part]
        now = [each for group in _active_parts(model) for part in group for each in part]
        translator = self._translator
        return (
            model is self.model
            and len(then) == len(now)
            and all(old is new for old, new in zip(then, now, strict=True))
            and (self.objective is None or (self.objective.sense == pyo.maximize) == (self.sense < 0))
            and all(component.expr is held for component, held in translator.named)
            and all(not variable.fixed and variable.is_continuous() for variable in self.variables)
            and all(is_fixed(constant) for constant, _ in translator.constants)
        )

    def constants(self) -> Array:
        """The present weight (1), penalty (1), bounds of the sides, and values of all that is fixed."""
        values = [side.bound for side in self.sides] + [node for node, _ in self._translator.constants]
        return np.array([1.0, 1.0, *(_number(value) for value in values)])

    def variable_bounds(self) -> tuple[Array, Array]:
        bounds = [variable.bounds for variable in self.variables] + [(None, None)] * len(self._slacks)
        lower, upper = _limits(bounds)
        for side in self.sides:
            if side.sign > 0:
                lower[side.column] = max(lower[side.column], _number(side.bound))
            else:
                upper[side.column] = min(upper[side.column], _number(side.bound))
        return lower, upper

    def row_bounds(self) -> tuple[Array, Array]:
        return _limits(self._row_bounds)

    def values(self) -> Array:
        """The model's present values, with 0 for any that is unset and for the slacks."""
        return np.array([variable.value or 0.0 for variable in self.variables] + [0.0] * len(self._slacks), float)

    def with_slacks(self, x: Array, constants: Array) -> Array:
        """``x`` with each slack at the value of what it stands for."""
        starts = np.nan_to_num(self._slack_starts(x, constants), nan=1.0, posinf=1.0, neginf=-1.0)
        return np.concatenate([x[: len(self.variables)], starts])

    def _pairs(self, condition: Any) -> list[tuple[Any, Any]]:
        first, second = (_bounded(side, condition) for side in condition._args)
        if first[0] is None and first[2] is None:
            first, second = second, first
        counts = [(lower is not None) + (upper is not None) for lower, _, upper in (first, second)]
        if sum(counts) != 2:
            raise InputError(f"complementarity {condition.name} must have exactly two finite bounds.")
        if counts == [1, 1]:
            return [(self._side(*first, condition), self._side(*second, condition))]
        lower, body, upper = first
        if lower is upper:
            self._add_row(self._translator.translate(body - lower, condition))
            return []
        # lower <= body <= upper against a free side, which is split into its positive and negative parts.
        free, symbol = self._translator.translate(second[1], condition), self._variable(body, condition)
        up, down = self._slack(ca.fmax(free, 0)), self._slack(ca.fmax(-free, 0))
        self._add_row(free - up + down)
        return [((symbol, 1.0, lower), (up, 1.0, 0.0)), ((symbol, -1.0, upper), (down, 1.0, 0.0))]

    def _side(self, lower: Any, body: Any, upper: Any, condition: Any) -> tuple[Any, float, Any]:
        return (self._variable(body, condition), *((1.0, lower) if upper is None else (-1.0, upper)))

    def _variable(self, body: Any, condition: Any) -> Any:
        """A variable equal to ``body``: itself if it is one, else a slack."""
        expression = self._translator.translate(body, condition)
        if is_potentially_variable(body) and body.is_variable_type() and not body.fixed:
            return expression
        slack = self._slack(expression)
        self._add_row(expression - slack)
        return slack

    def _slack(self, start: Any) -> Any:
        self._slacks.append((ca.SX.sym("slack"), start))
        return self._slacks[-1][0]

    def _add_row(self, expression: Any) -> None:
        self._rows.append(expression)
        self._row_bounds.append((0.0, 0.0))


def _active_parts(model: Any) -> list[list[tuple[Any, Any]]]:
    """The active objectives, constraints and complementarity conditions, each with what it holds."""
    for block in model.block_data_objects(active=True, descend_into=pyo.Block):
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype.__name__ not in _SUPPORTED:
                raise InputError(
                    f"component {component.name} is a {component.ctype.__name__}, which is not supported. "
                    "Transform it or deactivate it."
                )
    groups = []
    for kind, content in (pyo.Objective, "expr"), (pyo.Constraint, "expr"), (Complementarity, "_args"):
        parts = model.component_data_objects(kind, active=True, descend_into=pyo.Block)
        groups.append([(part, getattr(part, content)) for part in parts if hasattr(part, content)])
    return groups


def _bounded(side: Any, condition: Any) -> tuple[Any, Any, Any]:
    """One side of a condition as (lower, body, upper). An equality has one object as both bounds."""
    if isinstance(side, bool):
        raise InputError(f"complementarity {condition.name} has a side that is the constant {side}.")
    if isinstance(side, EqualityExpression):
        zero = 0.0
        return zero, side.args[0] - side.args[1], zero
    if isinstance(side, InequalityExpression):
        left, right = side.args
        if not is_potentially_variable(left):
            side = left, right, None
        else:
            side = (0.0, right - left, None) if is_potentially_variable(right) else (None, left, right)
    elif isinstance(side, RangedExpression):
        side = side.args
    elif not isinstance(side, tuple):
        return None, side, None
    elif len(side) == 2:
        return _bounded(side[0] == side[1], condition)
    if not all(bound is None or is_fixed(bound) for bound in side[::2]):
        raise InputError(f"complementarity {condition.name} has a range whose bounds are not fixed.")
    lower, upper = (None if bound is None or math.isinf(_number(bound)) else bound for bound in side[::2])
    return lower, side[1], upper


def _number(value: Any) -> float:
    number = pyo.value(value, exception=False)
    if number is None:
        raise InputError(f"{value} is fixed or a parameter, but has no value.")
    return float(number)


def _limits(bounds: list[tuple[Any, Any]]) -> tuple[Array, Array]:
    lower = np.array([-np.inf if low is None else _number(low) for low, _ in bounds], dtype=float)
    return lower, np.array([np.inf if high is None else _number(high) for _, high in bounds], dtype=float)


def _column(entries: list[Any]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *entries)
