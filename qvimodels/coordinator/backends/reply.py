"""Best responses from the user's own closed form, an objective's ``reply``. It has no part in the certificate."""

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.powers import PowerBackend
from qvimodels.coordinator.formula_route import has_replies, has_tape, translation_of
from qvimodels.game import checked
from qvimodels.game.game import Game


class ReplyBackend(PowerBackend):
    """A link without a reply of its own responds as on the backend ``others``."""

    def __init__(self, others: PowerBackend) -> None:
        super().__init__(others.game)
        self._others = others

    def best_response(self, k: int, strategies: Array) -> Array | None:
        if self.game.objectives[k].reply is None:
            return self._others.best_response(k, strategies)
        return self.if_enough_rate(k, strategies, self.response_in_round(k, strategies))

    def response_in_round(self, k: int, strategies: Array) -> Array:
        formula = self.game.objectives[k].reply
        if formula is None:
            return self._others.response_in_round(k, strategies)
        try:
            result = formula(self.game, k, strategies.copy())
            own = checked.allocation("its result", result, strategies.shape[1:], signed=True)
        except Exception as error:
            raise InputError(f"the reply formula of link {k} failed: {type(error).__name__}: {error}") from error
        return np.maximum(own, 0.0)


def obstacle(game: Game) -> str | None:
    """What keeps a game with parts of the user's own from having a closed form, or None if nothing does."""
    if not has_replies(game):
        if has_tape(game):
            return None
        parts = " or ".join(game.without_closed_form())
        return f"this game with {parts} has no closed form, since {translation_of(game).obstacle}"
    from qvimodels.expressions.link_rules import link_rules
    from qvimodels.expressions.shared_rules import shared_rules

    if game.limits.rows or shared_rules(game):
        return "a reply formula is told no price, so under shared constraints the game has no closed form"
    for k, objective in enumerate(game.objectives):
        if not (objective.reply or has_tape(game)) and (game.rate_formula or link_rules(game, k)):
            return f"link {k} has no reply formula, so the game has no closed form"
    return None
