"""A game link by link, with rates in nats, as the modelled routes read it.

It takes everything from the `Game` itself. The kernels have a conversion of their own, so that a fault in
either shows when one route is checked against another.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array, limit_from_environment
from qvimodels.game import measures
from qvimodels.game.game import Game
from qvimodels.game.rates.base import RateModel
from qvimodels.game.rates.shannon import Shannon

SIZE_VARIABLE = "QVIMODELS_MAX_MODEL_SIZE"
_DEFAULT_SIZE_LIMIT = 200_000  # entries of the gains
ROUNDING = 1e-15  # the share of a quantity that a few operations lose
_SILENCED_SHARE = 1e-3  # of what a link could send, at which its variables are scaled once a price has silenced it


class Link(NamedTuple):
    """All that one link knows about itself. It holds nothing about any other link."""

    form: str  # "rate", "energy" or "power", as in `Terms`; or "general", whose utility is among its rules
    budget: float  # watts
    psi: float  # watts: the circuit power, times the amplifier's efficiency
    min_rate: float  # nats
    required_rate: float  # nats: the part of the minimum that is not best effort
    mask: Array  # (N,) watts
    price: Array  # (N,) nats for each watt, from the link's own objective
    rate_model: RateModel = Shannon()  # (N,)

    @property
    def is_energy(self) -> bool:
        return self.form == "energy"

    @property
    def best_effort(self) -> bool:
        return self.min_rate > self.required_rate

    def rate(self, power: Array, floor: Array) -> float:
        """In nats, over all its subchannels. Both arguments are (N,) watts."""
        return float(self.rate_model.nats(power, floor).sum())

    def maximising_rate(self) -> Link:
        """The same link, wanting only the highest rate."""
        return self._replace(form="rate", min_rate=self.required_rate, price=0 * self.price)


class Measurement(NamedTuple):
    """All that one link learns from outside."""

    floor: Array  # (N,) watts: the noise and interference at its own receiver, over its direct gain
    watt_price: Array  # (N,) nats for each watt: the caps' prices, times its own gains to the protected receivers
    others: Array  # (K, N) watts: the other links' powers; only rules read them


class Multipliers(NamedTuple):
    """The constraints' multipliers, in nats."""

    caps: Array  # (cap rows,) for the whole limit
    min_rate: Array  # (K,) for a nat
    mask: Array  # (K, N) for a watt
    own: dict[int, list[Array]]  # for each link and rule, for a unit of the rule's sides
    shared: tuple[Array, ...] = ()  # likewise, for each shared rule


class Links:
    """The `Link` of each index, and what they measure and share.

    A cap row is one linear limit that links share: a cap on the total, one subchannel of a cap, or a shared budget.

    Attributes
    ----------
    bits : float
        The bit/s of one nat on a subchannel.
    attenuation : (K, N)
        The SNR gap over the direct gain. Infinite where the link cannot transmit.
    rows : int
        The number of cap rows.
    """

    def __init__(self, game: Game) -> None:
        self.gains = game.gains
        self.noise = game.noise
        self.budget = game.budget
        self.mask = game.limits.mask
        self.usable = game.usable
        self.bits = game.bandwidth * math.log2(math.e)
        with np.errstate(divide="ignore", over="ignore"):
            self.attenuation = np.where(self.usable, game.snr_gap / game.direct_gains, np.inf)
        self.rows = game.limits.rows
        self._shared = game.limits.shared
        self._links = [self._link(game, k) for k in range(game.links)]

    def _link(self, game: Game, k: int) -> Link:
        form, price = game.objectives[k].terms() or ("general", 0.0)
        if form == "power":
            price = 1.0  # Its utility is minus its power.
        return Link(
            form=form,
            budget=float(game.budget[k]),
            psi=float(game.circuit_power[k] * game.amplifier_efficiency[k]),
            min_rate=float(game.limits.min_rate[k]) / self.bits,
            required_rate=float(game.limits.required_rate[k]) / self.bits,
            mask=self.mask[k],
            price=np.full(game.subchannels, price) / self.bits,
            rate_model=game.rate_model[k],
        )

    def __getitem__(self, k: int) -> Link:
        return self._links[k]

    def __iter__(self) -> Iterator[Link]:
        return iter(self._links)

    def __len__(self) -> int:
        return len(self._links)

    def measure(self, k: int, power: Array, prices: Array | None = None) -> Measurement:
        """What link ``k`` learns at the powers (K, N) and the cap rows' prices. The floor is Eq. (7)."""
        others = power.copy()
        others[k] = 0.0
        interference = np.einsum("in,in->n", self.gains[k], others)
        floor = (self.noise[k] + interference) * self.attenuation[k]
        watt_price = np.zeros_like(floor) if prices is None else prices @ self.cap_matrix(k)
        return Measurement(floor, watt_price, others)

    def floors(self, power: Array) -> Array:
        """(K, N) watts: the floor that each link measures."""
        return np.array([self.measure(k, power).floor for k in range(len(self))])

    def cap_matrix(self, k: int) -> Array:
        """(rows, N): the share of each cap row that a watt of link ``k`` takes."""
        matrix = np.zeros((self.rows, self.noise.shape[1]))
        for weights, limit, rows in self._shared:
            matrix[rows, np.arange(len(rows))] = weights[k] / limit
        return matrix

    def cap_load(self, power: Array) -> Array:
        """(rows,): the share of each cap row that ``power`` takes."""
        load = np.zeros(self.rows)
        for weights, limit, rows in self._shared:
            np.add.at(load, rows, (weights * power).sum(axis=0) / limit)
        return load

    def within_caps(self, power: Array) -> Array:
        """``power``, with all links scaled down by one factor until no cap is exceeded."""
        return power / self.cap_load(power).max(initial=1.0)

    def cap_room(self, k: int, power: Array, tol: float = 0.0) -> Array:
        """(rows,): the share of each cap row that the others leave to link ``k``. One met within ``tol`` is full."""
        slack = 1.0 - self.cap_load(power)
        slack[np.abs(slack) <= tol] = 0.0
        own_load = self.cap_matrix(k) @ power[k]
        return np.maximum(slack + own_load, 0.0)

    def negligible_power(self, k: int) -> float:
        """The most that is only rounding, in watts: it changes neither a water level nor the budget left."""
        lowest_noise_floor = float((self.noise[k] * self.attenuation[k]).min())
        return ROUNDING * min(lowest_noise_floor, self[k].budget)

    def distance(self, k: int, own: Array, other: Array) -> float:
        """The `measures.distance` between two allocations of link ``k``."""
        return measures.distance(own, other, self.negligible_power(k))

    def least_total(self, k: int) -> float:
        """A total, in watts, at which to scale link ``k``'s variables where a price has silenced it.

        It is 0 in a game without prices. No check uses it.
        """
        link = self[k]
        costliest_watt = self.cap_matrix(k).max(initial=0.0)
        if link.form == "rate":
            costliest_watt = max(costliest_watt, link.price.max())
        if not self.rows and not costliest_watt:
            return 0.0
        return _SILENCED_SHARE / max(costliest_watt, 1 / link.budget)


def links_of(game: Game) -> Links:
    return game.derived(Links)


def require_model_size(game: Game, *, whole_game: bool = True) -> None:
    """Refuse a game whose model, or that of one of its links, would exhaust memory, before any of it is built."""
    limit = limit_from_environment(SIZE_VARIABLE, _DEFAULT_SIZE_LIMIT)
    size = game.gains.size if whole_game else game.subchannels
    if size > limit:
        measure = "K x K x N" if whole_game else "N"
        raise InputError(
            f"this game is too large for the modelled routes: {measure} is {size:,}, and the limit is "
            f"{limit:,.0f}. Use the closed form, or raise the limit with the environment variable {SIZE_VARIABLE}."
        )
