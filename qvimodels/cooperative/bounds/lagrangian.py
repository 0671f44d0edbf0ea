"""The Lagrangian of the question whether any feasible allocation has a value above some target (Yu and Lui 2006).

With multipliers that are not negative for the budgets, the caps and the minimum rates, every feasible x has::

    (value(x) - target) consumed(x) <= L(x) = constant + sum_n (weight @ rate[n] - price[n] @ x[n])

L splits by subchannel. If it is nowhere positive, no feasible allocation has a value above the target.

On one subchannel, each rate in L may be divided by what its own link consumes.
"""

from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.network import ScaledNetwork

_ROUNDING_MARGIN = 1e-10  # a bound on L is raised by this share of its terms
_TINY = 1e-300  # keeps a divisor from zero


class Lagrangian(NamedTuple):
    network: ScaledNetwork  # with the weights of L, and no costs: those are in the price
    price: Array  # (subchannels, links)
    constant: float
    target: float

    def terms(self, x: Array) -> Array:
        """(subchannels,): ``weight @ rate[n] - price[n] @ x[n]``. A stack of allocations gives a stack."""
        rates = self.network.rates(x)
        if np.count_nonzero(self.network.own_cost):
            rates = rates / self.network.consumed_by_each(x)[..., None, :]
        return rates @ self.network.weight - (self.price * x).sum(axis=-1)

    def value(self, x: Array) -> float:
        return self.terms(x).sum() + self.constant

    def subchannel(self, n: int) -> "Lagrangian":
        """The term of subchannel ``n``, with the whole constant."""
        return self._replace(network=self.network.subchannel(n), price=self.price[n : n + 1])

    def typical_powers(self) -> Array:
        """(subchannels, links): ``min(weight / price, max_power)``, which each link would send alone at a high SNR."""
        with np.errstate(over="ignore"):  # Without a price, the quotient may be infinite.
            return np.minimum(self.network.weight / (self.price + _TINY), self.network.max_power)

    def bound_on_goal(self, most: float, cost: Array) -> float:
        """``value(x) <= target + most / consumed(x)``, at its worst over x, given that ``L(x) <= most`` everywhere.

        ``cost``, (links,), is that of the goal, so that ``1 <= consumed(x) <= 1 + sum(cost)``.
        """
        most += _ROUNDING_MARGIN * (abs(self.constant) + self.target + abs(most - self.constant))
        consumed = 1 + cost.sum() if most < 0 else 1.0
        return float(self.target + most / consumed)
