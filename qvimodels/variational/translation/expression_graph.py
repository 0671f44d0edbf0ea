"""Pyomo expressions as graphs. Pyomo's own walkers treat them as trees, and so take exponential time where
a subexpression is used again and again."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe

from qvimodels.common.errors import InputError

# The derivative of each function that is supported, from its argument x and its value y.
SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log10": lambda x, y: 1 / (math.log(10) * x),
    "sqrt": lambda x, y: 0.5 / y,
    "sin": lambda x, y: pyo.cos(x),
    "cos": lambda x, y: -pyo.sin(x),
    "tan": lambda x, y: 1 + y**2,
    "asin": lambda x, y: (1 - x**2) ** -0.5,
    "acos": lambda x, y: -((1 - x**2) ** -0.5),
    "atan": lambda x, y: 1 / (1 + x**2),
    "sinh": lambda x, y: pyo.cosh(x),
    "cosh": lambda x, y: pyo.sinh(x),
    "tanh": lambda x, y: pyo.cosh(x) ** -2,
    "asinh": lambda x, y: (x**2 + 1) ** -0.5,
    "acosh": lambda x, y: (x**2 - 1) ** -0.5,
    "atanh": lambda x, y: 1 / (1 - x**2),
}


def is_branch(node: Any) -> bool:
    """Whether a node is an operation that may hold variables."""
    return type(node) not in native_types and node.is_expression_type() and node.is_potentially_variable()


def operands_first(roots: Iterable[Any], seen: dict[int, Any]) -> Iterator[Any]:
    """Each node that is not yet in ``seen``, after its operands. Plain numbers are left out."""
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif type(node) not in native_types and id(node) not in seen:
            seen[id(node)] = node  # Holding the node keeps its id from being reused.
            if is_branch(node):
                stack.append((node, True))
                stack += [(operand, False) for operand in reversed(node.args)]
            else:
                yield node


def free_variables(expression: Any) -> list[Any]:
    return [node for node in operands_first([expression], {}) if node.is_variable_type() and not node.fixed]


def substitute(expressions: list[Any], replacements: Mapping[int, Any]) -> list[Any]:
    """The expressions with the nodes of these ids replaced."""
    new = dict(replacements)
    for node in operands_first(expressions, {}):
        if is_branch(node) and any(id(operand) in new for operand in node.args):
            operands = tuple(new.get(id(operand), operand) for operand in node.args)
            new[id(node)] = (
                operands[0] if node.is_named_expression_type() else node.create_node_with_local_data(operands)
            )
    return [new.get(id(expression), expression) for expression in expressions]


def gradient(expression: Any, variables: list[Any]) -> list[Any]:
    """The derivatives as Pyomo expressions, by one reverse pass."""
    moving, order = {id(variable) for variable in variables}, []
    for node in operands_first([expression], {}):
        if is_branch(node) and any(id(operand) in moving for operand in node.args):
            moving.add(id(node))
            order.append(node)
    terms: dict[int, list[Any]] = {id(expression): [1.0]}

    def total(node: Any) -> Any:
        parts = terms.get(id(node), [0.0])
        return parts[0] if len(parts) == 1 else _sum(parts)

    for node in reversed(order):
        outer = total(node)
        for place, operand in enumerate(node.args):
            if id(operand) in moving:
                terms.setdefault(id(operand), []).append(_chain(node, place, outer))
    return [total(variable) for variable in variables]


def _sum(parts: list[Any]) -> Any:
    # Adding with + would copy the terms of a sum that is used twice, and double them at every level.
    return pe.SumExpression(parts) if any(map(pe.numvalue.is_potentially_variable, parts)) else sum(parts)


def _chain(node: Any, place: int, outer: Any) -> Any:
    """``outer`` times the derivative of a node in one of its operands."""
    if isinstance(node, pe.SumExpression) or node.is_named_expression_type():
        return outer
    if isinstance(node, pe.ProductExpression):
        return outer * node.args[1 - place]
    if isinstance(node, pe.NegationExpression):
        return -outer
    if isinstance(node, pe.DivisionExpression):
        return outer / node.args[1] if place == 0 else -outer * node / node.args[1]
    if isinstance(node, pe.PowExpression):
        base, power = node.args
        if place == 0:
            return outer * power * base ** (power - 1)
        return 0.0 if not free_variables(base) and pyo.value(base) == 0 else outer * node * pyo.log(base)
    if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in SLOPES:
        return outer * SLOPES[node.getname()](node.args[0], node)
    raise InputError(f"cannot differentiate {describe(node)}: it is not smooth.")


def describe(node: Any) -> str:
    name = "a condition" if isinstance(node, pe.RelationalExpression) else repr(node.getname())
    return f"{name} ({type(node).__name__})"
