"""Best responses from CVXPY. It serves every game, and certifies those without a closed form."""

import math
import time
from functools import partial

import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.convex.best_response import best_response_in_game, solve_best_response
from qvimodels.convex.joint import (
    JointBestResponse,
    fills_priced_constraints,
    has_shared_constraints,
    joint_best_response,
)
from qvimodels.convex.link_problem import LinkProblem, ModelledBestResponse
from qvimodels.coordinator.backends.base import BestResponses
from qvimodels.coordinator.backends.powers import PowerBackend
from qvimodels.expressions import evaluation
from qvimodels.expressions.link_rules import link_rules
from qvimodels.game.game import Game
from qvimodels.game.scaling import spread

_BACK_OFF = 0.1


class ModelledBackend(PowerBackend):
    """Raises `SolveError` where CVXPY fails, or for a link's program that would begin after the ``deadline``."""

    def __init__(self, game: Game, tol: float = 0.0, deadline: float = math.inf) -> None:
        super().__init__(game, tol)
        self.has_shared_constraints = has_shared_constraints(game)
        self._deadline = deadline

    def start(self) -> Array:
        return spread(self.links, self.game.budget)

    def best_response(self, k: int, strategies: Array) -> Array | None:
        found = self._solve_link(k, strategies)
        return None if found is None else found.power

    def utility(self, k: int, strategies: Array, own: Array) -> float:
        return evaluation.utility(self.game, k, strategies, own)

    def best_responses(self, strategies: Array) -> BestResponses | None:
        found = [self._solve_link(k, strategies) for k in range(len(strategies))]
        responses = [each for each in found if each is not None]
        if len(responses) < len(found):
            return None
        joint = JointBestResponse(responses, np.zeros(self.links.rows), (), np.zeros_like(strategies))
        return BestResponses(joint.power, joint.prices, joint.multipliers())

    def at_common_prices(self, strategies: Array) -> BestResponses | None:
        return self._priced(strategies, joint_best_response(self.game, strategies))

    def utility_lost(self, k: int, strategies: Array, best: Array, watt_price: Array | None = None) -> float:
        """A rule that asks for rate counts as a minimum does. With a ``watt_price``, the payment counts too."""
        lost = evaluation.utility_lost(self.game, k, strategies, strategies[k], best, watt_price)
        if rules := link_rules(self.game, k):
            shortfall = rules.shortfall_at(strategies[k], self.links.measure(k, strategies))
            lost = max(lost, min(shortfall, 1.0))
        return self.minimum_rate_first(k, strategies, best, lost)

    def fallback(self, k: int, strategies: Array) -> Array:
        """A link that cannot meet its constraints yet sends at its highest rate until it can."""
        unconstrained = self.links[k]._replace(required_rate=0.0).maximising_rate()
        found = solve_best_response(LinkProblem(unconstrained, self.links.measure(k, strategies)))
        assert found is not None
        return found.power

    def fallback_at_common_prices(self, strategies: Array) -> BestResponses | None:
        """The links set their minimum rates aside until they can be met."""
        return self._priced(strategies, joint_best_response(self.game, strategies, minimums=False))

    def _solve_link(self, k: int, power: Array) -> ModelledBestResponse | None:
        if time.monotonic() > self._deadline:
            raise SolveError("the time ran out.")
        return best_response_in_game(self.game, k, power, self.tol)

    def _priced(self, power: Array, joint: JointBestResponse | None) -> BestResponses | None:
        if joint is None:
            return None
        bounds = partial(self._bounds_on_loss, power, joint)
        return BestResponses(joint.power, joint.prices, joint.multipliers(), bounds)

    def _bounds_on_loss(self, power: Array, joint: JointBestResponse) -> Array:
        """If ``power`` fills every constraint that has a price, no link gains more than it would at the prices."""
        if not fills_priced_constraints(self.game, joint, power):
            return np.full(len(power), np.inf)
        return np.array([self.utility_lost(k, power, best, joint.watt_price[k]) for k, best in enumerate(joint.power)])


class SizingBackend(ModelledBackend):
    """For a few rounds that only find the powers' sizes. No link drops its constraints."""

    def fallback(self, k: int, strategies: Array) -> Array:
        """It backs off, so that the others do: it may only need less interference from them."""
        return _BACK_OFF * strategies[k]

    def fallback_at_common_prices(self, strategies: Array) -> None:
        return None
