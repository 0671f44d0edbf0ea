"""A game as one optimisation problem: powers are shares of the budgets, the noise is 1, and rates are in nats."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.game.game import Game

GOALS = SUM_RATE, EFFICIENCY, LEAST_RATE = "sum_rate", "efficiency", "least_rate"


class ScaledNetwork(NamedTuple):
    """An allocation is (N, K). For a batch, the first three have the draws in front."""

    reach: Array  # (N, K, K) [subchannel, transmitter, receiver], with a zero diagonal
    direct: Array  # (N, K)
    top: Array  # (N, K) the most on one subchannel
    weight: Array  # (K,) the largest is 1
    cost: Array  # (K,) the power consumed at full budget, over all the circuit power; 0 unless the goal is efficiency

    def floors(self, x: Array) -> Array:
        """Noise plus interference."""
        return 1 + np.einsum("...ik,...i->...k", self.reach, x)

    def rates(self, x: Array) -> Array:
        """On each subchannel."""
        return np.log1p(self.direct * x / self.floors(x))

    def consumed(self, x: Array) -> Any:
        """The power consumed, over all the circuit power; 1 unless the goal is efficiency."""
        return 1 + x.sum(axis=-2) @ self.cost

    def draw(self, which: Any) -> "ScaledNetwork":
        return self._replace(reach=self.reach[which], direct=self.direct[which], top=self.top[which])

    def uniform(self) -> Array:
        usable = self.top > 0
        return np.minimum(usable / np.maximum(usable.sum(axis=-2, keepdims=True), 1), self.top)


class Goal:
    """What is maximised, and the way from the game's units and back."""

    def __init__(self, game: Game, name: str, weights: ArrayLike | None) -> None:
        if not isinstance(name, str) or name not in GOALS:
            raise unknown("goal", name, GOALS)
        given = check.per_link("weights", 1.0 if weights is None else weights, game.links, zero=name != LEAST_RATE)
        if not given.any():
            raise InputError("weights are all 0, but at least one must be positive.")
        if name == EFFICIENCY and not game.circuit_power.any():
            raise InputError('goal="efficiency" needs a circuit_power. Without one, it is best not to transmit.')
        if (game.limits.min_rate > game.limits.required_rate).any():
            raise InputError(
                "optimize cannot honour MinRate(best_effort=True), which says what a selfish link does. Make the "
                "minimum strict, or leave it out."
            )
        self.game, self.name, self.weights = game, name, given
        self.bits = game.bandwidth / math.log(2)
        circuits = float(game.circuit_power.sum()) if name == EFFICIENCY else 1.0
        self.unit = self.bits * float(given.max()) / circuits  # of a value in the network's terms
        self._cost = game.budget / game.amplifier_efficiency / circuits * (name == EFFICIENCY)
        self.minimums = game.limits.required_rate / self.bits

    def network(self, gains: Array) -> ScaledNetwork:
        """For (K, K, N) gains, or for draws of them."""
        game = self.game
        reach = np.ascontiguousarray(np.swapaxes(gains, -1, -3)) * (game.budget[:, None] / game.noise.T[:, None, :])
        diagonal = np.einsum("...kk->...k", reach)
        direct = np.ascontiguousarray(diagonal / game.snr_gap)
        diagonal[...] = 0.0
        top = np.ascontiguousarray(np.minimum(game.limits.mask.T / game.budget, 1.0) * (direct > 0))
        return ScaledNetwork(np.ascontiguousarray(reach), direct, top, self.weights / self.weights.max(), self._cost)

    def caps(self) -> Array:
        """(rows, N, K): an allocation's products with each must sum to at most 1."""
        game = self.game
        loads = np.zeros((game.limits.rows, game.subchannels, game.links))
        for weights, limit, rows in game.limits.shared:
            loads[rows, np.arange(game.subchannels)] = (weights * game.budget[:, None] / limit).T
        return loads

    def beyond_masks(self) -> list[str]:
        """The names of the constraints other than masks."""
        stated, rules = self.game.stated, enumerate(self.game.constraints)
        names = (type(rule).__name__ for place, rule in rules if place not in stated or stated[place].kind != "mask")
        return list(dict.fromkeys(names))

    @property
    def has_general_rules(self) -> bool:
        return len(self.game.stated) < len(self.game.constraints)

    @property
    def has_exact_solution(self) -> bool:
        return self.name == LEAST_RATE and self.game.subchannels == 1 and not self.has_general_rules

    def value(self, network: ScaledNetwork, x: Array) -> Any:
        return self.of_rates(network, network.rates(x).sum(axis=-2), x)

    def of_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        rates = rates * network.weight
        return rates.min(axis=-1) if self.name == LEAST_RATE else rates.sum(axis=-1) / network.consumed(x)

    def watts(self, x: Array) -> Array:
        return np.minimum(np.swapaxes(x, -1, -2) * self.game.budget[:, None], self.game.limits.mask, order="C")

    def shares(self, power: Array) -> Array:
        return np.ascontiguousarray(power.T / self.game.budget)

    def bound_without_interference(self, network: ScaledNetwork) -> Any:
        """Each link's rate is at most its Lagrangian at any price. Bisection finds about the best price."""
        direct, top = network.direct, network.top
        rates = np.log1p(direct * top).sum(axis=-2)
        if top.shape[-2] > 1:
            with np.errstate(divide="ignore"):
                floor = 1 / direct
            low = np.where(top > 0, floor, np.inf).min(axis=-2, keepdims=True)
            level, step = low.copy(), 1.0
            for _ in range(12):
                level += step * (np.clip(level + step - floor, 0, top).sum(axis=-2, keepdims=True) <= 1)
                step /= 2
            x = np.clip(level - floor, 0, top)
            rates = np.minimum(rates, (np.log1p(direct * x) - x / level).sum(axis=-2) + 1 / level[..., 0, :])
        rates = rates * network.weight * (1 + 1e-9)
        return rates.min(axis=-1) if self.name == LEAST_RATE else rates.sum(axis=-1)
