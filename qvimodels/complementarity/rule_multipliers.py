"""General rules in a KKT system, and their multipliers in the rules' own units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.complementarity.rules import PyomoRules
from qvimodels.expressions.rule_set import RuleSet
from qvimodels.variational.equilibrium.kkt_system import KktConstraint


class RuleMultipliers:
    """Gives each entry of each rule a multiplier, through ``declare``: `KktSystem.constrain` or `KktSystem.share`."""

    def __init__(self, written: PyomoRules, declare: Callable[[Any], list[KktConstraint]]) -> None:
        self._rules = written.rules
        self._constraints = [
            {index: declare(relation)[0] for index, relation in rule.relations.items()} for rule in written.rules
        ]

    def values(self, source: RuleSet | None, unit: float) -> list[Array]:
        """``unit * multiplier / size`` for each rule of ``source``, in that rule's shape.

        The rules that smoothing added are left out.
        """
        if source is None:
            return []
        found = []
        for rule, constraints in zip(self._rules[: len(source.rules)], self._constraints, strict=False):
            values = np.zeros(rule.size.shape)
            for index, constraint in constraints.items():
                values[index] = unit * constraint.multiplier.value / rule.size[index]
            found.append(values)
        return found
