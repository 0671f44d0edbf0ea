"""A second check of a priced link whose water level is too coarse to resolve its powers.

A power is a level less a floor. At very low SNR the last digit of a multiplier moves it by more than the tolerance,
or even from 0 to its mask. A best response found from multipliers can then be wrong, and a small distance to it
shows nothing. Weak duality needs no best response, and holds for any multipliers.
"""

import math

from qvimodels.closed_form.caps.pricing import Pricing
from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.nash_gap import utility_at_rate
from qvimodels.closed_form.waterfilling.link import link_rate, link_total
from qvimodels.closed_form.waterfilling.rounding_correction import LEVEL_ROUNDING
from qvimodels.closed_form.waterfilling.subchannel import depth_at_mask, level_at, phi_on
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import routine


@routine
def hidden_error(data: GameData, k: int, floor: Array, power: Array, pricing: Pricing, tol: float) -> float:
    """The `_duality_gap` of link ``k``'s ``power``, (N,), if rounding can move it by more than ``tol``; otherwise 0.

    ``pricing`` holds the link's ``watt_price``, and the multipliers of its best response to that.
    """
    watt_price = pricing.watt_price
    state = pricing.state[k]
    negligible = tol * link_total(power)
    for n in range(len(floor)):
        rounding = LEVEL_ROUNDING * floor[n]
        depth = 1.0 / (state["theta"] + state["weight"] * watt_price[n]) - floor[n]
        full_depth = depth_at_mask(floor[n], phi_on(data.phi[k], n), data.mask[k, n])
        may_be_free = floor[n] < math.inf and -2.0 * rounding <= depth <= full_depth + 2.0 * rounding
        if may_be_free and negligible < min(rounding, data.mask[k, n]):
            return _duality_gap(data, k, floor, power, pricing)
    return 0.0


@routine
def _duality_gap(data: GameData, k: int, floor: Array, power: Array, pricing: Pricing) -> float:
    """How far the link's Lagrangian can rise from ``power``, plus the worth of its slack, as a share of its rate.

    It is 0 only at a best response. With theta and the weight as in `multipliers`, the Lagrangian is::

        rate - (theta + weight * watt_price) @ power

    Any price of the budget gives a bound. This takes the better of two: that of the best response, and none.
    """
    rate = link_rate(floor, data.phi[k], power)
    total = link_total(power)
    weight = pricing.state[k]["weight"]
    own_price = 0.0
    minimum_price = 1.0 - weight
    if data.form[k] == ENERGY:
        own_price = utility_at_rate(data, k, rate, power)
    elif data.form[k] == POWER:
        own_price = data.nats_per_watt
        minimum_price = 1.0

    least = math.inf
    for budget_price in (max(pricing.state[k]["theta"] - weight * own_price, 0.0), 0.0):
        gap = budget_price * max(data.budget[k] - total, 0.0) + minimum_price * max(rate - data.min_rate[k], 0.0)
        for n in range(len(floor)):
            price = budget_price + weight * (own_price + pricing.watt_price[n])
            level = level_at(floor[n], phi_on(data.phi[k], n), power[n])
            gap += _rise(level, power[n], price, most=min(data.mask[k, n], data.budget[k]))
        if gap < least:
            least = gap
    return least / rate if least > 0.0 else 0.0


@routine
def _rise(level: float, power: float, price: float, most: float) -> float:
    """A bound on how far a subchannel's ``rate - price * p`` rises from ``power``, for p between 0 and ``most``.

    It is concave, so it lies below its tangent at ``power`` all the way to its peak. There the ``level`` is
    ``1 / price``, and a power moves no further than its level does.
    """
    if level == math.inf:
        return price * power
    slope = 1.0 / level - price
    peak = power + slope * level / price  # Written so, it lies on the side to which the slope points.
    return slope * (min(max(peak, 0.0), most) - power)
