"""A user's CVXPY utility and constraints, the *rules*, as Pyomo variables, expressions and relations."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from qvimodels.common.validation import Array
from qvimodels.complementarity.atoms import as_object_array, to_pyomo
from qvimodels.complementarity.smoothing import SmoothedRules
from qvimodels.expressions.rule_set import Rule, RuleSet
from qvimodels.expressions.trees import Leaves

_AUXILIARY_START = 0.3  # the initial value of a variable of the rules' own, relative to its typical size


class PyomoRule(NamedTuple):
    """``(left - right) / size <= 0``, or ``== 0``, entry by entry."""

    relations: dict[tuple[int, ...], Any]  # by the index of the entry. One without a variable is left out.
    size: Array


class PyomoRules(NamedTuple):
    variables: list[Any]  # the rules' own, scaled
    rules: list[PyomoRule]  # the user's in their order, and then those that smoothing added
    utility: Any = None
    denominator: Any = None  # if the link maximises utility / denominator

    @classmethod
    def empty(cls) -> "PyomoRules":
        return cls(variables=[], rules=[])

    def relations(self) -> list[Any]:
        return [relation for rule in self.rules for relation in rule.relations.values()]


def translate_rules(
    model: Any, source: RuleSet, *, leaves: Leaves, samples: list[Leaves], utility: Any = None, denominator: Any = None
) -> PyomoRules:
    """Smooth the rules, scale them, and write them in Pyomo. Their own variables are added to ``model.extra``.

    Parameters
    ----------
    leaves
        The Pyomo form of each quantity that the rules are given, such as the power.
    samples
        Typical values of those quantities, from which the sizes follow.
    utility, denominator : CVXPY expressions
        To be translated with the rules.
    """
    smoothed = SmoothedRules(source, utility=utility, denominator=denominator)
    sizes = smoothed.sizes(samples)
    leaves = {key: as_object_array(value) for key, value in leaves.items()}
    if model.component("extra") is None:
        model.extra = pyo.VarList()
    variables = []
    for auxiliary in smoothed.auxiliaries:
        entries = np.empty(auxiliary.shape, dtype=object)
        for index in np.ndindex(auxiliary.shape):
            variable = _new_variable(model, auxiliary)
            variables.append(variable)
            entries[index] = float(sizes.typical[id(auxiliary)][index]) * variable
        leaves[id(auxiliary)] = entries
    return PyomoRules(
        variables=variables,
        rules=[_translate_rule(rule, size, leaves) for rule, size in zip(smoothed.rules, sizes.rules, strict=True)],
        utility=_translate_scalar(smoothed.utility, leaves),
        denominator=_translate_scalar(smoothed.denominator, leaves),
    )


def _new_variable(model: Any, auxiliary: Any) -> Any:
    """For one entry of the CVXPY variable ``auxiliary``, with its sign."""
    variable = model.extra.add()
    variable.setlb(0 if auxiliary.is_nonneg() else None)
    variable.setub(0 if auxiliary.is_nonpos() else None)
    variable.set_value(-_AUXILIARY_START if auxiliary.is_nonpos() else _AUXILIARY_START)
    return variable


def _translate_rule(rule: Rule, size: Array, leaves: Leaves) -> PyomoRule:
    left = np.broadcast_to(to_pyomo(rule.left, leaves), size.shape)
    right = np.broadcast_to(to_pyomo(rule.right, leaves), size.shape)
    relations = {}
    for index in np.ndindex(size.shape):
        excess = (left[index] - right[index]) / float(size[index])
        if is_potentially_variable(excess):
            relations[index] = (excess == 0) if rule.equality else (excess <= 0)
    return PyomoRule(relations, size)


def _translate_scalar(expression: Any, leaves: Leaves) -> Any:
    return None if expression is None else to_pyomo(expression, leaves).item()
