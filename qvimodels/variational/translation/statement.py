"""The objective, the rows and the complementarity conditions of a Pyomo model, read off without changing it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData

from qvimodels.common.errors import InputError

MINIMISE = 1.0
MAXIMISE = -1.0
_DATA_COMPONENTS = {"Param", "Set", "SetOf", "RangeSet", "ContinuousSet", "Suffix", "BuildAction", "BuildCheck", "Port"}
_MODEL_COMPONENTS = {"Block", "Var", "Constraint", "Objective", "Expression", "Complementarity", "ExternalFunction"}
_SUPPORTED_COMPONENTS = _DATA_COMPONENTS | _MODEL_COMPONENTS


class BoundedBody(NamedTuple):
    """``lower <= body <= upper``, in Pyomo expressions or numbers. None is no bound."""

    lower: Any
    body: Any
    upper: Any

    @property
    def bound_count(self) -> int:
        return (self.lower is not None) + (self.upper is not None)


_ALWAYS_TRUE = BoundedBody(None, 0.0, None)


class StatedObjective(NamedTuple):
    source: Any
    expression: Any
    sense: float  # MINIMISE or MAXIMISE


class StatedRow(NamedTuple):
    source: Any
    relation: BoundedBody


class StatedPair(NamedTuple):
    source: Any
    sides: tuple[Any, Any]  # the arguments of `complements`


class ModelStatement(NamedTuple):
    """Each part has its ``source``: the component that it is from, which an error names."""

    objective: StatedObjective | None = None
    rows: Sequence[StatedRow] = ()
    pairs: Sequence[StatedPair] = ()
    unknowns: set[int] | None = None  # the ids of the variables to solve for, if not all

    def fingerprint(self) -> list[Any]:
        """Objects that stay the very same for as long as the model's structure does."""
        objects = []
        if self.objective:
            objects += [self.objective.source, self.objective.expression, self.objective.sense == MINIMISE]
        for row in self.rows:
            objects += [row.source, row.source.expr, row.relation is _ALWAYS_TRUE]
        for pair in self.pairs:
            objects += [pair.source, pair.sides]
        return objects


def read_model(model: Any) -> ModelStatement:
    """The active parts of ``model`` and of its active blocks."""
    objectives = []
    rows = []
    pairs = []
    for block in _supported_blocks(model):
        if _is_transformed_pair(block):
            pairs.append(StatedPair(block, block._args))
            continue
        objectives += _active(block, pyo.Objective)
        rows += [_read_row(constraint) for constraint in _active(block, pyo.Constraint)]
        pairs += [StatedPair(each, each._args) for each in _active(block, Complementarity) if hasattr(each, "_args")]
    return ModelStatement(_read_objective(objectives), rows, pairs)


def number(value: Any) -> float:
    """The present value of a number, a parameter or a fixed expression."""
    found = value if type(value) in (int, float) else pyo.value(value, exception=False)
    if found is None:
        raise InputError(f"{value} is fixed or a parameter, but has no value.")
    return float(found)


def infinite_part(expression: Any) -> float:
    """The infinity that an expression adds, as ``x - inf`` does; else 0, or NaN if it adds both."""
    total = 0.0
    pending = [(expression, 1.0)]
    seen = set()
    while pending:
        node, sign = pending.pop()
        if not is_potentially_variable(node):
            value = sign * number(node)
            if math.isinf(value):
                total += value
        elif node.is_expression_type() and (id(node), sign) not in seen:
            seen.add((id(node), sign))
            pending += [(operand, sign * factor) for operand, factor in _signed_summands(node)]
    return total


def _signed_summands(node: Any) -> list[tuple[Any, float]]:
    """The operands in which a node is linear, each with the sign of its coefficient."""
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


def _read_objective(objectives: list[Any]) -> StatedObjective | None:
    if not objectives:
        return None
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise InputError(f"the model has several active objectives ({names}); deactivate all but one.")
    (objective,) = objectives
    return StatedObjective(objective, objective.expr, MAXIMISE if objective.sense == pyo.maximize else MINIMISE)


def _read_row(constraint: Any) -> StatedRow:
    if _is_half_of_a_pair(constraint):
        raise InputError(f"constraint {constraint.name} is marked as half of a pair. Use a Complementarity.")
    relation = BoundedBody(*constraint.to_bounded_expression())
    infinity = infinite_part(relation.body)
    if (infinity < 0 and relation.lower is None) or (infinity > 0 and relation.upper is None):
        relation = _ALWAYS_TRUE
    return StatedRow(constraint, relation)


def _supported_blocks(model: Any) -> Iterator[Any]:
    for block in model.block_data_objects(active=True, descend_into=pyo.Block):
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype.__name__ not in _SUPPORTED_COMPONENTS:
                raise InputError(
                    f"component {component.name} is a {component.ctype.__name__}, which is not supported. "
                    "Transform it or deactivate it."
                )
        yield block


def _active(block: Any, kind: type) -> list[Any]:
    return list(block.component_data_objects(kind, active=True, descend_into=False))


def _is_half_of_a_pair(constraint: Any) -> bool:
    """Whether it has the mark that Pyomo's ``mpec`` transformations leave."""
    return hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type")


def _is_transformed_pair(block: Any) -> bool:
    """``mpec.nl`` and ``mpec.standard_form`` leave a plain block, whose rows say nothing of the pair."""
    return isinstance(block, ComplementarityData) and block.component("c") is not None and _is_half_of_a_pair(block.c)
