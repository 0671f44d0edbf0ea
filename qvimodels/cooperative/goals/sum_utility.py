"""The goal ``"sum_utility"``."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.goals.sum_efficiency import SumEfficiency
from qvimodels.cooperative.goals.sum_rate import SumRate
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ROUNDING
from qvimodels.game.game import Game
from qvimodels.game.objectives.utility import Utility

_NAME = "sum_utility"


class SumUtility(Goal):
    """``sum_k w[k] u[k]``, where ``u[k]`` is what link k maximises. Its values are not scaled, and may have any sign.

    It reads the game itself, and not the rates of the network. So it takes no stack of allocations.
    """

    name = _NAME
    is_function_of_rates = False

    def __init__(self, game: Game, weights: ArrayLike | None) -> None:
        super().__init__(game, weights)
        self.unit = 1.0
        self._counted = self.weights > 0

    @classmethod
    def for_game(cls, game: Game, weights: ArrayLike | None) -> Goal:
        """Where all links maximise Shannon's rate, or all its efficiency, that goal has a better search and bound."""
        terms = [objective.terms() for objective in game.objectives]
        forms = {None if each is None or np.any(each.price) else each.form for each in terms}
        if game.rate_model.is_logarithmic and forms == {"rate"}:
            return _SumOfRateUtilities(game, weights)
        if game.rate_model.is_logarithmic and forms == {"energy"}:
            return _SumOfEnergyUtilities(game, weights)
        return cls(game, weights)

    @property
    def title(self) -> str:
        return "sum of utilities"

    @property
    def unit_label(self) -> str:
        return ""

    def unused_objectives(self) -> str:
        return ""

    def link_rates(self, network: ScaledNetwork, x: Array) -> Array:
        return self.game.rate(self.scaled_game.to_watts(x)) / self.scaled_game.bits_per_nat

    def value_from_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        utilities = self.game.utility(self.scaled_game.to_watts(x))
        with np.errstate(invalid="ignore"):
            return float(self.weights[self._counted] @ utilities[self._counted])

    def at_stake(self, x: Array) -> float:
        """``sum_k w[k] |u[k] - u[k] were link k silent|``: what the links' choices move, as in the Nash gap.

        The value itself would not do: a change of units shifts ``log(rate)`` by a constant. Where silence is worth
        minus infinity, half of the link's power takes its place.
        """
        from qvimodels.expressions.evaluation import utility_parts

        power = self.scaled_game.to_watts(x)
        total = 0.0
        for k in np.flatnonzero(self._counted).tolist():
            now, *others = (utility_parts(self.game, k, power, share * power[k]).ratio for share in (1.0, 0.0, 0.5))
            changes = (abs(now - other) for other in others)
            total += self.weights[k] * next((change for change in changes if math.isfinite(change)), 0.0)
        return float(total)

    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        """A utility need not rise with the rate, so the rates are of no use. Each link has a ceiling of its own."""
        from qvimodels.closed_form.formulas.ceilings import utility_ceilings

        terms = self.weights[self._counted] * utility_ceilings(_with_masks_only(self.game))[self._counted]
        return float(terms.sum() + ROUNDING * np.abs(terms).sum()) if np.isfinite(terms).all() else math.inf

    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        from qvimodels.complementarity.utilities.network_model import maximise_sum_utility

        return maximise_sum_utility(self.game, self.scaled_weights, starts, deadline)


def _with_masks_only(game: Game) -> Game:
    """The same utilities. The other constraints can only lower them, but may keep their formulas from compiling."""
    masks = [game.constraints[place] for place, stated in game.stated.items() if stated.kind == "mask"]
    if len(masks) == len(game.constraints):
        return game
    # The objective "power" insists on a minimum rate.
    objectives = [
        Utility("-sum(power)") if (terms := each.terms()) and terms.form == "power" else each
        for each in game.objectives
    ]
    return game.replace(objective=objectives, constraints=masks)


class _SumOfRateUtilities(SumRate):
    name = _NAME

    @property
    def title(self) -> str:
        return "sum rate"


class _SumOfEnergyUtilities(SumEfficiency):
    name = _NAME
