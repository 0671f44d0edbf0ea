"""A game link by link, with rates in nats, as the modelled routes read it.

It takes everything from the `Game` itself. The kernels have a conversion of their own, so that a fault in
either shows when one route is checked against another.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array, limit_from_environment

if TYPE_CHECKING:  # `Game.utility` calls down to here.
    from qvimodels.game.game import Game

SIZE_VARIABLE = "QVIMODELS_MAX_MODEL_SIZE"
ROUNDING = 1e-15  # the share of a quantity that a few operations lose


class Link(NamedTuple):
    """All that one link knows about itself. It holds nothing about any other link."""

    form: str  # "rate", "energy" or "power", as in `Terms`; or "general", whose utility is among its rules
    budget: float
    psi: float  # the circuit power, as radiated power
    min_rate: float
    required_rate: float  # the part of the minimum that is not best effort
    mask: Array
    price: Array  # (N,) what a watt costs it of its own accord

    @property
    def is_energy(self) -> bool:
        return self.form == "energy"

    @property
    def best_effort(self) -> bool:
        return self.min_rate > self.required_rate

    def eager(self) -> Link:
        """The same link, wanting only the highest rate."""
        return self._replace(form="rate", min_rate=self.required_rate, price=0 * self.price)


class Measurement(NamedTuple):
    """All that one link learns from outside."""

    floor: Array  # (N,) the noise and interference at its own receiver, over its direct gain
    watt_price: Array  # (N,) the caps' broadcast prices, times its own gains to the protected receivers
    others: Array  # (K, N) the other links' powers; only rules read them


class Multipliers(NamedTuple):
    """The constraints' multipliers, in nats."""

    caps: Array  # (cap rows,) for the whole limit
    min_rate: Array  # (K,) for a nat
    mask: Array  # (K, N) for a watt
    own: dict[int, list[Array]]  # for each link and rule, for a unit of the rule's sides
    shared: tuple[Array, ...] = ()  # likewise, for each shared rule


class Links:
    def __init__(self, game: Game) -> None:
        self.gains, self.noise, self.budget, self.mask = game.gains, game.noise, game.budget, game.limits.mask
        self.bits = game.bandwidth * math.log2(math.e)  # bit/s for a nat on a subchannel
        self.usable = game.usable
        with np.errstate(divide="ignore", over="ignore"):
            self.attenuation = np.where(self.usable, game.snr_gap / game.direct_gains, np.inf)
        self.rows, self._shared = game.limits.rows, game.limits.shared
        self._links = [self._link(game, k) for k in range(game.links)]

    def _link(self, game: Game, k: int) -> Link:
        terms, limits = game.objectives[k].terms(), game.limits
        form, price = terms or ("general", 0.0)
        return Link(
            form,
            float(game.budget[k]),
            float(game.circuit_power[k] * game.amplifier_efficiency[k]),
            float(limits.min_rate[k]) / self.bits,
            float(limits.required_rate[k]) / self.bits,
            self.mask[k],
            np.full(game.subchannels, 1.0 if form == "power" else price) / self.bits,
        )

    def __getitem__(self, k: int) -> Link:
        return self._links[k]

    def __iter__(self) -> Iterator[Link]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)

    def measure(self, k: int, power: Array, prices: Array | None = None) -> Measurement:
        others = power.copy()
        others[k] = 0.0
        floor = (self.noise[k] + np.einsum("in,in->n", self.gains[k], others)) * self.attenuation[k]
        return Measurement(floor, np.zeros_like(floor) if prices is None else prices @ self.cap_matrix(k), others)

    def floors(self, power: Array) -> Array:
        return np.array([self.measure(k, power).floor for k in range(len(self))])

    def cap_matrix(self, k: int) -> Array:
        """(rows, N): the share of each shared row that a watt of link ``k`` takes."""
        matrix = np.zeros((self.rows, self.noise.shape[1]))
        for weights, limit, rows in self._shared:
            matrix[rows, np.arange(len(rows))] = weights[k] / limit
        return matrix

    def cap_load(self, power: Array) -> Array:
        """The share of each shared row that ``power`` takes."""
        load = np.zeros(self.rows)
        for weights, limit, rows in self._shared:
            np.add.at(load, rows, (weights * power).sum(axis=0) / limit)
        return load

    def cap_room(self, k: int, power: Array, tol: float = 0.0) -> Array:
        """The share of each shared row that the others leave to link ``k``. One met to within ``tol`` is just full."""
        slack = 1.0 - self.cap_load(power)
        return np.maximum(np.where(np.abs(slack) <= tol, 0.0, slack) + self.cap_matrix(k) @ power[k], 0.0)

    def negligible_power(self, k: int) -> float:
        """The most that is only rounding, in watts: it changes neither a water level nor the budget left."""
        return ROUNDING * min(float((self.noise[k] * self.attenuation[k]).min()), self[k].budget)

    def least_total(self, k: int) -> float:
        """A total at which to scale link ``k``'s variables where a price has silenced it. No check uses it."""
        link = self[k]
        heaviest = max(self.cap_matrix(k).max(initial=0.0), link.price.max() if link.form == "rate" else 0.0)
        return 1e-3 / max(heaviest, 1 / link.budget) if self.rows or heaviest else 0.0


def links_of(game: Game) -> Links:
    return game.derived(Links)


def require_model_size(game: Game, *, whole_game: bool = True) -> None:
    """Refuse a game whose model would exhaust memory, before any of it is built."""
    limit = limit_from_environment(SIZE_VARIABLE, 200_000)
    size, measure = (game.gains.size, "K x K x N") if whole_game else (game.subchannels, "N")
    if size > limit:
        raise InputError(
            f"this game is too large for the modelled routes: {measure} is {size:,}, and the limit is "
            f"{limit:,.0f}. Use the closed form, or raise the limit with the environment variable {SIZE_VARIABLE}."
        )
