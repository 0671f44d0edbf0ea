"""The value of a general objective at one allocation."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.limits_at_zero import limit_at_zero
from qvimodels.expressions.link_rules import LinkRules
from qvimodels.expressions.rule_sizes import RuleSizes
from qvimodels.expressions.rule_violations import relative_excesses
from qvimodels.expressions.scaled_rules import scaled_rules
from qvimodels.expressions.substitution import substitute
from qvimodels.expressions.trees import Leaves, value_of
from qvimodels.game.links import Measurement

_MOST_DINKELBACH_STEPS = 20
_RATIO_TOL = 1e-9  # the accuracy of `solve_problem`


class UtilityParts(NamedTuple):
    """A utility as a ratio. One that is no ratio has the denominator 1."""

    numerator: float
    denominator: float

    @property
    def ratio(self) -> float:
        """0 wherever the numerator is, as for a silent link without a circuit power."""
        return self.numerator / self.denominator if self.numerator else 0.0


_UNDEFINED = UtilityParts(numerator=-np.inf, denominator=1.0)


def general_utility_parts(rules: LinkRules, power: Array, measured: Measurement, total: float = 0.0) -> UtilityParts:
    """The link's general utility, without its `constant_terms`. It is minus infinity outside its domain.

    Parameters
    ----------
    power : (subchannels,)
        What the link sends, in watts.
    total
        Auxiliary variables take the values that serve the utility best, to an accuracy that suits allocations of
        this many watts. By default it is the total of ``power``.
    """
    assert rules.objective is not None
    if not rules.objective.is_concave:
        return UtilityParts(plain_utility(rules, rules.numerator, power, measured), 1.0)
    values = rules.values(power, measured)
    denominator = cp.Constant(1.0) if rules.denominator is None else rules.denominator
    if rules.objective.has_auxiliaries:
        sizes = rules.sizes_near(total or power.sum() or rules.budget, measured)
        return _best_over_auxiliaries(rules, denominator, values, sizes)
    numerator = value_of(rules.numerator, values).item()
    return UtilityParts(-np.inf if np.isnan(numerator) else numerator, value_of(denominator, values).item())


def plain_utility(rules: LinkRules, numerator: Any, power: Array, measured: Measurement) -> float:
    """``numerator`` over the link's denominator, for an objective without auxiliary variables, by NumPy alone.

    It is minus infinity outside its domain. Where zeros in ``power`` make it 0/0, it is its `limit_at_zero`.
    """

    def as_written(sent: Array) -> float:
        values = rules.values(sent, measured)
        value = value_of(numerator, values)
        with np.errstate(all="ignore"):
            return float((value if rules.denominator is None else value / value_of(rules.denominator, values)).item())

    utility = as_written(power)
    if np.isnan(utility) and not power.all():
        utility = limit_at_zero(as_written, power, measured.floor, rules.budget)
    return -np.inf if np.isnan(utility) else utility


def constant_terms(rules: LinkRules, measured: Measurement) -> float:
    """The terms that the user wrote in the utility, but that the link cannot change."""
    objective = rules.objective
    if objective is None or objective.written_numerator is objective.numerator:
        return 0.0
    typical = rules.sizes_near(rules.budget, measured).typical
    return float((value_of(objective.written_numerator, typical) - value_of(objective.numerator, typical)).item())


def _best_over_auxiliaries(rules: LinkRules, denominator: Any, values: Leaves, sizes: RuleSizes) -> UtilityParts:
    """Maximise ``f / g`` over the auxiliary variables alone, by Dinkelbach's method: ``max f - ratio * g``.

    A rule that the allocation breaks may stay broken by as much, so that an infeasible allocation has a utility too.
    """
    allowed = [np.maximum(excess, 0.0) for excess in relative_excesses(rules, values, sizes)]
    if not np.isfinite(allowed[0]).all():
        return _UNDEFINED
    scaled = scaled_rules(rules, values, sizes, allowed)
    f = substitute(rules.numerator, scaled.leaves, sizes.typical)
    g = substitute(denominator, scaled.leaves, sizes.typical)
    size = rules.utility_size(sizes)

    ratio = 0.0
    for _ in range(_MOST_DINKELBACH_STEPS):
        problem = cp.Problem(cp.Maximize((f - ratio * g) / size), scaled.constraints)
        if not solve_problem(problem, single_use=True):
            return _UNDEFINED
        previous = ratio
        ratio = float(f.value / g.value)
        if rules.denominator is None or abs(ratio - previous) <= _RATIO_TOL * abs(ratio):
            break
    return UtilityParts(float(f.value), float(g.value))
