"""What all backends share whose strategies are powers: (K, N) watts."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.base import Backend
from qvimodels.coordinator.point import in_outage
from qvimodels.coordinator.tolerances import CLOSED_FORM_TOL
from qvimodels.game.game import Game
from qvimodels.game.links import links_of

_NEARLY_SILENT = 1e-3  # of the budget
_NEARLY_OFF = 1e-7  # of the link's total, on one subchannel


class PowerBackend(Backend):
    """``tol`` is the tolerance of the certificate for which it works, or 0 in a search."""

    def __init__(self, game: Game, tol: float = 0.0) -> None:
        self.game = game
        self.tol = tol
        self.links = links_of(game)
        self.sizes = game.budget

    def start(self) -> Array:
        return self.game.uniform_power()

    def utility(self, k: int, strategies: Array, own: Array) -> float:
        changed = strategies.copy()
        changed[k] = own
        return float(self.game.utility(changed)[k])

    def violation(self, strategies: Array) -> float:
        """By each constraint's own CVXPY form, which owes nothing to the closed form."""
        from qvimodels.expressions import evaluation

        return evaluation.violation(self.game, strategies)

    def distance(self, k: int, own: Array, other: Array) -> float:
        return self.links.distance(k, own, other)

    def utility_lost(self, k: int, strategies: Array, best: Array) -> float:
        return self.minimum_rate_first(k, strategies, best, super().utility_lost(k, strategies, best))

    def minimum_rate_first(self, k: int, power: Array, best: Array, utility_lost: float) -> float:
        """A link wants its minimum rate before all else, and while that is out of reach nothing else.

        So below its minimum it loses at least ``1 - rate / min(best rate, minimum)``.
        """
        floor = self.links.measure(k, power).floor
        minimum = self.links[k].min_rate
        rate = self.links[k].rate(power[k], floor)
        if not in_outage(rate, minimum, self.tol):
            return utility_lost
        best_rate = self.links[k].rate(best, floor)
        shortfall = 1 - rate / min(best_rate, minimum) if best_rate else 0.0
        if in_outage(best_rate, minimum, self.tol):
            return shortfall
        return max(shortfall, utility_lost)

    def if_enough_rate(self, k: int, strategies: Array, own: Array) -> Array | None:
        """``own``, or None if it falls short of the rate that link ``k`` requires."""
        required = self.links[k].required_rate
        rate = self.links[k].rate(own, self.links.measure(k, strategies).floor)
        return own if not required or rate >= required * (1 - CLOSED_FORM_TOL) else None

    def drop_remainder(self, k: int, damped: Array, best: Array) -> Array:
        total = damped.sum()
        if not best.any() and total < _NEARLY_SILENT * self.game.budget[k]:
            return np.zeros_like(damped)
        return np.where((best == 0) & (damped < _NEARLY_OFF * total), 0.0, damped)

    def project(self, strategies: Array) -> Array:
        return within_budgets(np.maximum(strategies, 0.0), self.game.budget)


def within_budgets(power: Array, budget: Array) -> Array:
    """``power`` (K, N), with each link that exceeds its budget scaled down to it."""
    excess = np.maximum(power.sum(axis=1) / budget, 1.0)
    return power / excess[:, None]
