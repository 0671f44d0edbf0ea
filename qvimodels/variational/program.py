"""A Pyomo model as a smooth nonlinear program, with exact first and second derivatives.

Each side of a complementarity pair becomes a bounded variable, as `translation.pairs` describes. The cost is then::

    sense * (the objective without its constant terms) + sum_i penalty_i a_i b_i

The penalties are zero except in a run of IPOPT that asks for them.
"""

import math
import time
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numvalue import is_fixed

from qvimodels.common.errors import OutOfTime
from qvimodels.common.validation import Array
from qvimodels.variational.interrupts import held_interrupts
from qvimodels.variational.numerics.arrays import Bounds
from qvimodels.variational.translation.functions import Compiled, Operations
from qvimodels.variational.translation.pairs import PairReformulation
from qvimodels.variational.translation.statement import MINIMISE, ModelStatement, number, read_model
from qvimodels.variational.translation.tape import ZERO, Translator

_OVERRUN_SECONDS = 1.0  # seconds by which the derivatives may overrun a time limit


class _Symbols(NamedTuple):
    """The program as CasADi expressions."""

    x: Any
    constants: Any
    multipliers: Any
    cost: Any
    bodies: Any


class Program:
    """The translation of a Pyomo model or a `ModelStatement`. It stays valid while only values and bounds change.

    Raises `OutOfTime` if the derivatives would not be ready by the ``deadline``, a reading of `time.monotonic`.

    Attributes
    ----------
    variables, constraints, objective
        The model's own components. The columns are the variables and then the slacks. The rows are the constraints
        and then the equations that the pairs add.
    sides : list of Side
        Two for each pair, in turn.
    has_cost : bool
        Whether the objective depends on any variable.
    cost, gradient, bodies, jacobian, objective_value : Compiled
        Functions of ``(x, constants)``.
    hessian : Compiled
        The lower triangle of the Hessian of ``factor * cost + multipliers @ bodies``, as a function of
        ``(x, constants, multipliers, factor)``.
    penalty_slots, side_bound_slots : slice
        Where the vector of constants holds the pairs' penalties, and the bounds of their sides.
    """

    def __init__(self, source: Any, deadline: float = math.inf) -> None:
        self._deadline = deadline
        if isinstance(source, ModelStatement):
            statement = source
            self._fingerprint = []
        else:
            statement = read_model(source)
            self._fingerprint = statement.fingerprint()
        # CasADi drops any exception raised while it inspects an operand.
        with PauseGC(), held_interrupts() as interrupts:
            self._translator = Translator(interrupts, statement.unknowns)
            self._translate(statement)

    def _translate(self, statement: ModelStatement) -> None:
        translator = self._translator
        self.objective: Any = None
        self.sense = MINIMISE
        objective = ZERO
        if statement.objective:
            self.objective = statement.objective.source
            self.sense = statement.objective.sense
            objective = translator.translate(statement.objective.expression, self.objective)
        cost = translator.without_constants(objective)

        self.constraints = [row.source for row in statement.rows]
        self._relations = [row.relation for row in statement.rows]
        bodies = [translator.translate(row.relation.body, row.source) for row in statement.rows]
        pairs = PairReformulation(translator, statement.pairs)
        bodies += pairs.equations

        self.variables = [symbol.node for symbol in translator.variables]
        places = [symbol.place for symbol in translator.variables] + [slack.place for slack in pairs.slacks]
        column_of = {place: column for column, place in enumerate(places)}
        self.sides = [side._replace(column=column_of[side.column]) for side in pairs.sides]
        self.column_count = len(places)
        self.row_count = len(bodies)
        self.pair_count = len(self.sides) // 2
        self.penalty_slots = slice(0, self.pair_count)
        self.side_bound_slots = slice(self.pair_count, self.pair_count + len(self.sides))

        built = translator.build(places)
        self._compile(
            built.x,
            built.parameters,
            cost=built.read([cost]),
            objective=built.read([objective]),
            bodies=built.read(bodies),
            slack_values=built.read([slack.value for slack in pairs.slacks]),
        )

    def _compile(self, x: Any, parameters: Any, *, cost: Any, objective: Any, bodies: Any, slack_values: Any) -> None:
        self.has_cost = bool(self.column_count and ca.depends_on(cost, x))
        penalties = ca.SX.sym("r", self.pair_count)
        side_bounds = ca.SX.sym("b", len(self.sides))
        constants = ca.vertcat(penalties, side_bounds, parameters)
        cost = self.sense * cost
        if self.sides:
            side_variables = ca.vec(x.nz[[side.column for side in self.sides]])
            sides = ca.DM([side.sign for side in self.sides]) * (side_variables - side_bounds)
            cost += ca.dot(penalties * sides[0::2], sides[1::2])

        factor = ca.SX.sym("o")
        multipliers = ca.SX.sym("l", self.row_count)
        hessian = _hessian_in_time(factor * cost + ca.dot(multipliers, bodies), x, self._deadline)
        jacobian = ca.jacobian(bodies, x)
        if self.row_count and self.column_count and not jacobian.nnz():
            jacobian[0, 0] = 0  # cyipopt refuses rows without a single entry.

        self.cost = Compiled([x, constants], ca.densify(cost))
        self.gradient = Compiled([x, constants], ca.densify(ca.gradient(cost, x)))
        self.bodies = Compiled([x, constants], ca.densify(bodies))
        self.jacobian = Compiled([x, constants], jacobian)
        self.hessian = Compiled([x, constants, multipliers, factor], ca.tril(hessian))
        self.objective_value = Compiled([x, constants], ca.densify(objective))
        self._slack_values = Compiled([x, constants], ca.densify(slack_values))
        self._symbols = _Symbols(x=x, constants=constants, multipliers=multipliers, cost=cost, bodies=bodies)

    @cached_property
    def kkt_operations(self) -> Operations:
        """From ``(x, constants, multipliers)`` to one vector: the Lagrangian's gradient, the bodies and the cost."""
        x, constants, multipliers, cost, bodies = self._symbols
        with held_interrupts():
            gradient = ca.gradient(cost + ca.dot(multipliers, bodies), x) if self.has_cost else 0 * x
            return Operations([x, constants, multipliers], ca.densify(ca.vertcat(gradient, bodies, cost)))

    @cached_property
    def value_operations(self) -> Operations:
        """From ``(x, constants)`` to one vector: the bodies and the cost."""
        symbols = self._symbols
        with held_interrupts():
            return Operations([symbols.x, symbols.constants], ca.densify(ca.vertcat(symbols.bodies, symbols.cost)))

    def is_current(self, model: Any) -> bool:
        """Whether ``model`` still has the structure that was translated."""
        fingerprint = read_model(model).fingerprint()
        return (
            len(fingerprint) == len(self._fingerprint)
            and all(old is new for old, new in zip(self._fingerprint, fingerprint, strict=True))
            and all(component.expr is content for component, content in self._translator.named_expressions)
            and all(not variable.fixed and variable.is_continuous() for variable in self.variables)
            and all(is_fixed(symbol.node) for symbol in self._translator.parameters)
        )

    def constants(self) -> Array:
        """The penalties, at 0; the bounds of the sides; and the present values of all that is fixed."""
        penalties = [0.0] * self.pair_count
        side_bounds = [number(side.bound) for side in self.sides]
        parameters = [number(symbol.node) for symbol in self._translator.parameters]
        return np.array(penalties + side_bounds + parameters)

    def variable_bounds(self) -> Bounds:
        """(columns,): the variables' present bounds, tightened so that no side of a pair can be negative."""
        unbounded_slacks = [(None, None)] * self._slack_count
        bounds = _numeric_bounds([variable.bounds for variable in self.variables] + unbounded_slacks)
        for side in self.sides:
            if side.sign > 0:
                bounds.lower[side.column] = max(bounds.lower[side.column], number(side.bound))
            else:
                bounds.upper[side.column] = min(bounds.upper[side.column], number(side.bound))
        return bounds

    def row_bounds(self) -> Bounds:
        """(rows,): the constraints' present bounds, and 0 for the equations of the pairs."""
        equations = [(0.0, 0.0)] * (self.row_count - len(self._relations))
        return _numeric_bounds([(relation.lower, relation.upper) for relation in self._relations] + equations)

    def values(self) -> Array:
        """(columns,): the model's present values, with 0 for any that is unset and for the slacks."""
        return np.array([variable.value or 0.0 for variable in self.variables] + [0.0] * self._slack_count, float)

    def load(self, x: Array) -> None:
        """Write ``x`` into the model's variables."""
        for variable, value in zip(self.variables, x.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)

    def with_slacks(self, x: Array, constants: Array) -> Array:
        """``x`` with each slack at the value of its expression, or at 1 or -1 where that is not finite."""
        slacks = np.nan_to_num(self._slack_values(x, constants), nan=1.0, posinf=1.0, neginf=-1.0)
        return np.concatenate([x[: len(self.variables)], slacks])

    @property
    def _slack_count(self) -> int:
        return self.column_count - len(self.variables)


def _hessian_in_time(function: Any, x: Any, deadline: float) -> Any:
    """The Hessian, or `OutOfTime` if it is expected to overrun the deadline.

    CasADi cannot be stopped once it has begun. It needs about one pass like the gradient's for each entry of the
    fullest row.
    """
    if deadline < math.inf:
        began = time.monotonic()
        gradient = ca.gradient(function, x)
        seconds_per_pass = time.monotonic() - began
        passes = np.diff(ca.jacobian_sparsity(gradient, x).colind()).max(initial=0)
        if time.monotonic() + passes * seconds_per_pass > deadline + _OVERRUN_SECONDS:
            raise OutOfTime
    hessian, _ = ca.hessian(function, x)
    return hessian


def _numeric_bounds(bounds: list[tuple[Any, Any]]) -> Bounds:
    """From Pyomo's ``(lower, upper)``, in which None is no bound."""
    return Bounds(
        lower=np.array([-np.inf if lower is None else number(lower) for lower, _ in bounds], dtype=float),
        upper=np.array([np.inf if upper is None else number(upper) for _, upper in bounds], dtype=float),
    )
