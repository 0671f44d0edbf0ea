"""The prices in force, and each link's reply to them."""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.jit import kernel
from qvimodels.closed_form.priced import EFFICIENCY, STATE_SIZE, priced_reply
from qvimodels.closed_form.waterfilling import link_rate
from qvimodels.common.validation import Array

EAGER = -1.0


class Market(NamedTuple):
    """The prices, and what each link pays of its own accord: ``max(0, alpha + rho * g)``, Eq. (54).

    An infinite ``rho`` gives the true best response, and ``rho = 0`` the priced VI (56). `EAGER` gives the
    highest rate, whatever the link's objective and minimum.
    """

    prices: Array  # (cap rows,)
    alpha: Array  # (K,)
    rho: Array  # (K,)
    state: Array  # (K, STATE_SIZE) of each reply
    ideal: Array  # (K, N) a penalised link's reply without its budget, whose total is Omega
    ideal_state: Array


def open_market(data: GameData) -> Market:
    """A market of best responses, at zero prices."""
    links, subchannels = data.noise.shape
    return Market(
        np.zeros(data.cap_rows),
        np.zeros(links),
        np.full(links, math.inf),
        np.zeros((links, STATE_SIZE)),
        np.zeros((links, subchannels)),
        np.zeros((links, STATE_SIZE)),
    )


def cap_market(data: GameData, prices: Array | None = None) -> Market | None:
    """A market if the game has caps. Without one, the kernels take their faster, unpriced form."""
    if not data.cap_rows:
        return None
    market = open_market(data)
    if prices is not None:
        market.prices[:] = prices
    return market


@kernel
def start_from(data: GameData, power: Array, floors: Array, market: Market) -> None:
    """Let each energy link's search begin at its present efficiency."""
    for k in range(len(power)):
        market.state[k, EFFICIENCY] = link_rate(floors[k], power[k]) / (data.psi[k] + power[k].sum())


@kernel
def link_tariff(data: GameData, k: int, prices: Array) -> Array:
    tariff = np.zeros(data.noise.shape[1])
    for c in range(len(data.cap_row)):
        for n in range(len(tariff)):
            tariff[n] += data.cap_weight[c, k, n] * prices[data.cap_row[c, n]]
    return tariff


@kernel
def respond(data: GameData, k: int, floor: Array, market: Market, out: Array) -> None:
    """Write link ``k``'s reply to the floor that it measures and the prices that it is told."""
    tariff = link_tariff(data, k, market.prices)
    mask, psi, min_rate = data.mask[k], data.psi[k], data.min_rate[k]
    alpha, rho = market.alpha[k], market.rho[k]
    if rho == math.inf:
        alpha = rho = 0.0
    elif rho == EAGER:
        alpha = rho = psi = min_rate = 0.0
    else:
        if rho > 0.0:
            ideal = market.ideal[k]
            priced_reply(floor, tariff, mask, math.inf, psi, min_rate, 0.0, 0.0, market.ideal_state[k], ideal)
            alpha -= rho * ideal.sum()
        psi = 0.0
    priced_reply(floor, tariff, mask, data.budget[k], psi, min_rate, alpha, rho, market.state[k], out)
