"""The derivative of each cap row's slack in each cap price, as the best responses follow the prices."""

import math

import numpy as np

from qvimodels.closed_form.caps.pricing import Pricing, link_watt_price
from qvimodels.closed_form.caps.slack import CapProblem
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.waterfilling.multipliers import (
    TIGHT,
    PricedSubchannels,
    State,
    free_level,
    price_derivatives,
    slopes,
)
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel, routine


@kernel
def _omega_slope(subchannels: PricedSubchannels, ideal: Array, state: State) -> Array:
    """(subchannels,): the derivative of ``Omega = sum(ideal)`` in the price of a watt on each subchannel."""
    omega_slope = np.zeros(len(ideal))
    derivatives = price_derivatives(subchannels, ideal, state, omega_slope)
    slope = slopes(subchannels, ideal)
    for n in range(len(ideal)):
        level, rate_fall = free_level(subchannels, ideal, n)
        omega_slope[n] = -slope.total_theta * derivatives.theta[n] - slope.total_weight * derivatives.weight[n]
        omega_slope[n] -= state["weight"] * (level * rate_fall)
    return omega_slope


@routine
def _ignores_prices(mask: Array, power: Array, state: State) -> bool:
    """Whether a link's budget and minimum rate leave none of its powers free to follow a price."""
    free = 0
    for n in range(len(power)):
        free += 0.0 < power[n] < mask[n]
    binding_limits = state["at_budget"] + (state["minimum"] == TIGHT)
    return free <= binding_limits


@kernel
def _add_link(data: GameData, k: int, floor: Array, power: Array, pricing: Pricing, jacobian: Array) -> None:
    """Add link ``k``'s part, at its best response ``power``.

    A free power falls by ``power_fall * (d theta + watt_price * d weight + weight * d watt_price)``. The last term
    couples the rows that share a subchannel, and each of the others adds a matrix of rank one.
    """
    mask = data.mask[k]
    state = pricing.state[k]
    watt_price = pricing.watt_price
    link_watt_price(data, k, pricing.prices, watt_price)
    subchannels = PricedSubchannels(floor, watt_price, mask, data.phi[k])
    if 0.0 < pricing.rho[k] < math.inf:
        omega_slope = _omega_slope(subchannels, pricing.ideal[k], pricing.ideal_state[k])
    else:
        omega_slope = np.zeros(len(floor))
    derivatives = price_derivatives(subchannels, power, state, omega_slope)

    rows = data.cap_rows
    vectors = np.zeros((4, rows))  # One allocation costs less than four.
    theta_by_price = vectors[0]
    weight_by_price = vectors[1]
    slack_by_theta = vectors[2]
    slack_by_weight = vectors[3]
    for c in range(len(data.cap_row)):
        for n in range(len(floor)):
            row = data.cap_row[c, n]
            cap_weight = data.cap_weight[c, k, n]
            theta_by_price[row] += cap_weight * derivatives.theta[n]
            weight_by_price[row] += cap_weight * derivatives.weight[n]
            if 0.0 < power[n] < mask[n]:
                level, rate_fall = free_level(subchannels, power, n)
                load_fall = cap_weight * (level * rate_fall)
                slack_by_theta[row] += load_fall
                slack_by_weight[row] += load_fall * watt_price[n]
                for other in range(len(data.cap_row)):
                    price_rise = state["weight"] * data.cap_weight[other, k, n]
                    jacobian[row, data.cap_row[other, n]] += load_fall * price_rise
    for i in range(rows):
        for j in range(rows):
            jacobian[i, j] += slack_by_theta[i] * theta_by_price[j] + slack_by_weight[i] * weight_by_price[j]


@kernel
def slack_jacobian(data: GameData, problem: CapProblem, pricing: Pricing, responses: Array) -> Array:
    """(cap rows, cap rows): ``d slack[i] / d prices[j]``, at the ``responses`` that `slack_at_prices` last wrote."""
    jacobian = np.zeros((data.cap_rows, data.cap_rows))
    for k in problem.links:
        # The terms of a link that ignores prices cancel, and at low SNR their rounding would pass for a steep slope.
        if not _ignores_prices(data.mask[k], responses[k], pricing.state[k]):
            _add_link(data, k, problem.floors[k], responses[k], pricing, jacobian)
    return jacobian
