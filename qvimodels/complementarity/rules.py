"""A link's general utility and rules, and the shared rules, as Pyomo variables, expressions and relations."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from qvimodels.common.validation import Array
from qvimodels.complementarity.atoms import in_pyomo, objects
from qvimodels.complementarity.smoothing import SmoothedRules
from qvimodels.expressions.rules import RuleSet
from qvimodels.expressions.trees import Leaves


class PyomoRules(NamedTuple):
    variables: list[Any]  # the rules' own, scaled
    rules: list[tuple[Any, Array]]  # an array of relations, and what it was divided by. None always holds
    goals: list[Any]


def translate(model: Any, source: RuleSet, goals: list[Any], probes: list[Leaves], leaves: Leaves) -> PyomoRules:
    """``probes`` are typical values of the leaves, and ``leaves`` their Pyomo forms."""
    smooth = SmoothedRules(source, goals)
    sizes, variables = smooth.sizes(probes), []
    leaves = {key: objects(value) for key, value in leaves.items()}
    if model.component("extra") is None:
        model.extra = pyo.VarList()
    for extra in smooth.extras:
        entries = np.empty(extra.shape, dtype=object)
        for index in np.ndindex(extra.shape):
            variables.append(variable := model.extra.add())
            variable.bounds = (0 if extra.is_nonneg() else None, 0 if extra.is_nonpos() else None)
            variable.set_value(-0.3 if extra.is_nonpos() else 0.3)
            entries[index] = float(sizes.typical[id(extra)][index]) * variable
        leaves[id(extra)] = entries
    rules = []
    for rule, size in zip(smooth.rules, sizes.rules, strict=True):
        left, right = (np.broadcast_to(in_pyomo(side, leaves), size.shape) for side in (rule.left, rule.right))
        relations = np.full(size.shape, None, dtype=object)
        for index in np.ndindex(size.shape):
            excess = (left[index] - right[index]) / float(size[index])
            if is_potentially_variable(excess):
                relations[index] = excess == 0 if rule.equality else excess <= 0
        rules.append((relations, size))
    return PyomoRules(variables, rules, [in_pyomo(goal, leaves).item() for goal in smooth.goals])
