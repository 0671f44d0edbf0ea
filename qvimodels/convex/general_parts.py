"""A link's general rules and general utility, added to its rate problem.

With the sizes of `qvimodels.expressions.rule_sizes`, and over the auxiliary variables too, the program becomes::

    maximise    f / size(f) - payment                                   for a utility f
                f / size(f) - nu * g / size(g) - payment                for a ratio f / g; `dinkelbach` finds nu
    subject to  the rows of `program`
                (left - right) / size <= relaxation, or == 0            "custom0", "custom1", ...

``size(f)`` is that of the largest term of ``f``, and ``size(g)`` is the typical value of ``g``. A link whose
objective has a closed form keeps that objective.
"""

import cvxpy as cp

from qvimodels.common.validation import Array
from qvimodels.convex.program import LinkProgram, ScaledRatio
from qvimodels.expressions.link_rules import LinkRules
from qvimodels.expressions.rule_sizes import RuleSizes
from qvimodels.expressions.scaled_rules import scaled_rules
from qvimodels.expressions.substitution import substitute
from qvimodels.expressions.trees import Leaves, value_of
from qvimodels.game.links import Measurement


def rule_name(number: int) -> str:
    """The key of a link's general rule in `LinkProgram.constraints`."""
    return f"custom{number}"


def add_general_parts(
    program: LinkProgram, rules: LinkRules, measured: Measurement, *, power_sizes: Array, relaxation: float
) -> None:
    """Add them to a loaded rate problem.

    Parameters
    ----------
    power_sizes : (subchannels,)
        The expected size of each power, in watts.
    relaxation
        The share of its size by which each rule may be broken.
    """
    # A tiny limit does not set its rule's size here, since the power that it limits gets a tiny size of its own.
    sizes = rules.sizes(rules.samples(power_sizes, measured), by_limit=False)
    power = program.watts()
    sinr, cones = rules.scaled_sinr(power, power_sizes, measured.floor)
    leaves = rules.leaves_under(measured, power=power, nats=program.rate, sinr=sinr)
    scaled = scaled_rules(rules, leaves, sizes, allowed=[relaxation] * len(rules.rules) if relaxation else None)
    if program.link.form == "general":
        _maximise_general_utility(program, rules, scaled.leaves, sizes)
    rows = {rule_name(number): constraint for number, constraint in enumerate(scaled.constraints)}
    program.extend(rows | {f"sinr{number}": cone for number, cone in enumerate(cones)})
    program.rule_sizes = sizes.rules


def _maximise_general_utility(program: LinkProgram, rules: LinkRules, leaves: Leaves, sizes: RuleSizes) -> None:
    numerator_size = rules.utility_size(sizes)
    utility = substitute(rules.numerator, leaves, sizes.typical) / numerator_size
    if rules.denominator is not None:
        denominator_size = abs(value_of(rules.denominator, sizes.typical).item()) or 1.0
        ratio = ScaledRatio(
            numerator=utility,
            denominator=substitute(rules.denominator, leaves, sizes.typical) / denominator_size,
            parameter=cp.Parameter(nonneg=True, value=0.0, name="ratio"),
            unit=numerator_size / denominator_size,
        )
        program.scaled_ratio = ratio
        utility = ratio.numerator - ratio.parameter * ratio.denominator
    # A general utility counts as bit/s, so that its multipliers convert as those of a rate do.
    program.maximise(utility, objective_unit=numerator_size / rules.bits)
    program.smallest_term = min(rules.term_sizes(sizes), default=numerator_size) / rules.bits
