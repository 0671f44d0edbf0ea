"""`Custom` rules as constraints of a scaled `LinkProgram`."""

from typing import Any

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.program import LinkProgram
from qvimodels.game.rules import LinkRules, atom_name, evaluate, finite_floor, fold


def add_rules(program: LinkProgram, rules: LinkRules, others: Array, floor: Array) -> list[Array]:
    """Add the rules to a loaded rate problem, as ``custom0``, ... Returns the size that each was divided by."""
    total = program.unit * program.form.size
    power = program.unit * program.y
    if len(program.usable) < len(floor):
        power = np.eye(len(floor))[:, program.usable] @ power
    leaves = rules.view.leaves(power, rules.bits * program.rate, others, finite_floor(floor, rules.budget))
    typical = rules.values(np.linspace(0.5, 1.5, len(floor)) * program.unit, others, floor)

    def combine(node: Any, arguments: list[Any]) -> Any:
        if not any(isinstance(argument, cp.Expression) for argument in arguments):
            return evaluate(node, arguments)
        arguments = [cp.Expression.cast_to_const(argument) for argument in arguments]
        degree = _degree(node)
        if degree is None:
            return node.copy(arguments)
        # A cone holds the constant 1 beside its argument, so the square of a microwatt would be lost in it.
        size = float(np.abs(fold(node.args[0], typical, evaluate)).max())
        size = size if 0 < size < np.inf else 1.0
        return size**degree * node.copy([arguments[0] / size, *arguments[1:]])

    sizes, constraints = rules.sizes(total, others, floor), {}
    for number, (rule, size) in enumerate(zip(rules.rules, sizes, strict=True)):
        left, right = (cp.Expression.cast_to_const(fold(side, leaves, combine)) for side in (rule.left, rule.right))
        excess = cp.multiply(1 / size, left - right)
        constraints[f"custom{number}"] = excess == 0 if rule.equality else excess <= 0
    program.extend(constraints)
    return sizes


def _degree(node: Any) -> float | None:
    """The degree to which an atom is homogeneous in its first argument, if it is."""
    if atom_name(node) == "power":
        return float(node.p.value)
    return {"quad_over_lin": 2.0, "quadform": 2.0, "pnorm": 1.0, "geomean": 1.0}.get(atom_name(node))
