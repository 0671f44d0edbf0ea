"""Best responses by waterfilling, one link at a time.

The closed form's kernels fuse whole rounds and the certificate into one call. They are tested against this backend.
"""

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.closed_form.one_link import best_allocation
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.base import BestResponses
from qvimodels.coordinator.backends.powers import PowerBackend
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL
from qvimodels.game.game import Game


class WaterfillingBackend(PowerBackend):
    """``prices`` start the search for those of the caps. Each later search starts from the last one's."""

    def __init__(self, game: Game, tol: float = 0.0, prices: Array | None = None) -> None:
        super().__init__(game, tol)
        self.has_shared_constraints = bool(game.limits.rows)
        self._prices = prices

    def response_in_round(self, k: int, strategies: Array) -> Array:
        """The best response, or for a link that cannot meet its minimum, the highest rate that it can reach."""
        return best_allocation(game_data(self.game), k, strategies)

    def best_response(self, k: int, strategies: Array) -> Array | None:
        best = self.response_in_round(k, strategies)
        load = self.links.cap_matrix(k) @ best
        if (load > self.links.cap_room(k, strategies) + CLOSED_FORM_TOL).any():
            return None
        return self.if_enough_rate(k, strategies, best)

    def at_common_prices(self, strategies: Array) -> BestResponses:
        found = Linearisation(game_data(self.game), strategies, self._prices)
        self._prices = found.prices
        return BestResponses(found.power, found.prices)
