"""Global best responses from the user's formulas, as the closed form compiles them."""

import numpy as np

from qvimodels.closed_form.formulas.rounds import LOCAL, THOROUGH
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.base import BestResponses
from qvimodels.coordinator.backends.powers import PowerBackend
from qvimodels.coordinator.formula_route import new_solver
from qvimodels.game.game import Game, bits_per_nat


class FormulaBackend(PowerBackend):
    """Under caps it gives only the responses at common prices, and not those within the room that the others leave."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self.has_shared_constraints = bool(game.limits.rows)
        self.solver = new_solver(game)

    def response_in_round(self, k: int, strategies: Array) -> Array:
        """The best response, or for a link that cannot meet its minimum, the highest rate that it can reach."""
        return self.solver.response(k, np.array(strategies, order="C"), THOROUGH)

    def best_response(self, k: int, strategies: Array) -> Array | None:
        return self.if_enough_rate(k, strategies, self.response_in_round(k, strategies))

    def at_common_prices(self, strategies: Array) -> BestResponses:
        self.solver.price_caps(strategies)
        prices = self.solver.cap_prices.prices / bits_per_nat(self.game)
        return BestResponses(self.solver.responses(strategies, LOCAL), prices)
