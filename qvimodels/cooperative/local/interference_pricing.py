"""Reach a KKT point by interference pricing: in turn, each link best responds to a price for the harm that it does.

With ``s`` the signal at a receiver and ``d`` all that disturbs it, link i pays on each subchannel::

    watt_price = sum over k of weight[k] * cross[i, k] * s[k] / (d[k] * (d[k] + s[k]))

The others' rates are convex in its power, so the price overstates that harm, and no turn lowers the goal.
Units are those of `ScaledNetwork`: powers are shares of the budgets, the noise is 1, and rates are in nats.
"""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.bracketed_newton import advance, is_exhausted, narrow, new_bracket
from qvimodels.closed_form.waterfilling.subchannel import level_at, power_at
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.compiler.simd import filled, in_slot
from qvimodels.cooperative.network import ScaledNetwork

_LEAST_PRICE = 1e-300  # keeps the water level finite for a link that harms nobody
_LEAST_GAIN = 1e-200  # keeps the floor finite where a link has no direct gain
_BUDGET_TOL = 1e-13
_MOST_STEPS = 200


class PricedLink(NamedTuple):
    """A link that maximises ``weight * sum(log(1 + x / (floor + phi x))) - sum(watt_price * x)``."""

    weight: float
    floor: Array  # (N,)
    watt_price: Array  # (N,)
    max_power: Array  # (N,)
    phi: Array  # (N,)
    self_interferes: bool


@kernel
def interference_pricing(
    network: ScaledNetwork, price: Array, ignore_budgets: bool, rounds: int, tol: float, starts: Array
) -> int:
    """Run rounds of interference pricing from each start, in place. Returns how many it made in all.

    Parameters
    ----------
    price : (subchannels, links)
        A further price for power, which is taken off the goal.
    ignore_budgets : bool
        Whether to leave the budgets to ``price``, so that each subchannel is a problem of its own.
    rounds : int
        The most for each start.
    tol : float
        A start is finished by a round in which no power moves by more than this share of its link's total.
    starts : (starts, subchannels, links)
    """
    subchannels, links = network.direct.shape
    received = np.empty((subchannels, links))  # noise plus interference
    floor = np.empty(subchannels)
    watt_price = np.empty(subchannels)
    best = np.empty(subchannels)
    made = 0
    for x in starts:
        for _ in range(rounds):
            made += 1
            measure_interference(network, x, received)
            efficiency = _efficiency(network, x, received) if network.cost[0] > 0 else 0.0
            change = 0.0
            for i in range(links):
                for n in range(subchannels):
                    watt_price[n] = price[n, i] + efficiency * network.cost[i]
                measure_link(network, x, received, i, floor, watt_price)
                link = priced_link(network, i, floor, watt_price)
                total = priced_best_response(link, ignore_budgets, best)
                change = max(change, move_link(network, i, best, total, x, received))
            if change <= tol:
                break
    return made


@kernel
def priced_link(network: ScaledNetwork, i: int, floor: Array, watt_price: Array) -> PricedLink:
    """Link ``i``, with the weight that its rate has in ``network``."""
    max_power = network.max_power[:, i]
    return PricedLink(network.weight[i], floor, watt_price, max_power, network.phi[:, i], network.self_interferes)


@kernel
def with_weights(network: ScaledNetwork, weight: Array) -> ScaledNetwork:
    """The same network, but for the weights of the rates. It sees later changes to ``weight``."""
    return ScaledNetwork(  # Numba has no _replace.
        cross=network.cross,
        direct=network.direct,
        max_power=network.max_power,
        weight=weight,
        cost=network.cost,
        own_cost=network.own_cost,
        phi=network.phi,
        self_interferes=network.self_interferes,
    )


@routine
def measure_interference(network: ScaledNetwork, x: Array, received: Array) -> None:
    """Write `ScaledNetwork.noise_and_interference` afresh: the updates after each move gather rounding."""
    subchannels, links = x.shape
    cross = network.cross
    for n in range(subchannels):
        for k in range(links):
            received[n, k] = 1.0
        for i in range(links):
            if x[n, i] > 0:
                for k in range(links):
                    received[n, k] += cross[n, i, k] * x[n, i]


@routine
def _efficiency(network: ScaledNetwork, x: Array, received: Array) -> float:
    """The weighted sum rate over the power consumed: Dinkelbach's price for power."""
    subchannels, links = x.shape
    rate = 0.0
    consumed = 1.0
    for n in range(subchannels):
        for k in range(links):
            signal = network.direct[n, k] * x[n, k]
            rate += network.weight[k] * math.log1p(signal / (received[n, k] + network.phi[n, k] * signal))
            consumed += network.cost[k] * x[n, k]
    return rate / consumed


@inner
def measure_link(network: ScaledNetwork, x: Array, received: Array, i: int, floor: Array, watt_price: Array) -> None:
    """Write link ``i``'s ``floor``, and add the harm that it does to its ``watt_price``."""
    for n in range(len(floor)):
        watt_price[n] = _add_harm(network, x, received, n, i, watt_price[n] + _LEAST_PRICE)
        floor[n] = received[n, i] / max(network.direct[n, i], _LEAST_GAIN)


@inner
def _add_harm(network: ScaledNetwork, x: Array, received: Array, n: int, i: int, price: float) -> float:
    """``price``, plus how fast the others' weighted rates fall with link ``i``'s power on subchannel ``n``."""
    for k in range(x.shape[1]):
        if x[n, k] > 0:
            signal = network.direct[n, k] * x[n, k]
            disturbance = received[n, k]
            if network.self_interferes:
                disturbance += network.phi[n, k] * signal
            price += network.weight[k] * network.cross[n, i, k] * signal / (disturbance * (disturbance + signal))
    return price


@inner
def move_link(network: ScaledNetwork, i: int, best: Array, total: float, x: Array, received: Array) -> float:
    """Give link ``i`` the powers ``best``, which sum to ``total``. Returns the largest relative change."""
    subchannels, links = x.shape
    largest = 0.0
    for n in range(subchannels):
        change = best[n] - x[n, i]
        if change != 0:
            largest = max(largest, abs(change) / max(total, x[n, i]))
            x[n, i] = best[n]
            for k in range(links):
                received[n, k] = max(received[n, k] + change * network.cross[n, i, k], 1.0)
    return largest


@routine
def rate_of(link: PricedLink, x: Array) -> float:
    """In nats, at the powers ``x``, (N,)."""
    rate = 0.0
    for n in range(len(x)):
        if x[n] > 0:
            rate += math.log1p(x[n] / (link.floor[n] + link.phi[n] * x[n]))
    return rate


@inner
def _fill(link: PricedLink, mu: float, out: Array) -> tuple[float, float]:
    """Write ``clip(weight / (mu + watt_price) - floor, 0, max_power)``.

    Returns the total, and minus its slope in mu.
    """
    weight, floor, watt_price, max_power, _, self_interferes = link
    if self_interferes:
        return _fill_with_self_interference(link, mu, out)
    total = fall = 0.0
    for n in range(len(out)):
        inverse = 1 / (mu + watt_price[n])
        out[n] = min(max(weight * inverse - floor[n], 0.0), max_power[n])
        total += out[n]
        fall += weight * inverse * inverse if 0 < out[n] < max_power[n] else 0.0
    return total, fall


@routine
def _fill_with_self_interference(link: PricedLink, mu: float, out: Array) -> tuple[float, float]:
    """As `_fill`, with each power at the water level ``weight / (mu + watt_price)``."""
    total = fall = 0.0
    for n in range(len(out)):
        floor = link.floor[n]
        phi = link.phi[n]
        inverse = 1 / (mu + link.watt_price[n])
        level = link.weight * inverse
        if level <= floor:
            out[n] = 0.0
        elif level >= level_at(floor, phi, link.max_power[n]):
            out[n] = link.max_power[n]
        else:
            power, level_by_power = power_at(filled(floor), filled(phi), filled(level - floor))
            out[n] = min(in_slot(power, 0), link.max_power[n])
            fall += level * inverse / in_slot(level_by_power, 0)
        total += out[n]
    return total, fall


@routine
def priced_best_response(link: PricedLink, ignore_budgets: bool, out: Array) -> float:
    """Write the link's best response, within a total of 1 unless ``ignore_budgets``, and return its total.

    It is `_fill` at the least multiplier mu that keeps the budget. `priced.waterfill_priced_link` gives the same
    powers. This copy is a measured speed-up for networks of few subchannels: with one or two, `interference_pricing` is
    about three times as fast with it, though with 16 it is a third slower. It also spares `optimize` the compiling of
    that search.
    """
    total, fall = _fill(link, 0.0, out)
    if ignore_budgets or total <= 1:
        return total
    silencing = 0.0
    for n in range(len(out)):
        if link.max_power[n] > 0:
            silencing = max(silencing, link.weight / link.floor[n] - link.watt_price[n])
    bracket = new_bracket(0.0, 0.0, silencing)
    for _ in range(_MOST_STEPS):
        if abs(total - 1) < _BUDGET_TOL:
            break
        bracket = advance(narrow(bracket, total > 1), (total - 1) / fall)
        if is_exhausted(bracket):  # No number gives the budget. End above it, and scale down.
            total, _ = _fill(link, bracket.low, out)
            break
        total, fall = _fill(link, bracket.point, out)
    for n in range(len(out)):
        out[n] /= max(total, 1.0)
    return min(total, 1.0)
