"""The goal ``"sum_efficiency"``."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.interference_free import efficiency_bounds
from qvimodels.cooperative.goals.base import Goal, MarginalTerms
from qvimodels.cooperative.local.efficiency_pricing import efficiency_pricing
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.game.game import Game


class SumEfficiency(Goal):
    """``sum_k w[k] R[k] / P[k]``, in bit/J, where ``P[k]`` is the power that link k consumes."""

    name = "sum_efficiency"
    is_sum_of_ratios = True

    def __init__(self, game: Game, weights: ArrayLike | None) -> None:
        super().__init__(game, weights)
        counted = self.weights > 0
        lacking = np.flatnonzero(counted & (game.circuit_power == 0))
        if len(lacking):
            raise InputError(
                f'goal="{self.name}" needs a circuit_power for each link that has a weight, but that of link '
                f"{lacking[0]} is 0 or not given. Without one, its efficiency is greatest as its power vanishes."
            )
        circuit_power = np.where(counted, game.circuit_power, np.inf)
        per_circuit_watt = self.scaled_weights / circuit_power
        self.scaled_weights = per_circuit_watt / per_circuit_watt.max()
        self.own_cost = game.budget / game.amplifier_efficiency / circuit_power
        self.unit *= float(per_circuit_watt.max())

    @property
    def title(self) -> str:
        return "sum of efficiencies"

    @property
    def unit_label(self) -> str:
        return f"bit/J{self.game.per_hertz}"

    def value_from_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        return (network.weight * rates / network.consumed_by_each(x)).sum(axis=-1)

    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        """Each link consumes at least its circuit power."""
        return (network.weight * rates).sum(axis=-1)

    def bound_without_interference(self, network: ScaledNetwork) -> Any:
        return (network.weight * efficiency_bounds(network)).sum(axis=-1)

    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        return self._with_ipopt(starts, deadline, per_own_power=True)

    def pricing_rounds(self, network: ScaledNetwork, rounds: int, tol: float, starts: Array) -> int:
        return efficiency_pricing(network, rounds, tol, starts)

    def marginal_terms(self, network: ScaledNetwork, x: Array) -> MarginalTerms:
        """Each link's rate counts over its own consumption, and each unit of that costs its present efficiency."""
        consumed = network.consumed_by_each(x)
        weight = network.weight / consumed
        price = weight * network.link_rates(x) * self.own_cost / consumed
        return MarginalTerms(weight=weight, price=price + np.zeros_like(x))
