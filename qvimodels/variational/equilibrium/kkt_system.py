"""The KKT system of a VI, a QVI or a generalised Nash game, written as Pyomo complementarity conditions.

For the operator ``F`` and the constraints ``g_i(x) <= 0``, it is::

    lower <= x_j <= upper   perp   F_j(x) + sum_i multiplier_i dg_i/dx_j        stationarity
    0 <= multiplier_i       perp   -g_i(x) >= 0                                 complementary slackness

The sum is over the constraints that bind ``x_j``: those of its own player, and the shared ones. An equation
``g_i(x) = 0`` has a free multiplier.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression, SumExpression
from pyomo.mpec import ComplementarityList, complements

from qvimodels.common.errors import InputError
from qvimodels.variational.translation.expression_graph import free_variables, gradient, substitute
from qvimodels.variational.translation.statement import infinite_part


class StandardForm(NamedTuple):
    """``body <= 0`` or ``body == 0``. The body is None if the constraint is switched off, or its limit is infinite."""

    body: Any
    equality: bool


class KktRow(NamedTuple):
    """An expression, and the variable or multiplier that it is complementary to."""

    variable: Any
    expression: Any


@dataclass(eq=False)
class KktConstraint:
    """A constraint in `StandardForm`, with its multiplier.

    A penalised one also has the Pyomo parameters ``alpha`` and ``softness = 1 / rho``. Its row is
    ``-body + softness * (multiplier - alpha)``, so that ``multiplier = max(0, alpha + rho * body)``, Eq. (53). It then
    holds only approximately. A softness of zero makes it exact.
    """

    body: Any
    equality: bool
    multiplier: Any
    alpha: Any = None
    softness: Any = None


class KktSystem:
    """Collects variables, their operator and their constraints, and writes the KKT rows into ``block``.

    Attributes
    ----------
    constraints : list of KktConstraint
        In the order of their declaration.
    stand_ins : ComponentMap
        From each result of `present` to its variable.
    price_unit : float
        The price of a shared constraint is its multiplier times this.
    """

    def __init__(self, block: Any) -> None:
        block.multiplier = pyo.VarList()
        block.present = pyo.VarList()
        block.alpha = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
        block.softness = pyo.Param(pyo.Any, mutable=True, within=pyo.NonNegativeReals)
        self.block = block
        self.stand_ins = ComponentMap()
        self.price_unit = 1.0
        self.reset()

    def reset(self) -> None:
        """Forget the declarations. The multipliers stay, with their values, to be used again in order."""
        self.constraints: list[KktConstraint] = []
        self._shared: list[KktConstraint] = []
        self._stationarity_terms = ComponentMap()
        self._row_scales = ComponentMap()
        self.block.del_component("pairs")
        self.block.del_component("equations")

    def present(self, variable: Any) -> Any:
        """A stand-in that equals ``variable`` at the solution, but is held fixed in differentiation."""
        stand_in = self.block.present.add()
        self.stand_ins[stand_in] = variable
        return stand_in

    def add_variables(self, variables: list[Any], operator: list[Any], row_scale: float = 1.0) -> None:
        """Give each variable its entry of the operator.

        ``row_scale`` multiplies their stationarity rows, and so the multipliers of their own constraints, but not the
        prices of shared ones.
        """
        for variable, entry in zip(variables, operator, strict=True):
            self._stationarity_terms[variable] = [_times(row_scale, entry)]
            self._row_scales[variable] = row_scale

    def add_to_operator(self, variable: Any, term: Any) -> None:
        self._stationarity_terms[variable].append(_times(self._row_scales[variable], term))

    def constrain(self, variables: list[Any], relation: Any, *, penalised: bool = False) -> list[KktConstraint]:
        """A constraint that binds only these variables: any other in it is taken as given."""
        constraints = self._new_constraints(relation, penalised=penalised)
        own = {id(variable) for variable in variables}
        for constraint in constraints:
            for variable, term in _multiplier_terms(constraint, own):
                self._stationarity_terms[variable].append(term)
        return constraints

    def share(self, relation: Any, *, penalised: bool = False) -> list[KktConstraint]:
        """A constraint that binds all the variables in it, at one price."""
        constraints = self._new_constraints(relation, penalised=penalised)
        self._shared += constraints
        return constraints

    def write(self) -> list[KktRow]:
        """Write the system into ``block.pairs`` and ``block.equations``, once all is declared."""
        self._add_shared_prices()
        rows = self._without_stand_ins(self._stationarity_rows() + self._slackness_rows())
        self.block.pairs = ComplementarityList()
        self.block.equations = pyo.ConstraintList()
        for row in rows:
            self._write_row(row)
        return rows

    def _add_shared_prices(self) -> None:
        everyone = {id(variable) for variable in self._stationarity_terms}
        for constraint in self._shared:
            for variable, term in _multiplier_terms(constraint, everyone):
                self._stationarity_terms[variable].append(_times(self._row_scales[variable] * self.price_unit, term))

    def _stationarity_rows(self) -> list[KktRow]:
        return [_row(variable, terms) for variable, terms in self._stationarity_terms.items() if not variable.fixed]

    def _slackness_rows(self) -> list[KktRow]:
        rows = []
        for constraint in self.constraints:
            if constraint.body is None:
                continue
            terms = [-constraint.body]
            if constraint.softness is not None:
                terms.append(constraint.softness * (constraint.multiplier - constraint.alpha))
            rows.append(_row(constraint.multiplier, terms))
        return rows

    def _without_stand_ins(self, rows: list[KktRow]) -> list[KktRow]:
        if not self.stand_ins:
            return rows
        replacements = {id(stand_in): variable for stand_in, variable in self.stand_ins.items()}
        expressions = substitute([row.expression for row in rows], replacements)
        return [KktRow(row.variable, expression) for row, expression in zip(rows, expressions, strict=True)]

    def _write_row(self, row: KktRow) -> None:
        variable, expression = row
        if variable.has_lb() and variable.has_ub():
            within_bounds = RangedExpression((variable.lower, variable, variable.upper), strict=False)
            self.block.pairs.add(complements(within_bounds, expression))
        elif variable.has_lb():
            self.block.pairs.add(complements(variable >= variable.lower, expression >= 0))
        elif variable.has_ub():
            self.block.pairs.add(complements(variable <= variable.upper, expression <= 0))
        else:
            self.block.equations.add(expression == 0)

    def _new_constraints(self, relation: Any, *, penalised: bool) -> list[KktConstraint]:
        return [self._new_constraint(form, penalised=penalised) for form in standard_forms(relation)]

    def _new_constraint(self, form: StandardForm, *, penalised: bool) -> KktConstraint:
        block = self.block
        index = len(self.constraints) + 1  # Pyomo's lists count from 1.
        multiplier = block.multiplier[index] if index <= len(block.multiplier) else block.multiplier.add()
        multiplier.setlb(None if form.equality else 0)
        if form.body is None or not multiplier.value:
            multiplier.set_value(0.0)
        constraint = KktConstraint(form.body, form.equality, multiplier)
        if penalised and form.body is not None:
            block.alpha[index] = 0.0
            block.softness[index] = 0.0
            constraint.alpha = block.alpha[index]
            constraint.softness = block.softness[index]
        self.constraints.append(constraint)
        return constraint


def standard_forms(relation: Any) -> list[StandardForm]:
    """Those of a relation or a Pyomo constraint: two for a range, and some for each entry of an indexed one."""
    if getattr(relation, "ctype", None) is pyo.Constraint:
        if relation.is_indexed():
            return [form for entry in relation.values() for form in standard_forms(entry)]
        forms = standard_forms(relation.expr)
        return forms if _is_active(relation) else [form._replace(body=None) for form in forms]
    if isinstance(relation, EqualityExpression):
        left, right = relation.args
        return [StandardForm(left - right, equality=True)]
    if isinstance(relation, InequalityExpression | RangedExpression):
        bodies = [left - right for left, right in pairwise(relation.args) if left is not None and right is not None]
        return [StandardForm(None if infinite_part(body) < 0 else body, equality=False) for body in bodies]
    raise InputError(f"a constraint must be a Pyomo relation, such as x + y <= 1, but is {relation!r}.")


def _multiplier_terms(constraint: KktConstraint, bound_ids: set[int]) -> list[tuple[Any, Any]]:
    """Each of these variables that is in the constraint, with ``multiplier * d body / d variable``."""
    variables = [variable for variable in free_variables(constraint.body) if id(variable) in bound_ids]
    terms = [derivative * constraint.multiplier for derivative in gradient(constraint.body, variables)]
    return list(zip(variables, terms, strict=True))


def _row(variable: Any, terms: list[Any]) -> KktRow:
    # The last term keeps a constant row an expression, and its variable in the model.
    return KktRow(variable, SumExpression([*terms, pyo.expr.MonomialTermExpression((0, variable))]))


def _is_active(component: Any) -> bool:
    return component is None or (component.active and _is_active(component.parent_block()))


def _times(scale: float, expression: Any) -> Any:
    return expression if scale == 1 else scale * expression
