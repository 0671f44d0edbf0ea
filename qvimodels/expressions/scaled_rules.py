"""A set of rules as the constraints of a scaled CVXPY program."""

from typing import Any, NamedTuple

import cvxpy as cp

from qvimodels.expressions.conic import AUXILIARY_NAME
from qvimodels.expressions.rule_set import RuleSet
from qvimodels.expressions.rule_sizes import RuleSizes
from qvimodels.expressions.substitution import substitute
from qvimodels.expressions.trees import Leaves


class ScaledRules(NamedTuple):
    constraints: list[Any]  # one for each rule
    leaves: Leaves  # those that were given, and for each auxiliary variable its size times a new variable


def scaled_rules(rule_set: RuleSet, leaves: Leaves, sizes: RuleSizes, allowed: list[Any] | None = None) -> ScaledRules:
    """Each rule as ``(left - right) / size <= 0``, or ``== 0``.

    Parameters
    ----------
    leaves
        A CVXPY expression or an array for each given leaf.
    allowed
        For each rule, a number, an array or an expression to put in place of that 0. An equation then becomes
        ``|left - right| / size <= allowed``.
    """
    leaves = dict(leaves)
    for variable in rule_set.auxiliaries:
        scaled = cp.Variable(variable.shape, AUXILIARY_NAME, nonneg=variable.is_nonneg(), nonpos=variable.is_nonpos())
        leaves[id(variable)] = cp.multiply(sizes.typical[id(variable)], scaled)

    constraints = []
    for number, (rule, size) in enumerate(zip(rule_set.rules, sizes.rules, strict=True)):
        left = substitute(rule.left, leaves, sizes.typical)
        right = substitute(rule.right, leaves, sizes.typical)
        excess = cp.multiply(1 / size, left - right)
        if allowed is None:
            constraints.append(excess == 0 if rule.equality else excess <= 0)
        else:
            distance = cp.abs(excess) if rule.equality else excess
            constraints.append(distance <= allowed[number])
    return ScaledRules(constraints, leaves)
