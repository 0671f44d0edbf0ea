"""A second check of a priced link whose mask is smaller than the rounding of its water level.

That happens below an SNR of about -140 dB. The last digit of a multiplier then takes a subchannel from 0 to its mask,
so a best response found from multipliers can be wrong, and a small distance to it shows nothing. Weak duality needs
no best response, and holds for any multipliers.
"""

import math

from qvimodels.closed_form.caps.pricing import Pricing, link_watt_price
from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.waterfilling.link import link_rate, link_total
from qvimodels.closed_form.waterfilling.rounding_correction import LEVEL_ROUNDING
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import routine


@routine
def hidden_error(data: GameData, k: int, floor: Array, power: Array, pricing: Pricing, tol: float) -> float:
    """The `_duality_gap` of link ``k``'s ``power``, (N,), if its level is too coarse for a mask, and otherwise 0.

    ``pricing`` holds the cap prices, and the multipliers of the link's best response to them.
    """
    watt_price = pricing.watt_price
    link_watt_price(data, k, pricing.prices, watt_price)
    state = pricing.state[k]
    negligible = tol * link_total(power)
    for n in range(len(floor)):
        rounding = LEVEL_ROUNDING * floor[n]
        level = 1.0 / (state["theta"] + state["weight"] * watt_price[n])
        if negligible < data.mask[k, n] < rounding < math.inf and abs(level - floor[n]) <= 2.0 * rounding:
            return _duality_gap(data, k, floor, power, pricing)
    return 0.0


@routine
def _duality_gap(data: GameData, k: int, floor: Array, power: Array, pricing: Pricing) -> float:
    """How far the link's Lagrangian can rise from ``power``, plus the worth of its slack, as a share of its rate.

    It is 0 only at a best response. With theta and the weight as in `multipliers`, the Lagrangian is::

        rate - (theta + weight * watt_price) @ power

    It is concave, so it lies below its tangent at ``power``.
    """
    rate = link_rate(floor, power)
    total = link_total(power)
    weight = pricing.state[k]["weight"]
    own_price = 0.0
    minimum_price = 1.0 - weight
    if data.form[k] == ENERGY:
        own_price = rate / (data.psi[k] + total)
    elif data.form[k] == POWER:
        own_price = data.nats_per_watt
        minimum_price = 1.0
    theta = max(pricing.state[k]["theta"], weight * own_price)
    budget_price = theta - weight * own_price

    gap = budget_price * max(data.budget[k] - total, 0.0) + minimum_price * max(rate - data.min_rate[k], 0.0)
    for n in range(len(floor)):
        slope = 1.0 / (floor[n] + power[n]) - theta - weight * pricing.watt_price[n]
        best_end = min(data.mask[k, n], data.budget[k]) if slope > 0.0 else 0.0
        gap += slope * (best_end - power[n])
    if math.isnan(gap):
        return math.inf
    return gap / rate if gap > 0.0 else 0.0
