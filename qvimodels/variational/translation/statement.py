"""What a Pyomo model asks for, read off without changing it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import (
    DivisionExpression,
    EqualityExpression,
    InequalityExpression,
    NegationExpression,
    ProductExpression,
    RangedExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData

from qvimodels.common.errors import InputError

_SUPPORTED = {
    "Block", "Var", "Param", "Set", "SetOf", "RangeSet", "ContinuousSet", "Constraint", "Objective",
    "Expression", "Suffix", "Complementarity", "BuildAction", "BuildCheck", "Port", "ExternalFunction",
}  # fmt: skip
Bounded = tuple[Any, Any, Any]  # lower, body, upper
_NO_LIMIT: Bounded = None, 0.0, None


class ModelStatement(NamedTuple):
    """Each part comes with the component that it is from."""

    objective: tuple[Any, Any, float] | None  # the last is 1 to minimise, and -1 to maximise
    rows: list[tuple[Any, Bounded]]
    pairs: list[tuple[Any, Any]]
    chosen: set[int] | None = None  # the ids of the variables to solve for, if not all

    def fingerprint(self) -> list[Any]:
        """Objects that stay the very same for as long as the structure does."""
        objective = [self.objective[0], self.objective[1], self.objective[2] > 0] if self.objective else []
        rows = [each for source, row in self.rows for each in (source, source.expr, row is _NO_LIMIT)]
        return [*objective, *rows, *(each for pair in self.pairs for each in pair)]


def read_model(model: Any) -> ModelStatement:
    objectives: list[Any] = []
    statement = ModelStatement(None, [], [])
    for block in _blocks(model):
        if isinstance(block, ComplementarityData) and _stands_for_a_pair(block):
            statement.pairs.append((block, block._args))
            continue
        objectives += block.component_data_objects(pyo.Objective, active=True, descend_into=False)
        for constraint in block.component_data_objects(pyo.Constraint, active=True, descend_into=False):
            if _is_marked(constraint):
                raise InputError(f"constraint {constraint.name} is marked as half of a pair. Use a Complementarity.")
            statement.rows.append((constraint, _row(constraint)))
        conditions = block.component_data_objects(Complementarity, active=True, descend_into=False)
        statement.pairs.extend((each, each._args) for each in conditions if hasattr(each, "_args"))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise InputError(f"the model has several active objectives ({names}); deactivate all but one.")
    for each in objectives:
        return statement._replace(objective=(each, each.expr, -1.0 if each.sense == pyo.maximize else 1.0))
    return statement


def _row(constraint: Any) -> Bounded:
    lower, body, upper = row = constraint.to_bounded_expression()
    infinite = infinite_part(body)
    return _NO_LIMIT if (infinite < 0 and lower is None) or (infinite > 0 and upper is None) else row


def infinite_part(expression: Any) -> float:
    """The infinity that an expression adds, as ``x - inf`` does; else 0, or NaN if it adds both."""
    total, pending, seen = 0.0, [(expression, 1.0)], set()
    while pending:
        node, sign = pending.pop()
        if not is_potentially_variable(node):
            value = sign * number(node)
            total += value if math.isinf(value) else 0.0
        elif node.is_expression_type() and (id(node), sign) not in seen:
            seen.add((id(node), sign))
            pending += [(operand, sign * factor) for operand, factor in _summands(node)]
    return total


def _summands(node: Any) -> list[tuple[Any, float]]:
    if isinstance(node, SumExpression) or node.is_named_expression_type():
        return [(operand, 1.0) for operand in node.args if operand is not None]
    if isinstance(node, NegationExpression):
        return [(node.args[0], -1.0)]
    if isinstance(node, ProductExpression | DivisionExpression):
        first, second = node.args
        if not is_potentially_variable(second):
            return [(first, math.copysign(1.0, number(second)))]
        if isinstance(node, ProductExpression) and not is_potentially_variable(first):
            return [(second, math.copysign(1.0, number(first)))]
    return []


def _blocks(model: Any) -> Iterator[Any]:
    for block in model.block_data_objects(active=True, descend_into=pyo.Block):
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype.__name__ not in _SUPPORTED:
                raise InputError(
                    f"component {component.name} is a {component.ctype.__name__}, which is not supported. "
                    "Transform it or deactivate it."
                )
        yield block


def _is_marked(constraint: Any) -> bool:
    return hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type")


def _stands_for_a_pair(block: Any) -> bool:
    """``mpec.nl`` and ``mpec.standard_form`` leave a plain block, whose rows say nothing of the pair."""
    return block.component("c") is not None and _is_marked(block.c)


def bounded(side: Any, condition: Any) -> Bounded:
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
        return bounded(side[0] == side[1], condition)
    if not all(bound is None or is_fixed(bound) for bound in side[::2]):
        raise InputError(f"complementarity {condition.name} has a range whose bounds are not fixed.")
    lower, upper = (None if bound is None or math.isinf(number(bound)) else bound for bound in side[::2])
    return lower, side[1], upper


def number(value: Any) -> float:
    found = value if type(value) in (int, float) else pyo.value(value, exception=False)
    if found is None:
        raise InputError(f"{value} is fixed or a parameter, but has no value.")
    return float(found)
