"""The goal ``"efficiency"``."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import Goal, MarginalTerms
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.game.game import Game


class NetworkEfficiency(Goal):
    """``sum_k w[k] R[k] / sum_k P[k]``, in bit/J, where ``P[k]`` is the power that link k consumes."""

    name = "efficiency"
    is_weighted_sum = True
    has_dual_bound = True

    def __init__(self, game: Game, weights: ArrayLike | None) -> None:
        super().__init__(game, weights)
        if not game.circuit_power.any():
            raise InputError('goal="efficiency" needs a circuit_power. Without one, it is best not to transmit.')
        circuit_power = float(game.circuit_power.sum())
        self.cost = game.budget / game.amplifier_efficiency / circuit_power
        self.unit /= circuit_power

    @property
    def unit_label(self) -> str:
        return f"bit/J{self.game.per_hertz}"

    def value_from_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        return (rates * network.weight).sum(axis=-1) / network.consumed(x)

    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        """The links consume at least their circuit power, which is 1."""
        return (rates * network.weight).sum(axis=-1)

    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        return self._with_ipopt(starts, deadline, per_consumed_power=True)

    def dual_weights(self, shares: Array) -> Array:
        return self.scaled_weights

    def marginal_terms(self, network: ScaledNetwork, x: Array) -> MarginalTerms:
        """Dinkelbach's price: each unit of consumed power costs the present efficiency."""
        return MarginalTerms(weight=network.weight, price=self.value(network, x) * network.cost + np.zeros_like(x))
