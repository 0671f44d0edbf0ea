"""Derive the complementarity system of a VI, a QVI or a generalised Nash game."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression, SumExpression
from pyomo.mpec import ComplementarityList, complements

from qvimodels.common.errors import InputError
from qvimodels.variational.translation.expression_graph import free_variables, gradient, substitute
from qvimodels.variational.translation.statement import infinite_part


@dataclass(eq=False)
class KktConstraint:
    """``body <= 0`` or ``body == 0``, with its multiplier. It has no body if it is off, or its limit is infinite.

    A penalised condition holds only approximately: its multiplier is ``max(0, alpha + rho * body)``,
    with ``softness = 1 / rho``. A softness of zero makes it exact.
    """

    body: Any
    equality: bool
    multiplier: Any
    alpha: Any = None
    softness: Any = None


class KktSystem:
    """Collects variables, their operator and their constraints, and writes the KKT rows into ``block``."""

    def __init__(self, block: Any) -> None:
        self.block = block
        block.multiplier = pyo.VarList()
        block.present = pyo.VarList()
        block.alpha = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        block.softness = pyo.Param(pyo.Any, mutable=True, within=pyo.NonNegativeReals)
        self.stand_ins = ComponentMap()
        self.price_unit = 1.0  # of the multipliers of shared constraints
        self.reset()

    def reset(self) -> None:
        """Forget the declarations. The multipliers stay, with their values, to be used again in order."""
        self.conditions: list[KktConstraint] = []
        self.rows = ComponentMap()  # the terms of each variable's stationarity row
        self._scales = ComponentMap()
        self._shared: list[KktConstraint] = []
        for name in "pairs", "equations":
            self.block.del_component(name)

    def present(self, variable: Any) -> Any:
        """A stand-in that equals ``variable`` at the solution, but is held fixed in differentiation."""
        stand_in = self.block.present.add()
        self.stand_ins[stand_in] = variable
        return stand_in

    def add_variables(self, variables: list[Any], operator: list[Any], scale: float = 1.0) -> None:
        """Give each variable its entry of the operator. ``scale`` multiplies these rows, and so the
        multipliers of the variables' own constraints, but not the prices of shared ones."""
        for variable, entry in zip(variables, operator, strict=True):
            self.rows[variable], self._scales[variable] = [_times(scale, entry)], scale

    def constrain(self, variables: list[Any], relation: Any, *, penalised: bool = False) -> list[KktConstraint]:
        """A constraint that binds only these variables: any other in it is taken as given."""
        conditions, own = self._conditions(relation, penalised), {id(variable) for variable in variables}
        for condition in conditions:
            self._charge(condition, own, shared=False)
        return conditions

    def share(self, relation: Any, *, penalised: bool = False) -> list[KktConstraint]:
        """A constraint that binds all the variables in it, at one price."""
        conditions = self._conditions(relation, penalised)
        self._shared += conditions
        return conditions

    def price(self, variable: Any, entry: Any) -> None:
        """Add to a variable's entry of the operator."""
        self.rows[variable].append(_times(self._scales[variable], entry))

    def write(self) -> list[tuple[Any, Any]]:
        """Write the system, once all is declared. Returns each variable with the row that it is paired with."""
        everyone = {id(variable) for variable in self.rows}
        for condition in self._shared:
            self._charge(condition, everyone, shared=True)
        pairs = [(variable, terms) for variable, terms in self.rows.items() if not variable.fixed]
        for each in self.conditions:
            if each.body is not None:
                soft = [] if each.softness is None else [each.softness * (each.multiplier - each.alpha)]
                pairs.append((each.multiplier, [-each.body, *soft]))
        # The last term keeps a constant row an expression, and its variable in the model.
        rows = [SumExpression([*terms, pyo.expr.MonomialTermExpression((0, variable))]) for variable, terms in pairs]
        if self.stand_ins:
            rows = substitute(rows, {id(stand_in): variable for stand_in, variable in self.stand_ins.items()})
        written = [(variable, row) for (variable, _), row in zip(pairs, rows, strict=True)]
        self.block.pairs, self.block.equations = ComplementarityList(), pyo.ConstraintList()
        for variable, row in written:
            self._pair(variable, row)
        return written

    def _pair(self, variable: Any, row: Any) -> None:
        if variable.has_lb() and variable.has_ub():
            self.block.pairs.add(complements(RangedExpression((variable.lower, variable, variable.upper), False), row))
        elif variable.has_lb():
            self.block.pairs.add(complements(variable >= variable.lower, row >= 0))
        elif variable.has_ub():
            self.block.pairs.add(complements(variable <= variable.upper, row <= 0))
        else:
            self.block.equations.add(row == 0)

    def _conditions(self, relation: Any, penalised: bool) -> list[KktConstraint]:
        first, multipliers = len(self.conditions), self.block.multiplier
        for body, equality in bodies(relation):
            index = len(self.conditions) + 1
            multiplier = multipliers[index] if index <= len(multipliers) else multipliers.add()
            multiplier.setlb(None if equality else 0)
            multiplier.set_value(0.0 if body is None else multiplier.value or 0.0, skip_validation=True)
            condition = KktConstraint(body, equality, multiplier)
            if penalised and body is not None:
                self.block.alpha[index] = self.block.softness[index] = 0.0
                condition.alpha, condition.softness = self.block.alpha[index], self.block.softness[index]
            self.conditions.append(condition)
        return self.conditions[first:]

    def _charge(self, condition: KktConstraint, bound: set[int], *, shared: bool) -> None:
        variables = [each for each in free_variables(condition.body) if id(each) in bound]
        for variable, slope in zip(variables, gradient(condition.body, variables), strict=True):
            self.rows[variable].append(
                _times(self._scales[variable] * self.price_unit if shared else 1.0, slope * condition.multiplier)
            )


def bodies(relation: Any) -> list[tuple[Any, bool]]:
    """A relation, or a Pyomo constraint, as bodies that are at most zero or (if flagged) equal to it."""
    if getattr(relation, "ctype", None) is pyo.Constraint:
        if relation.is_indexed():
            return [each for part in relation.values() for each in bodies(part)]
        return [(body if _is_active(relation) else None, equality) for body, equality in bodies(relation.expr)]
    if isinstance(relation, EqualityExpression):
        return [(relation.args[0] - relation.args[1], True)]
    if isinstance(relation, InequalityExpression | RangedExpression):
        sides = [
            each
            for each in zip(relation.args, relation.args[1:], strict=False)
            if all(side is not None for side in each)
        ]
        return [(None if infinite_part(left - right) < 0 else left - right, False) for left, right in sides]
    raise InputError(f"a constraint must be a Pyomo relation, such as x + y <= 1, but is {relation!r}.")


def _is_active(component: Any) -> bool:
    return component is None or (component.active and _is_active(component.parent_block()))


def _times(scale: float, expression: Any) -> Any:
    return expression if scale == 1 else scale * expression
