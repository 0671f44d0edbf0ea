"""A link's general utility and rules, and the shared rules, as parts of scaled CVXPY programs."""

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.program import LinkProgram
from qvimodels.expressions.evaluation import with_own
from qvimodels.expressions.link_rules import LinkRules, finite_floor
from qvimodels.expressions.shared_rules import SharedRules
from qvimodels.expressions.trees import rebuilt, value_of
from qvimodels.game.links import Measurement

# The share of the tolerance by which a link's room grows. A minimum rate can leave it one point, which no solver finds.
SLIVER = 1e-3
_SOLVER_ERROR = 1e-9  # the share of a rule's load to which the solver meets it


def add_rules(
    program: LinkProgram, rules: LinkRules, heard: Measurement, typical_power: Array, ease: float
) -> list[Array]:
    """Add the rules to a loaded rate problem, as ``custom0``, ..., and give it the link's utility, if that is
    general. Returns the size that each rule was divided by."""
    sizes = rules.sizes(rules.probes(typical_power, heard), by_limit=False)  # A tiny power gets its own size instead.
    given = rules.leaves(
        program.watts(), rules.bits * program.rate, heard.others, finite_floor(heard.floor, rules.budget)
    )
    constraints, leaves = rules.in_cvxpy(given, sizes, [ease] * len(rules.rules) if ease else None)
    if program.link.form == "general":
        swing = rules.swing(sizes)
        below = None if rules.per is None else rebuilt(rules.per, leaves, sizes.typical)
        typical = 1.0 if rules.per is None else abs(value_of(rules.per, sizes.typical).item()) or 1.0
        program.maximise(
            rebuilt(rules.utility, leaves, sizes.typical) / swing,
            None if below is None else below / typical,
            swing / rules.bits,
        )
        program.ratio_unit = swing / typical
        program.finest = min(rules.moves(sizes), default=swing) / rules.bits
    program.extend({f"custom{number}": each for number, each in enumerate(constraints)})
    return sizes.rules


class SharedRoom:
    """The shared rules as one link meets them, the others' powers given. One met to within ``tol`` is just full."""

    def __init__(self, rules: SharedRules, k: int, power: Array, tol: float) -> None:
        self._rules, self._k, self._power = rules, k, power
        self._sizes = rules.sizes_near(power)
        excesses = rules.excesses(rules.leaves(power), self._sizes)
        without = rules.excesses(rules.leaves(with_own(power, k, 0 * power[k])), self._sizes)
        breaches = rules.excesses_at(power)
        full = [np.abs(each) <= tol for each in breaches]
        self.is_full = any((each >= -tol).any() for each in breaches)
        # The power that is lost in the rounding of a full rule, whose load is about that of the others' powers.
        self.rounding = _SOLVER_ERROR * float(power.sum())
        # Where the others break a rule by themselves, the link must only not make that worse.
        self._allowed = [
            np.where(met, excess + SLIVER * tol * np.abs(excess - alone), np.maximum(np.minimum(excess, alone), 0.0))
            for met, excess, alone in zip(full, excesses, without, strict=True)
        ]

    def add_to(self, program: LinkProgram) -> None:
        rules, (links, subchannels) = self._rules, self._power.shape
        own = np.eye(links)[:, [self._k]] @ cp.reshape(program.watts(), (1, subchannels), order="C")
        everyone = with_own(self._power, self._k, np.zeros(subchannels)) + own
        constraints = rules.in_cvxpy(rules.leaves(everyone), self._sizes, self._allowed)[0]
        program.extend({f"shared{number}": each for number, each in enumerate(constraints)})
