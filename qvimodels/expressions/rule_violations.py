"""How far an allocation breaks general rules, as a share.

A rule's relative excess is ``(left - right) / size``, entry by entry, and its absolute value for an equation. It is
negative where the rule has slack, and infinite where it is not defined. Auxiliary variables take the values that
make the worst excess least::

    minimise    w
    subject to  (left - right) / size <= w    for every rule
                w >= -1

A solver's sizes would be too lenient for a check: beside powers of a watt, 1e-7 W would pass ``power[0] <= 0``.
So a check has sizes of its own::

    limit = |left - right| where no link sends
    sides = the largest |left| or |right| on allocations whose entries are each of about the size of the judged ones

    size  = min(limit, sides), or limit where sides is 0      where the rule states a limit
    size  = max(sides, 1e-9 * its size for a solver)          where it states none, as in power[0] <= 0

That solver's size is taken on even allocations with the same totals, so that their rounding passes.
"""

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.rule_set import RuleSet
from qvimodels.expressions.rule_sizes import RuleSizes, stated_limit
from qvimodels.expressions.scaled_rules import scaled_rules
from qvimodels.expressions.trees import Leaves

# Rounding is about 1e-15 of a solver's size. That is 1e-6 of this floor, and so passes a tolerance of 1e-4.
_LEAST_SHARE_OF_SOLVER_SIZE = 1e-9
_AUXILIARY_RESIZINGS = 2
_RESOLVED_SHARE = 1e-6  # the share of a variable's size that a solve still gets to several digits
_DOMINATED_SHARE = 0.1  # A rule whose other terms are below this share of its size has that size from an auxiliary.


def relative_excesses(rule_set: RuleSet, values: Leaves, sizes: RuleSizes) -> list[Array]:
    """Each rule's relative excess at these ``values`` of the given leaves, against any ``sizes``."""
    return _divided_excesses(rule_set, _with_best_auxiliaries(rule_set, values, sizes), sizes)


def checked_excesses(rule_set: RuleSet, values: Leaves, *, nearby: list[Leaves], even: list[Leaves]) -> list[Array]:
    """Each rule's relative excess against the sizes of a check.

    Parameters
    ----------
    values
        The given leaves at the allocation that is judged.
    nearby
        The same at a few allocations whose entries are each of about the size of its entries.
    even
        The same at a few roughly even allocations with about its totals.
    """
    solver_sizes = rule_set.sizes(even)
    auxiliaries = {id(variable): solver_sizes.typical[id(variable)] for variable in rule_set.auxiliaries}
    sizes = _sizes_for_check(rule_set, nearby, auxiliaries, solver_sizes)
    completed = _with_best_auxiliaries(rule_set, values, sizes)

    # Single entries of an auxiliary variable can be far below its size, which would then excuse a violation.
    for _ in range(_AUXILIARY_RESIZINGS):
        if completed is None or not _auxiliaries_dominate(rule_set, nearby, sizes):
            break
        auxiliaries = {
            key: np.clip(np.abs(completed[key]), _RESOLVED_SHARE * size, size) for key, size in auxiliaries.items()
        }
        sizes = _sizes_for_check(rule_set, nearby, auxiliaries, solver_sizes)
        completed = _with_best_auxiliaries(rule_set, values, sizes)
    return _divided_excesses(rule_set, completed, sizes)


def _sizes_for_check(
    rule_set: RuleSet, nearby: list[Leaves], auxiliaries: Leaves, solver_sizes: RuleSizes
) -> RuleSizes:
    samples = [sample | auxiliaries for sample in nearby]
    sizes = []
    for rule, solver_size in zip(rule_set.rules, solver_sizes.rules, strict=True):
        limit = np.abs(stated_limit(rule, samples[0], rule_set.kept_in_silence))
        sides = rule.largest_side(samples)
        with_limit = np.where(sides > 0, np.minimum(limit, sides), limit)
        without_limit = np.maximum(sides, _LEAST_SHARE_OF_SOLVER_SIZE * solver_size)
        sizes.append(np.where(limit > 0, with_limit, without_limit))
    return RuleSizes(rules=sizes, typical=solver_sizes.typical | auxiliaries)


def _auxiliaries_dominate(rule_set: RuleSet, nearby: list[Leaves], sizes: RuleSizes) -> bool:
    """Whether some entry of a rule owes its size to an auxiliary variable, and not to its other terms."""
    if not rule_set.auxiliaries:
        return False
    zeros = {id(variable): np.zeros(variable.shape) for variable in rule_set.auxiliaries}
    samples = [sample | zeros for sample in nearby]
    for rule, size in zip(rule_set.rules, sizes.rules, strict=True):
        share = rule.largest_side(samples) / size
        if ((share > 0) & (share < _DOMINATED_SHARE)).any():
            return True
    return False


def _with_best_auxiliaries(rule_set: RuleSet, values: Leaves, sizes: RuleSizes) -> Leaves | None:
    """``values``, and the auxiliary variables that make the worst excess least. None if no values are in the domain."""
    if not rule_set.auxiliaries:
        return values
    worst = cp.Variable()
    scaled = scaled_rules(rule_set, values, sizes, allowed=[worst] * len(rule_set.rules))
    problem = cp.Problem(cp.Minimize(worst), [*scaled.constraints, worst >= -1])
    if not solve_problem(problem, single_use=True):
        return None
    completed = dict(values)
    for key in map(id, rule_set.auxiliaries):
        completed[key] = np.nan_to_num(np.array(scaled.leaves[key].value, float))
    return completed


def _divided_excesses(rule_set: RuleSet, completed: Leaves | None, sizes: RuleSizes) -> list[Array]:
    if completed is None:
        return [np.full(size.shape, np.inf) for size in sizes.rules]
    excesses = []
    for rule, size in zip(rule_set.rules, sizes.rules, strict=True):
        excess = rule.excess(completed) / size
        if rule.equality:
            excess = np.abs(excess)
        excesses.append(np.nan_to_num(excess, nan=np.inf, posinf=np.inf))
    return excesses
