"""The room that the general shared rules leave to one link, with the other links' powers fixed."""

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.program import LinkProgram
from qvimodels.expressions.evaluation import with_row_replaced
from qvimodels.expressions.rule_violations import relative_excesses
from qvimodels.expressions.scaled_rules import scaled_rules
from qvimodels.expressions.shared_rules import SharedRules

# The share of the tolerance by which a link's room grows. A minimum rate can leave it one point, which no solver finds.
ROOM_MARGIN = 1e-3
_SOLVER_ERROR = 1e-9  # the share of a rule's load to which the solver meets it


class SharedRoom:
    """The rows ``excess(p) <= allowed`` in link ``k``'s powers ``p``, named ``"shared0"``, ``"shared1"``, ...

    An excess is relative to a solver's size. With ``now`` its value at ``power``, and ``without`` its value were the
    link silent::

        allowed = now + ROOM_MARGIN * tol * |now - without|     where the rule is met to within tol: it is just full
        allowed = max(min(now, without), 0)                     elsewhere

    The second is 0 unless the others break the rule by themselves. Then the link must only not make that worse.

    Attributes
    ----------
    is_full
        Whether any rule has no slack beyond ``tol``.
    unresolved_power
        The watts that are lost in the solver's error on a full rule, whose load is about that of all the powers.
    """

    def __init__(self, rules: SharedRules, k: int, power: Array, tol: float) -> None:
        self._rules = rules
        self._k = k
        self._others = with_row_replaced(power, k, np.zeros(power.shape[1]))
        self._sizes = rules.sizes_near(power)

        excesses_now = relative_excesses(rules, rules.leaves(power), self._sizes)
        excesses_without = relative_excesses(rules, rules.leaves(self._others), self._sizes)
        checked_excesses = rules.excesses_at(power)
        self._allowed = []
        for now, without, checked in zip(excesses_now, excesses_without, checked_excesses, strict=True):
            if_just_full = now + ROOM_MARGIN * tol * np.abs(now - without)
            otherwise = np.maximum(np.minimum(now, without), 0.0)
            self._allowed.append(np.where(np.abs(checked) <= tol, if_just_full, otherwise))

        self.is_full = any((checked >= -tol).any() for checked in checked_excesses)
        self.unresolved_power = _SOLVER_ERROR * float(power.sum())

    def is_broken_by(self, own: Array) -> bool:
        """Whether the link's (subchannels,) watts leave this room by more than the solver's error."""
        leaves = self._rules.leaves(with_row_replaced(self._others, self._k, own))
        excesses = relative_excesses(self._rules, leaves, self._sizes)
        return any(
            (each > allowed + _SOLVER_ERROR).any() for each, allowed in zip(excesses, self._allowed, strict=True)
        )

    def add_to(self, program: LinkProgram) -> None:
        links, subchannels = self._others.shape
        own_row = cp.reshape(program.watts(), (1, subchannels), order="C")
        everyone = self._others + np.eye(links)[:, [self._k]] @ own_row
        scaled = scaled_rules(self._rules, self._rules.leaves(everyone), self._sizes, self._allowed)
        program.extend({f"shared{number}": constraint for number, constraint in enumerate(scaled.constraints)})
