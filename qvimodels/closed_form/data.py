"""A game as the kernels read it: plain arrays, rates in nats, and shared limits scaled to 1."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.game import Game

RATE, ENERGY, POWER = range(3)  # what a link maximises: its rate less its price, its efficiency, or minus its power
FORMS = {"rate": RATE, "energy": ENERGY, "power": POWER}


class GameData(NamedTuple):
    """A "cap" here is any limit that links share: an interference cap, or a shared budget."""

    gains: Array  # (K, K, N); the game's own array, never a copy
    noise: Array  # (K, N)
    inverse: Array  # (K, N) SNR gap over direct gain; infinite where the link cannot transmit
    budget: Array  # (K,)
    form: NDArray[np.int64]  # (K,)
    psi: Array  # (K,) circuit power times amplifier efficiency
    min_rate: Array  # (K,) nats
    required_rate: Array  # (K,) the part of it that is not best effort
    mask: Array  # (K, N)
    price: Array  # (K, N) nats for each watt, which a link pays whatever the caps
    cap_weight: Array  # (C, K, N) gain to a protected receiver over its limit
    cap_row: NDArray[np.int64]  # (C, N) the row, and so the price, that each subchannel counts towards
    cap_rows: int
    taxed: bool  # whether there are prices or caps, so that levels differ between subchannels
    watt: float  # what a watt is worth to a link that minimises its power, in nats

    def watt_price(self, prices: Array) -> Array:
        """What a watt costs each link on each subchannel, (K, N), under one price per cap row."""
        return self.price + np.einsum("ckn,cn->kn", self.cap_weight, prices[self.cap_row])

    def cap_load(self, power: Array) -> Array:
        """The share of each cap row that ``power`` takes."""
        load = np.einsum("ckn,kn->cn", self.cap_weight, power)
        return np.bincount(self.cap_row.ravel(), load.ravel(), self.cap_rows).astype(np.float64)


def least_total(data: GameData, k: int) -> float:
    """The total against which a search measures link ``k`` on its way to silence. No certificate uses it.

    It is a thousandth of what the link could send alone on the subchannel that it loads most, or that costs it a nat.
    """
    heaviest = 0.0
    for n in range(data.noise.shape[1] if data.taxed else 0):
        heaviest = max(heaviest, data.price[k, n])
        for c in range(len(data.cap_row)):
            heaviest = max(heaviest, data.cap_weight[c, k, n])
    return 1e-3 / max(heaviest, 1.0 / data.budget[k]) if data.cap_rows or heaviest else 0.0


def _convert(game: Game) -> GameData:
    limits, (links, subchannels), nats = game.limits, game.noise.shape, math.log(2) / game.bandwidth
    form, price = np.full(links, RATE), np.zeros((links, subchannels))
    for k, goal in enumerate(game.objectives):
        if terms := goal.terms():
            form[k], price[k] = FORMS[terms.form], terms.price
    with np.errstate(divide="ignore", over="ignore"):
        inverse = np.where(game.usable, game.snr_gap / np.abs(game.direct_gains), np.inf)
    return GameData(
        game.gains,
        game.noise.copy(),
        np.ascontiguousarray(inverse),
        game.budget.copy(),
        form,
        game.circuit_power * game.amplifier_efficiency,
        limits.min_rate * nats,
        limits.required_rate * nats,
        limits.mask.copy(),
        price * nats,
        np.array([each.weights / each.limit for each in limits.shared], np.float64).reshape(-1, links, subchannels),
        np.array([each.rows for each in limits.shared], np.int64).reshape(-1, subchannels),
        limits.rows,
        bool(limits.rows or price.any()),
        nats,
    )


def game_data(game: Game) -> GameData:
    """The parts of ``game`` that have a closed form. Whoever solves on them must first `require_closed_form`."""
    return game.derived(_convert)


def require_closed_form(game: Game, who: str, advice: str = "") -> None:
    if game.has_custom:
        raise InputError(
            f"{who} needs the closed form, and a game with {' or '.join(game.without_closed_form())} has no closed "
            f"form. {advice}".strip()
        )
