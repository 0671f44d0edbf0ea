"""A game as the kernels read it: plain arrays, powers in watts, rates in nats, and shared limits scaled to 1."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.game import Game

# The forms of what a link maximises.
RATE = 0  # rate - sum(price * power)
ENERGY = 1  # rate / (psi + total power)
POWER = 2  # minus the total power
FORMS = {"rate": RATE, "energy": ENERGY, "power": POWER}

_NEARLY_SILENT = 1e-3  # the share of its natural power below which a search treats a link as on its way to silence


class GameData(NamedTuple):
    """The arrays of a game of K links, N subchannels and C caps.

    A "cap" here is any limit that links share: an interference cap, or a shared budget. It has one row, or one for
    each subchannel. A row is one inequality, ``load <= 1``, and has one price, in nats.
    """

    gains: Array  # (K, K, N) [receiver, transmitter, subchannel]; the game's own array, never a copy
    noise: Array  # (K, N) watts
    attenuation: Array  # (K, N) SNR gap over direct gain; infinite where the link cannot transmit
    phi: Array  # (K, N) self-interference times SNR gap; (K, 0) in a game without self-interference
    budget: Array  # (K,) watts
    form: NDArray[np.int64]  # (K,) RATE, ENERGY or POWER
    psi: Array  # (K,) circuit power times amplifier efficiency, in watts
    min_rate: Array  # (K,) nats
    required_rate: Array  # (K,) the part of it that is not best effort
    mask: Array  # (K, N) watts
    price: Array  # (K, N) nats for each watt, which a link pays whatever the caps
    cap_weight: Array  # (C, K, N) gain to a protected receiver over its limit
    cap_row: NDArray[np.int64]  # (C, N) the row that each subchannel counts towards
    cap_rows: int
    has_prices: bool  # whether there are prices or caps, so that water levels differ between subchannels
    nats_per_watt: float  # what a watt is worth to a link that minimises its power

    def full_phi(self) -> Array:
        """(K, N): `phi`, with zeros in a game without self-interference."""
        return self.phi if self.phi.size else np.zeros(self.noise.shape)

    def watt_price(self, prices: Array) -> Array:
        """(K, N): ``price + sum over caps of cap_weight * prices[cap_row]``, in nats per watt.

        Kernels cannot call methods, and use `caps.pricing.link_watt_price`; each is tested against the other.
        """
        return self.price + np.einsum("ckn,cn->kn", self.cap_weight, prices[self.cap_row])

    def cap_load(self, power: Array) -> Array:
        """(cap rows,): the sum of ``cap_weight * power`` in each row, which is the share of its limit in use.

        It is an independent check of the kernels' `caps.slack.cap_slack`.
        """
        load = np.einsum("ckn,kn->cn", self.cap_weight, power)
        return np.bincount(self.cap_row.ravel(), load.ravel(), self.cap_rows).astype(np.float64)


def least_total(data: GameData, k: int) -> float:
    """The total, in watts, against which a search measures link ``k`` on its way to silence. No certificate uses it.

    It is a thousandth of the least of the link's budget, the power that fills a cap on one subchannel, and the power
    that costs a nat on one. It is 0 where neither caps nor prices can silence the link.
    """
    if not data.has_prices:
        return 0.0
    heaviest = 0.0
    for n in range(data.noise.shape[1]):
        heaviest = max(heaviest, data.price[k, n])
        for c in range(len(data.cap_row)):
            heaviest = max(heaviest, data.cap_weight[c, k, n])
    if data.cap_rows == 0 and heaviest == 0.0:
        return 0.0
    return _NEARLY_SILENT / max(heaviest, 1.0 / data.budget[k])


def _convert(game: Game) -> GameData:
    limits = game.limits
    links, subchannels = game.noise.shape
    nats_per_bit = math.log(2) / game.bandwidth
    phi = game.rate_model.phi

    form = np.full(links, RATE)
    price = np.zeros((links, subchannels))
    for k, objective in enumerate(game.objectives):
        if terms := objective.terms():
            form[k] = FORMS[terms.form]
            price[k] = terms.price
    with np.errstate(divide="ignore", over="ignore"):
        attenuation = np.where(game.usable, game.snr_gap / np.abs(game.direct_gains), np.inf)
    cap_weight = np.array([cap.weights / cap.limit for cap in limits.shared], np.float64)
    cap_row = np.array([cap.rows for cap in limits.shared], np.int64)
    return GameData(
        gains=game.gains,
        noise=game.noise.copy(),
        attenuation=np.ascontiguousarray(attenuation),
        phi=np.array(phi) if isinstance(phi, np.ndarray) else np.empty((links, 0)),
        budget=game.budget.copy(),
        form=form,
        psi=game.circuit_power * game.amplifier_efficiency,
        min_rate=limits.min_rate * nats_per_bit,
        required_rate=limits.required_rate * nats_per_bit,
        mask=limits.mask.copy(),
        price=price * nats_per_bit,
        cap_weight=cap_weight.reshape(-1, links, subchannels),
        cap_row=cap_row.reshape(-1, subchannels),
        cap_rows=limits.rows,
        has_prices=bool(limits.rows or price.any()),
        nats_per_watt=nats_per_bit,
    )


def game_data(game: Game) -> GameData:
    """The parts of ``game`` that have a closed form. Whoever solves on them must first `require_closed_form`."""
    return game.derived(_convert)


def require_closed_form(game: Game, who: str, advice: str = "") -> None:
    """Raise an `InputError` that names the caller, ``who``, unless all of ``game`` has a closed form."""
    if game.has_custom:
        obstacles = " or ".join(game.without_closed_form())
        raise InputError(
            f"{who} needs the closed form that is built in, and a game with {obstacles} has no closed form of that "
            f"kind. {advice}".strip()
        )
