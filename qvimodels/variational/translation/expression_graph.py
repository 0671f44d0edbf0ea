"""Walking, substituting in and differentiating Pyomo expressions, with each shared subexpression visited once.

Pyomo's own walkers treat an expression as a tree, and so take exponential time where a subexpression is used again
and again.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pe

from qvimodels.common.errors import InputError

# The derivative of each function that is supported, from its argument x and its value y.
DERIVATIVES: dict[str, Callable[[Any, Any], Any]] = {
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


def is_operation(node: Any) -> bool:
    """Whether a node is an operation that may hold variables."""
    return type(node) not in native_types and node.is_expression_type() and node.is_potentially_variable()


def operands_first(roots: Sequence[Any], seen: dict[int, Any]) -> Iterator[Any]:
    """Each node that is not yet in ``seen``, after its operands. Plain numbers are left out."""
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, operands_are_done = stack.pop()
        if operands_are_done:
            yield node
        elif type(node) not in native_types and id(node) not in seen:
            seen[id(node)] = node  # Holding the node keeps its id from being reused.
            if is_operation(node):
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
        if is_operation(node) and any(id(operand) in new for operand in node.args):
            operands = tuple(new.get(id(operand), operand) for operand in node.args)
            if node.is_named_expression_type():
                new[id(node)] = operands[0]
            else:
                new[id(node)] = node.create_node_with_local_data(operands)
    return [new.get(id(expression), expression) for expression in expressions]


def gradient(expression: Any, variables: list[Any]) -> list[Any]:
    """The derivative in each of the ``variables``, as a Pyomo expression, by reverse-mode differentiation."""
    dependent = {id(variable) for variable in variables}
    operations = []
    for node in operands_first([expression], {}):
        if is_operation(node) and any(id(operand) in dependent for operand in node.args):
            dependent.add(id(node))
            operations.append(node)

    # A node's adjoint is the derivative of the expression in that node. It has a term for each use of the node.
    adjoint_terms: dict[int, list[Any]] = {id(expression): [1.0]}
    for node in reversed(operations):
        adjoint = _sum(adjoint_terms.get(id(node), [0.0]))
        for position, operand in enumerate(node.args):
            if id(operand) in dependent:
                adjoint_terms.setdefault(id(operand), []).append(_chain_rule(node, position, adjoint))
    return [_sum(adjoint_terms.get(id(variable), [0.0])) for variable in variables]


def _sum(terms: list[Any]) -> Any:
    if len(terms) == 1:
        return terms[0]
    # Adding with + would copy the terms of a sum that is used twice, and double them at every level.
    return pe.SumExpression(terms) if any(map(pe.numvalue.is_potentially_variable, terms)) else sum(terms)


def _chain_rule(node: Any, position: int, adjoint: Any) -> Any:
    """``adjoint`` times the derivative of a node in its operand at ``position``."""
    if isinstance(node, pe.SumExpression) or node.is_named_expression_type():
        return adjoint
    if isinstance(node, pe.ProductExpression):
        return adjoint * node.args[1 - position]
    if isinstance(node, pe.NegationExpression):
        return -adjoint
    if isinstance(node, pe.DivisionExpression):
        _, denominator = node.args
        return adjoint / denominator if position == 0 else -adjoint * node / denominator
    if isinstance(node, pe.PowExpression):
        base, exponent = node.args
        if position == 0:
            return adjoint * exponent * base ** (exponent - 1)
        if not free_variables(base) and pyo.value(base) == 0:
            return 0.0  # The formula below would give 0 * log(0).
        return adjoint * node * pyo.log(base)
    if isinstance(node, pe.UnaryFunctionExpression) and node.getname() in DERIVATIVES:
        return adjoint * DERIVATIVES[node.getname()](node.args[0], node)
    raise InputError(f"cannot differentiate {describe(node)}: it is not smooth.")


def describe(node: Any) -> str:
    """A node as an error message names it."""
    name = "a condition" if isinstance(node, pe.RelationalExpression) else repr(node.getname())
    return f"{name} ({type(node).__name__})"
