"""Interference pricing for the sum of the links' efficiencies, ``sum_k weight[k] rate[k] / (1 + own_cost[k] S[k])``.

S is a link's total power. To the others, link k's rate has the weight ``weight[k] / (1 + own_cost[k] S[k])``. In its
turn a link waterfills at Dinkelbach's price plus the harm that it does, and moves as far towards those powers as
raises its efficiency less its payment for the harm. So, as in `interference_pricing`, no turn lowers the goal.
"""

import numpy as np

from qvimodels.closed_form.waterfilling.subchannel import level_at, level_by_power
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel, routine
from qvimodels.cooperative.local.interference_pricing import (
    PricedLink,
    measure_interference,
    measure_link,
    move_link,
    priced_best_response,
    priced_link,
    rate_of,
    with_weights,
)
from qvimodels.cooperative.network import ScaledNetwork

_MOST_HALVINGS = 30  # of one move
_NEGLIGIBLE_CURVATURE = 0.5  # Below this share the whole move converges too, and lands on zero or on a mask exactly.
_ROUNDING = 1e-14  # the share of its efficiency that a move may seem to lose


@kernel
def efficiency_pricing(network: ScaledNetwork, rounds: int, tol: float, starts: Array) -> int:
    """As `interference_pricing`, within the budgets and without a further price."""
    own_cost = network.own_cost
    subchannels, links = network.direct.shape
    rate_weight = np.empty(links)
    weighted = with_weights(network, rate_weight)
    received = np.empty((subchannels, links))
    floor = np.empty(subchannels)
    harm = np.empty(subchannels)
    watt_price = np.empty(subchannels)
    present = np.empty(subchannels)
    best = np.empty(subchannels)
    made = 0
    for x in starts:
        for k in range(links):
            rate_weight[k] = network.weight[k] / (1 + own_cost[k] * _total(x[:, k]))
        for _ in range(rounds):
            made += 1
            measure_interference(network, x, received)
            change = 0.0
            for i in range(links):
                for n in range(subchannels):
                    harm[n] = 0.0
                    present[n] = x[n, i]
                measure_link(weighted, x, received, i, floor, harm)
                link = priced_link(weighted, i, floor, harm)
                total = _better_response(link, own_cost[i], present, watt_price, best)
                change = max(change, move_link(network, i, best, total, x, received))
                rate_weight[i] = network.weight[i] / (1 + own_cost[i] * total)
            if change <= tol:
                break
    return made


@routine
def _better_response(link: PricedLink, own_cost: float, present: Array, watt_price: Array, out: Array) -> float:
    """Write powers that serve the link no worse than the ``present`` ones, and return their total.

    ``link`` has the weight of its rate at the present powers, and only the harm for its price.
    """
    consumed = 1 + own_cost * _total(present)
    efficiency = link.weight * rate_of(link, present)
    for n in range(len(out)):
        watt_price[n] = link.watt_price[n] + efficiency * own_cost / consumed
    with_cost = PricedLink(link.weight, link.floor, watt_price, link.max_power, link.phi, link.self_interferes)
    priced_best_response(with_cost, False, out)
    if _total(out) > 0:  # A link that should fall silent would never get there.
        _shorten(present, _newton_share(link, own_cost / consumed, present, out), out)
    for _ in range(_MOST_HALVINGS):
        total = _total(out)
        gain = link.weight * rate_of(link, out) * consumed / (1 + own_cost * total) - efficiency
        for n in range(len(out)):
            gain -= link.watt_price[n] * (out[n] - present[n])
        if gain >= -_ROUNDING * efficiency:
            return total
        _shorten(present, 0.5, out)
    return _total(out)


@routine
def _newton_share(link: PricedLink, cost_share: float, present: Array, aim: Array) -> float:
    """The share of the move to ``aim`` that Newton's method would make.

    The waterfilling knows the curvature of the rate. It misses that the rate's weight falls as the power rises, by
    the ``cost_share`` for each unit. At a low SINR that is the greater part, and the whole move would overshoot.
    """
    of_rate = 0.0
    added_power = 0.0
    added_harm = 0.0
    for n in range(len(aim)):
        move = aim[n] - present[n]
        if move:
            power = min(aim[n], present[n])
            level = level_at(link.floor[n], link.phi[n], power)
            of_rate += link.weight * level_by_power(link.floor[n], link.phi[n], power) * (move / level) ** 2
            added_power += move
            added_harm += link.watt_price[n] * move
    missed = cost_share * added_power * added_harm
    return of_rate / (of_rate + missed) if missed > _NEGLIGIBLE_CURVATURE * of_rate > 0 else 1.0


@routine
def _shorten(present: Array, share: float, aim: Array) -> None:
    """Bring ``aim`` back to this ``share`` of the way from ``present``."""
    if share < 1:
        for n in range(len(aim)):
            aim[n] = present[n] + share * (aim[n] - present[n])


@routine
def _total(x: Array) -> float:
    total = 0.0
    for power in x:
        total += power
    return total
