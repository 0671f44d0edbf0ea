"""The Lagrangian dual (Yu and Lui 2006). At any multipliers it splits by subchannel, and bounds the optimum.

No allocation has a value above ``level`` if the sum of ``weight * rate - price * x`` over the subchannels, plus a
constant, is never positive. Multipliers come in the order: budgets, caps, minimum rates, shares of the least rate.
"""

from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.network import LEAST_RATE, ScaledNetwork


class Lagrangian(NamedTuple):
    network: ScaledNetwork  # with the weights that the multipliers give
    price: Array  # (N, K)
    constant: float
    level: float

    def values(self, x: Array) -> Array:
        """Of each subchannel."""
        return self.network.rates(x) @ self.network.weight - (self.price * x).sum(axis=-1)


class Relaxation:
    """Keeps the best multipliers found, and a pool of allocations that are good on some subchannel."""

    def __init__(self, best: Incumbent) -> None:
        self._best, network = best, best.network
        self._minimums, self._caps = best.loose_limits
        self._network, links = network, len(network.weight)
        self._pool = np.array([best.x, 0 * best.x])
        self._edges = np.cumsum([links, len(best.caps), links])
        self._least = best.goal.name == LEAST_RATE
        rate, spread = max(best.value, 1e-6 * best.bound), len(network.top) > 1
        rate *= links if self._least else network.consumed(best.x)
        # The size of each multiplier; 0 for one that has no constraint.
        worth = rate / links**2 if self._least else rate / links
        sizes: list[Any] = [
            [worth * spread] * links,
            [worth] * len(best.caps),
            best.goal.minimums > 0,
            [self._least / links] * links,
        ]
        self._sizes = np.concatenate(sizes).astype(float)
        self.multipliers = np.zeros(len(self._sizes))
        self.multipliers[-links:] = self._sizes[-links:]
        if spread:
            margins = marginal_values(self.at(max(best.value, 0.0)).network, best.x)
            margins -= max(best.value, 0.0) * network.cost
            self.multipliers[:links] = np.where(best.x < network.top, margins, 0.0).max(axis=0).clip(0.0)

    def at(self, level: float, multipliers: Array | None = None) -> Lagrangian:
        network = self._network
        budgets, caps, minimums, shares = np.split(
            self.multipliers if multipliers is None else multipliers, self._edges
        )
        weight = network.weight * (shares if self._least else 1.0) + minimums
        price = budgets + np.tensordot(caps, self._caps, 1) + level * network.cost
        constant = budgets.sum() + caps.sum() - minimums @ self._minimums - level
        return Lagrangian(network._replace(weight=weight, cost=0 * network.cost), price, float(constant), level)

    def add(self, x: Array) -> None:
        self._pool = np.concatenate([self._pool[:2], self._pool[2:][-150:], x[None]])

    def peaks(self, dual: Lagrangian, starts: int) -> tuple[Array, Array]:
        """On each subchannel, the best point that local runs find, and its value."""
        best, across = self._best, np.arange(len(dual.price))
        known = self._pool[dual.values(self._pool).argmax(axis=0), across]
        if starts:
            flips = best.random.random((starts, *known.shape)) < 1.5 / known.shape[1]
            typical = np.minimum(dual.network.weight / (dual.price + 1e-300), self._network.top)
            tried = np.where(flips, typical * (known == 0), known)
            tried[0] = known
            best.climb(dual.network, dual.price, tried, 20, 1e-3, apart=True)
            known = tried[dual.values(tried).argmax(axis=0), across]
            self.add(known)
        return known, dual.values(known)

    def tune(self, level: float, wanted: float, rounds: int) -> Array:
        """Cutting planes within a trust region, until the dual looks ``wanted`` below zero. Returns its peaks."""
        x, values = self.peaks(dual := self.at(level), 6)
        radius = 0.3
        for _ in range(rounds if self._sizes.any() else 0):
            excess = self.peaks(dual, 0)[1].sum() + dual.constant
            if excess <= -wanted or self._best.late:
                break
            multipliers, promised = self._cut(level, radius)
            if excess - promised < 0.01 * (wanted + max(excess, 0.0)):
                break
            tried, values = self.peaks(trial := self.at(level, multipliers), 4)
            excess = self.peaks(dual, 0)[1].sum() + dual.constant
            if (reached := values.sum() + trial.constant) < excess:
                self.multipliers, dual, x = multipliers, trial, tried
            radius = min(radius * (2 if excess - reached > 0.6 * (excess - promised) else 0.7), 4.0)
        return x

    def _cut(self, level: float, radius: float) -> tuple[Array, float]:
        """The multipliers that are best against the pool, and the dual's value there by the pool."""
        from scipy.optimize import linprog

        best, network, pool = self._best, self._network, self._pool
        rates, live, unit = network.rates(pool), self._sizes > 0, best.bound if best.value <= 0 else best.value
        slopes = np.concatenate([-pool, -np.einsum("rnk,snk->snr", self._caps, pool), rates, rates * network.weight], 2)
        present = self.at(level)
        values, reach = present.values(pool), radius * (self.multipliers + 0.2 * self._sizes)[live]
        slopes = slopes[:, :, live] * reach / unit
        # Rows that cannot come to the top within the region are left out.
        lead = (values.max(axis=0) - values) / unit
        near = np.argwhere(lead <= np.abs(slopes - slopes[values.argmax(axis=0), np.arange(len(pool[0]))]).sum(axis=2))
        rows = np.hstack([slopes[*near.T], -np.eye(len(pool[0]))[near[:, 1]]])
        links = len(network.weight)
        offsets = np.concatenate([np.ones(self._edges[1]), -self._minimums, np.zeros(links)])[live] * reach / unit
        shares = np.append((np.arange(len(live)) >= self._edges[2])[live] * reach, np.zeros(len(pool[0])))
        bounds = [(max(-1.0, -each), 1.0) for each in self.multipliers[live] / reach] + [(None, None)] * len(pool[0])
        found = linprog(np.append(offsets, np.ones(len(pool[0]))), rows, lead[*near.T], shares[None], [0.0], bounds)
        best.work += 3e6 + 300 * rows.size
        excess, multipliers = values.max(axis=0).sum() + present.constant, self.multipliers.copy()
        if not found.success:
            return multipliers, excess
        multipliers[live] = np.maximum(multipliers[live] + found.x[: len(reach)] * reach, 0.0)
        if self._least:
            multipliers[-links:] /= multipliers[-links:].sum()
        return multipliers, excess + found.fun * unit


def harms(network: ScaledNetwork, x: Array) -> Array:
    """(N, K): the weighted rate that the others lose for each unit more of a link's power."""
    floors, signal = network.floors(x), network.direct * x
    return np.einsum("nik,nk->ni", network.reach, network.weight * signal / (floors * (floors + signal)))


def marginal_values(network: ScaledNetwork, x: Array) -> Array:
    """The gradient of the weighted sum rate."""
    return network.weight * network.direct / (network.floors(x) + network.direct * x) - harms(network, x)
