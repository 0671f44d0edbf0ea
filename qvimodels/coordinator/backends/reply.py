"""Best responses from the user's own closed form, an objective's ``reply``. CVXPY certifies what they lead to."""

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.waterfilling import WaterfillingBackend
from qvimodels.game import checked
from qvimodels.game.game import Game


class ReplyBackend(WaterfillingBackend):
    """A link without a formula of its own waterfills."""

    def response_in_round(self, k: int, strategies: Array) -> Array:
        formula = self.game.objectives[k].reply
        if formula is None:
            return super().response_in_round(k, strategies)
        try:
            result = formula(self.game, k, strategies.copy())
            own = checked.allocation("its result", result, strategies.shape[1:], signed=True)
        except Exception as error:
            raise InputError(f"the reply formula of link {k} failed: {type(error).__name__}: {error}") from error
        return np.maximum(own, 0.0)


def obstacle(game: Game) -> str | None:
    """What keeps a game with parts of the user's own from running on formulas, or None if nothing does."""
    if not any(objective.reply for objective in game.objectives):
        return f"a game with {' or '.join(game.without_closed_form())} has no closed form"
    from qvimodels.expressions.link_rules import link_rules
    from qvimodels.expressions.shared_rules import shared_rules

    if game.limits.rows or shared_rules(game):
        return "a reply formula is told no price, so under shared constraints the game has no closed form"
    for k, objective in enumerate(game.objectives):
        if not objective.reply and link_rules(game, k):
            return f"link {k} has no reply formula, so the game has no closed form"
    return None
