"""The prices in force, and each link's best response to them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import POWER, RATE, GameData
from qvimodels.closed_form.waterfilling.link import (
    LinkParameters,
    link_parameters,
    link_rate,
    link_total,
    rate_maximiser,
)
from qvimodels.closed_form.waterfilling.multipliers import STATE, PricedSubchannels
from qvimodels.closed_form.waterfilling.priced import OwnPrice, waterfill_priced_link
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, load, store

# Two values of `Pricing.rho` that stand for no penalty.
OWN_OBJECTIVE = math.inf  # The link makes its true best response.
HIGHEST_RATE = -1.0  # It maximises its rate at the cap prices, whatever its objective and minimum.


class Pricing(NamedTuple):
    """The cap prices, the penalties of SPA and NCP, and the multipliers of the last best responses.

    With a finite ``rho >= 0``, a link maximises its rate, and charges itself ``max(0, alpha + rho * (total - Omega))``
    for a watt: Eq. (54). With ``rho = 0`` that is the priced VI (56). See also `OWN_OBJECTIVE` and `HIGHEST_RATE`.
    """

    prices: Array  # (cap rows,) nats for the whole of a limit
    alpha: Array  # (K,) nats per watt
    rho: Array  # (K,) nats per square watt
    state: NDArray[Any]  # (K,) the `STATE` of each best response, which is the guess for the next
    ideal: Array  # (K, N) a penalised link's best response without its budget, whose total is Omega
    ideal_state: NDArray[Any]  # (K,) the `STATE` of those
    watt_price: Array  # (N,) working memory


def new_pricing(data: GameData) -> Pricing:
    """For true best responses, at cap prices of zero."""
    links, subchannels = data.noise.shape
    return Pricing(
        prices=np.zeros(data.cap_rows),
        alpha=np.zeros(links),
        rho=np.full(links, OWN_OBJECTIVE),
        state=np.zeros(links, STATE),
        ideal=np.zeros((links, subchannels)),
        ideal_state=np.zeros(links, STATE),
        watt_price=np.zeros(subchannels),
    )


def pricing_for(data: GameData, prices: Array | None = None) -> Pricing | None:
    """None unless the game has caps or prices. With None, the kernels are compiled in a faster, unpriced form."""
    if not data.has_prices:
        return None
    pricing = new_pricing(data)
    if prices is not None:
        pricing.prices[:] = prices
    return pricing


@routine
def guess_efficiencies(data: GameData, power: Array, floors: Array, pricing: Pricing) -> None:
    """Let each link's search for its efficiency begin at the one that it has at ``power``."""
    for k in range(len(power)):
        rate = link_rate(floors[k], data.phi[k], power[k])
        pricing.state[k]["efficiency"] = rate / (data.psi[k] + link_total(power[k]))


@routine
def clear_guesses(pricing: Pricing) -> None:
    """Remove what one game leaves for the next."""
    pricing.prices.fill(0.0)
    for k in range(len(pricing.state)):
        state = pricing.state[k]
        state["theta"] = state["weight"] = state["at_budget"] = state["efficiency"] = 0.0


@inner
def link_watt_price(data: GameData, k: int, prices: Array, out: Array) -> None:
    """Write row ``k`` of `GameData.watt_price`: what a watt costs link ``k`` on each subchannel, in nats."""
    for n in range(0, len(out), WIDTH):
        store(out, n, load(data.price[k], n, 0.0))
    for c in range(len(data.cap_row)):
        for n in range(len(out)):
            out[n] += data.cap_weight[c, k, n] * prices[data.cap_row[c, n]]


@inner
def respond_to_prices(data: GameData, k: int, floor: Array, pricing: Pricing, out: Array) -> None:
    """Write link ``k``'s best response to the floor that it measures and the prices that it is told."""
    watt_price = pricing.watt_price
    link_watt_price(data, k, pricing.prices, watt_price)
    subchannels = PricedSubchannels(floor, watt_price, data.mask[k], data.phi[k])
    link = link_parameters(data, k)
    own = OwnPrice(alpha=0.0, rho=0.0)
    rho = pricing.rho[k]
    if rho == OWN_OBJECTIVE:
        if link.form == POWER:
            own = OwnPrice(alpha=data.nats_per_watt, rho=0.0)
    elif rho == HIGHEST_RATE:
        link = rate_maximiser(link.budget)
        for n in range(len(watt_price)):
            watt_price[n] = max(watt_price[n] - data.price[k, n], 0.0)
    else:
        alpha = pricing.alpha[k]
        if rho > 0.0:
            unbudgeted = LinkParameters(form=link.form, budget=math.inf, psi=link.psi, min_rate=link.min_rate)
            waterfill_priced_link(subchannels, unbudgeted, own, pricing.ideal_state[k], pricing.ideal[k])
            alpha -= rho * link_total(pricing.ideal[k])
        link = LinkParameters(form=RATE, budget=link.budget, psi=link.psi, min_rate=link.min_rate)
        own = OwnPrice(alpha, rho)
    waterfill_priced_link(subchannels, link, own, pricing.state[k], out)
