"""Derive the complementarity system of a VI, a QVI or a generalised Nash game."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    identify_variables,
    replace_expressions,
)
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.mpec import ComplementarityList, complements

from qvimodels.common.errors import InputError


@dataclass(eq=False)
class Condition:
    """``body <= 0`` or ``body == 0``, with its multiplier.

    A penalised condition holds only approximately: its multiplier is ``max(0, alpha + rho * body)``,
    with ``softness = 1 / rho``. A softness of zero makes it exact.
    """

    body: Any
    equality: bool
    multiplier: Any
    alpha: Any = None
    softness: Any = None


class System:
    """Collects variables, their operator and their constraints, and writes the KKT rows into ``block``."""

    def __init__(self, block: Any) -> None:
        self.block = block
        block.multiplier = pyo.VarList()
        block.present = pyo.VarList()
        block.alpha = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        block.softness = pyo.Param(pyo.Any, mutable=True, within=pyo.NonNegativeReals)
        self.conditions: list[Condition] = []
        self.rows = ComponentMap()  # each variable's stationarity row
        self._scales = ComponentMap()
        self._stand_ins: dict[int, Any] = {}
        self._shared: list[Condition] = []

    def present(self, variable: Any) -> Any:
        """A stand-in that equals ``variable`` at the solution, but is held fixed in differentiation."""
        stand_in = self.block.present.add()
        self._stand_ins[id(stand_in)] = variable
        return stand_in

    def add_variables(self, variables: list[Any], operator: list[Any], scale: float = 1.0) -> None:
        """Give each variable its entry of the operator. ``scale`` multiplies these rows, and so the
        multipliers of the variables' own constraints, but not the prices of shared ones."""
        for variable, entry in zip(variables, operator, strict=True):
            if variable in self.rows:
                raise InputError(f"variable {variable.name} is declared twice.")
            self.rows[variable], self._scales[variable] = _times(scale, entry), scale

    def constrain(self, variables: list[Any], relation: Any, *, penalised: bool = False) -> list[Condition]:
        """A constraint that binds only these variables: any other in it is taken as given."""
        conditions = self._conditions(relation, penalised)
        own = ComponentSet(variables)
        for condition in conditions:
            self._charge(condition, own, shared=False)
        return conditions

    def share(self, relation: Any, *, penalised: bool = False) -> list[Condition]:
        """A constraint that binds all the variables in it, at one price."""
        conditions = self._conditions(relation, penalised)
        self._shared += conditions
        return conditions

    def price(self, variable: Any, entry: Any) -> None:
        """Add to a variable's entry of the operator."""
        self.rows[variable] += _times(self._scales[variable], entry)

    def write(self) -> list[tuple[Any, Any]]:
        """Write the system, once all is declared. Returns each variable with the row that it is paired with."""
        for condition in self._shared:
            self._charge(condition, self.rows, shared=True)
        pairs = list(self.rows.items())
        for condition in self.conditions:
            row = -condition.body
            if condition.softness is not None:
                row += condition.softness * (condition.multiplier - condition.alpha)
            pairs.append((condition.multiplier, row))
        if self._stand_ins:
            pairs = [(variable, replace_expressions(row, self._stand_ins)) for variable, row in pairs]
        pairs = [(variable, row) for variable, row in pairs if not variable.fixed]
        self.block.pairs, self.block.equations = ComplementarityList(), pyo.ConstraintList()
        for variable, row in pairs:
            self._pair(variable, row)
        return pairs

    def _pair(self, variable: Any, row: Any) -> None:
        if not is_potentially_variable(row):
            row = pyo.expr.SumExpression([row, pyo.expr.MonomialTermExpression((0, variable))])
        if variable.has_lb() and variable.has_ub():
            self.block.pairs.add(complements(pyo.inequality(variable.lower, variable, variable.upper), row))
        elif variable.has_lb():
            self.block.pairs.add(complements(variable >= variable.lower, row >= 0))
        elif variable.has_ub():
            self.block.pairs.add(complements(variable <= variable.upper, row <= 0))
        else:
            self.block.equations.add(row == 0)

    def _conditions(self, relation: Any, penalised: bool) -> list[Condition]:
        conditions = []
        for body, equality in bodies(relation):
            multiplier = self.block.multiplier.add()
            multiplier.setlb(None if equality else 0)
            multiplier.set_value(0.0)
            condition = Condition(body, equality, multiplier)
            if penalised:
                index = multiplier.index()
                self.block.alpha[index] = self.block.softness[index] = 0.0
                condition.alpha, condition.softness = self.block.alpha[index], self.block.softness[index]
            conditions.append(condition)
        self.conditions += conditions
        return conditions

    def _charge(self, condition: Condition, bound: Any, *, shared: bool) -> None:
        variables = [each for each in identify_variables(condition.body, include_fixed=False) if each in bound]
        for variable, slope in zip(variables, gradient(condition.body, variables), strict=True):
            self.rows[variable] += _times(self._scales[variable] if shared else 1.0, slope * condition.multiplier)


def gradient(expression: Any, variables: list[Any]) -> list[Any]:
    if not variables or not is_potentially_variable(expression):
        return [0.0] * len(variables)
    try:
        return list(differentiate(expression, wrt_list=variables, mode=Modes.reverse_symbolic))
    except DifferentiationException as error:
        raise InputError(f"cannot differentiate {expression}: {error}") from error


def bodies(relation: Any) -> Iterable[tuple[Any, bool]]:
    """A relation, or a Pyomo constraint, as bodies that are at most zero or (if flagged) equal to it."""
    if getattr(relation, "ctype", None) is pyo.Constraint:
        parts = relation.values() if relation.is_indexed() else [relation]
        return [each for part in parts for each in bodies(part.expr)]
    if isinstance(relation, EqualityExpression | InequalityExpression):
        return [(relation.args[0] - relation.args[1], isinstance(relation, EqualityExpression))]
    if isinstance(relation, RangedExpression):
        lower, body, upper = relation.args
        sides = [(lower, body), (body, upper)]
        return [(left - right, False) for left, right in sides if left is not None and right is not None]
    raise InputError(f"a constraint must be a Pyomo relation, such as x + y <= 1, but is {relation!r}.")


def _times(scale: float, expression: Any) -> Any:
    return expression if scale == 1 else scale * expression
