"""The prices in force, and each link's reply to them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import POWER, RATE, GameData
from qvimodels.closed_form.waterfilling.priced import STATE, priced_best_response
from qvimodels.closed_form.waterfilling.water_level import link_rate, link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

EAGER = -1.0


class Pricing(NamedTuple):
    """The prices, and what each link pays of its own accord: ``max(0, alpha + rho * g)``, Eq. (54).

    An infinite ``rho`` gives the true best response, and ``rho = 0`` the priced VI (56). `EAGER` gives the
    highest rate, whatever the link's objective and minimum.
    """

    prices: Array  # (cap rows,)
    alpha: Array  # (K,)
    rho: Array  # (K,)
    state: NDArray[Any]  # (K,) the `STATE` of each reply
    ideal: Array  # (K, N) a penalised link's reply without its budget, whose total is Omega
    ideal_state: NDArray[Any]
    watt_price: Array  # (N,) scratch


def new_pricing(data: GameData) -> Pricing:
    """A market of best responses, at zero prices."""
    links, subchannels = data.noise.shape
    return Pricing(
        np.zeros(data.cap_rows),
        np.zeros(links),
        np.full(links, math.inf),
        np.zeros(links, STATE),
        np.zeros((links, subchannels)),
        np.zeros(links, STATE),
        np.zeros(subchannels),
    )


def pricing_for(data: GameData, prices: Array | None = None) -> Pricing | None:
    """A market if the game has caps or prices. Without one, the kernels take their faster, unpriced form."""
    if not data.taxed:
        return None
    pricing = new_pricing(data)
    if prices is not None:
        pricing.prices[:] = prices
    return pricing


@routine
def start_from(data: GameData, power: Array, floors: Array, pricing: Pricing) -> None:
    """Let each energy link's search begin at its present efficiency."""
    for k in range(len(power)):
        pricing.state[k]["efficiency"] = link_rate(floors[k], power[k]) / (data.psi[k] + link_total(power[k]))


@inner
def link_watt_price(data: GameData, k: int, prices: Array, out: Array) -> None:
    for n in range(len(out)):
        out[n] = data.price[k, n]
        for c in range(len(data.cap_row)):
            out[n] += data.cap_weight[c, k, n] * prices[data.cap_row[c, n]]


@routine
def respond(data: GameData, k: int, floor: Array, pricing: Pricing, out: Array) -> None:
    """Write link ``k``'s reply to the floor that it measures and the prices that it is told."""
    watt_price, mask, form, psi, min_rate = (
        pricing.watt_price,
        data.mask[k],
        data.form[k],
        data.psi[k],
        data.min_rate[k],
    )
    alpha, rho = pricing.alpha[k], pricing.rho[k]
    link_watt_price(data, k, pricing.prices, watt_price)
    if rho == math.inf:
        alpha, rho = data.watt * (form == POWER), 0.0
    elif rho == EAGER:
        form, alpha, rho, min_rate = RATE, 0.0, 0.0, 0.0
        for n in range(len(watt_price)):
            watt_price[n] = max(watt_price[n] - data.price[k, n], 0.0)
    else:
        if rho > 0.0:
            ideal = pricing.ideal[k]
            priced_best_response(
                floor, watt_price, mask, math.inf, form, psi, min_rate, 0.0, 0.0, pricing.ideal_state[k], ideal
            )
            alpha -= rho * link_total(ideal)
        form = RATE
    priced_best_response(
        floor, watt_price, mask, data.budget[k], form, psi, min_rate, alpha, rho, pricing.state[k], out
    )


@routine
def forget(pricing: Pricing) -> None:
    """Clear the guesses that one game leaves for the next."""
    pricing.prices.fill(0.0)
    for k in range(len(pricing.state)):
        state = pricing.state[k]
        state["theta"] = state["weight"] = state["at_budget"] = state["efficiency"] = 0.0
