"""The sizes by which a solver divides rules and auxiliary variables.

A rule comes in the user's units, which may be picowatts or megabits, while a solver's tolerances are absolute. So
the rule is evaluated on a few sample allocations of the expected size. Entry by entry::

    sides = the largest |left| or |right| over the samples
    limit = left - right where no link sends          (-c for the rule power <= c)

    size  = clip(-limit, 1e-9 * sides, sides)         for an upper limit that the first sample exceeds
    size  = sides, or 1 where that is 0               otherwise

An auxiliary variable has the size at which it starts to matter in its rules.
"""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.expressions.rule import Rule
from qvimodels.expressions.trees import Leaves, value_of
from qvimodels.game.links import ROUNDING

_SAMPLES = 3
_SAMPLE_FACTORS = (0.2, 1.8)  # the range of the random factor on each power
_LEAST_SHARE_OF_SIDES = 1e-9  # A row that is divided by a smaller share of its sides stalls a solver.

_AUXILIARY_SIZES_TRIED = np.logspace(-18, 18, 37)  # one to a decade
_AUXILIARY_PASSES = 2  # The second serves the variables that meet only other auxiliary variables.
_NEARLY_ZERO = 1e-30  # stands for an auxiliary variable at 0, where a logarithm or an inverse is not finite
_NO_EXCESS = 1e-28  # An excess up to this may be that stand-in alone, and gives nothing to compare the variable with.
_MATTERS = 0.3  # the share by which an auxiliary variable must change a rule's excess


class RuleSizes(NamedTuple):
    """What to divide by, near one allocation."""

    rules: list[Array]  # for each rule, in its shape and units
    typical: Leaves  # a value of about the right size for each leaf and each auxiliary variable


def sample_allocations(power: Array) -> list[Array]:
    """A few allocations whose entries are each of about the size of those of ``power``. Always the same ones.

    They are uneven, since a side such as ``power[0] - power[1]`` is 0 on an even allocation.
    """
    factors = np.random.default_rng(0).uniform(*_SAMPLE_FACTORS, (_SAMPLES, *power.shape))
    return list(power * factors)


def stated_limit(rule: Rule, values: Leaves, kept_in_silence: set[int]) -> Array:
    """``left - right`` where no link sends: negative for an upper limit, and positive for a lower one.

    It is the same wherever the user put the constant. It is 0 where it is only rounding, or is not finite. The leaves
    in ``kept_in_silence`` keep their ``values``, and all others are 0.
    """
    silence = {key: value if key in kept_in_silence else 0 * value for key, value in values.items()}
    left = value_of(rule.left, silence)
    right = value_of(rule.right, silence)
    with np.errstate(invalid="ignore"):
        above_rounding = np.abs(left - right) > ROUNDING * (np.abs(left) + np.abs(right))
        return np.where(above_rounding, left - right, 0.0)


def size_for_solver(rule: Rule, samples: list[Leaves], limit: Array | None) -> Array:
    """The ``size`` defined above. Without the rule's `stated_limit`, only its sides count."""
    sides = rule.largest_side(samples)
    size = np.where(sides > 0, sides, 1.0)
    if limit is None:
        return size
    exceeds_upper_limit = (limit < 0) & (rule.excess(samples[0]) > 0)
    return np.where(exceeds_upper_limit, np.clip(-limit, _LEAST_SHARE_OF_SIDES * sides, sides), size)


def auxiliary_sizes(rules: list[Rule], auxiliaries: list[Any], sample: Leaves) -> Leaves:
    """For each auxiliary variable, one size in all its entries: 1 if no rule shows another."""
    sizes = {id(variable): np.zeros(variable.shape) for variable in auxiliaries}
    for _ in range(_AUXILIARY_PASSES):
        for variable in auxiliaries:
            sizes[id(variable)] = np.full(variable.shape, _size_in_rules(variable, rules, sample | sizes))
    return {key: np.where(size > 0, size, 1.0) for key, size in sizes.items()}


def _size_in_rules(variable: Any, rules: list[Rule], values: Leaves) -> float:
    """The least size that one or two rules show, the median of more, or 0 if none shows any."""
    by_rule = [_size_in_rule(variable, rule, values) for rule in rules if rule.involves(variable)]
    sizes = sorted(size for size in by_rule if size is not None)
    if len(sizes) > 2:  # They are likely one for each entry, and then the weakest subchannel must not set the size.
        return sizes[len(sizes) // 2]
    return min(sizes, default=0.0)


def _size_in_rule(variable: Any, rule: Rule, values: Leaves) -> float | None:
    """The least power of ten at which the variable matters in the rule, or None if the rest of the rule is 0."""

    def excess_at(size: float) -> Array:
        return rule.excess(values | {id(variable): np.full(variable.shape, size)})

    excess_without = np.nan_to_num(excess_at(_NEARLY_ZERO), posinf=0.0, neginf=0.0)
    mean_excess = np.abs(excess_without).mean()
    if mean_excess <= _NO_EXCESS:
        return None

    def matters(size: float) -> bool:
        change = np.abs(excess_at(size) - excess_without).mean()
        return bool(np.isnan(change) or change >= _MATTERS * mean_excess)

    last = len(_AUXILIARY_SIZES_TRIED) - 1
    return float(_AUXILIARY_SIZES_TRIED[bisect_left(_AUXILIARY_SIZES_TRIED, True, hi=last, key=matters)])
