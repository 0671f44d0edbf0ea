"""Interference pricing for proportional fairness, ``sum_k weight[k] ln rate[k]``.

To the others, link k's rate has the weight ``weight[k] / rate[k]``. The logarithm of a rate is convex in the
interference, as the rate itself is. So, as in `interference_pricing`, no turn lowers the goal.
"""

import math

import numpy as np

from qvimodels.closed_form.bracketed_newton import advance, is_exhausted, narrow, new_bracket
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

_WEIGHT_TOL = 1e-13
_MOST_STEPS = 200


@kernel
def fair_pricing(network: ScaledNetwork, rounds: int, tol: float, starts: Array) -> int:
    """As `interference_pricing`, within the budgets and without a further price. A start may have silent links."""
    subchannels, links = network.direct.shape
    rate_weight = np.empty(links)
    weighted = with_weights(network, rate_weight)
    received = np.empty((subchannels, links))
    floor = np.empty(subchannels)
    harm = np.empty(subchannels)
    best = np.empty(subchannels)
    made = 0
    for x in starts:
        for _ in range(rounds):
            made += 1
            measure_interference(network, x, received)
            change = 0.0
            for i in range(links):
                _weigh_rates(network, x, received, rate_weight)
                harm.fill(0.0)
                measure_link(weighted, x, received, i, floor, harm)
                link = priced_link(weighted, i, floor, harm)
                total = _best_response(link, network.weight[i], best)
                if total > 0:  # It is, but for rounding at a very low SNR.
                    change = max(change, move_link(network, i, best, total, x, received))
            if change <= tol:
                break
    return made


@routine
def _weigh_rates(network: ScaledNetwork, x: Array, received: Array, out: Array) -> None:
    """Write ``weight / rate``. No link harms a silent one, so for that any positive number serves."""
    subchannels, links = x.shape
    for k in range(links):
        rate = 0.0
        for n in range(subchannels):
            if x[n, k] > 0:
                signal = network.direct[n, k] * x[n, k]
                rate += math.log1p(signal / (received[n, k] + network.phi[n, k] * signal))
        out[k] = network.weight[k] / rate if rate > 0 else network.weight[k]


@routine
def _best_response(link: PricedLink, exponent: float, out: Array) -> float:
    """Write the powers that maximise ``exponent ln(rate) - sum(watt_price * x)``, and return their total.

    They are a waterfilling whose weight u has ``u rate = exponent``. The secant method finds it, from the link's own.
    """
    bracket = new_bracket(link.weight, 0.0, math.inf)
    total = 0.0
    last_weight = 0.0
    last_excess = -exponent
    for _ in range(_MOST_STEPS):
        weight = bracket.point
        trial = PricedLink(weight, link.floor, link.watt_price, link.max_power, link.phi, link.self_interferes)
        total = priced_best_response(trial, False, out)
        excess = weight * rate_of(link, out) - exponent
        if abs(excess) <= _WEIGHT_TOL * exponent:
            break
        bracket = advance(narrow(bracket, excess < 0), excess * (weight - last_weight) / (last_excess - excess))
        if is_exhausted(bracket):
            break
        last_weight = weight
        last_excess = excess
    return total
