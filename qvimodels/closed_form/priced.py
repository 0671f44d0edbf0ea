"""One link's reply under a tariff that differs between subchannels, and how it moves with the tariff.

The reply is ``clip(1 / (theta + weight * tariff) - floor, 0, mask)``. With ``eta`` the multiplier of the
rate minimum, ``weight = 1 / (1 + eta)``, and ``theta / weight`` is the link's own price for a watt.
Every function here takes the link's own data and the floor that it measures, and nothing else.
"""

import math

import numpy as np

from qvimodels.closed_form.jit import kernel
from qvimodels.closed_form.waterfilling import EXACT, bounces, link_rate, reply
from qvimodels.common.validation import Array

# A reply's state. The four BY_ entries are the derivatives of the equation that fixes theta.
THETA, WEIGHT, BY_THETA, BY_WEIGHT, BY_TOTAL, BY_RATE, AT_BUDGET, MINIMUM, EFFICIENCY = range(9)
STATE_SIZE = 9
SLACK, TIGHT, SHORT = 0.0, 1.0, 2.0  # values of state[MINIMUM]


@kernel
def _pour(floor: Array, tariff: Array, mask: Array, theta: float, weight: float, out: Array) -> float:
    total = 0.0
    for n in range(len(floor)):
        water = 1.0 / (theta + weight * tariff[n]) - floor[n]
        out[n] = min(water, mask[n]) if water > 0.0 else 0.0
        total += out[n]
    return total


@kernel
def slopes(floor: Array, tariff: Array, mask: Array, power: Array) -> tuple[float, float, float, float]:
    """How fast the total falls with theta and with the weight, then the same for the rate."""
    total_theta = total_weight = rate_theta = rate_weight = 0.0
    for n in range(len(floor)):
        if 0.0 < power[n] < mask[n]:
            level = floor[n] + power[n]
            total_theta += level * level
            total_weight += level * level * tariff[n]
            rate_theta += level
            rate_weight += level * tariff[n]
    return total_theta, total_weight, rate_theta, rate_weight


@kernel
def _record(state: Array, theta: float, at_budget: bool, psi: float, rho: float, total: float, rate: float) -> None:
    weight = state[WEIGHT]
    state[THETA], state[AT_BUDGET] = theta, at_budget
    if at_budget:  # total = budget
        row = 0.0, 0.0, 1.0, 0.0
    elif psi > 0.0:  # theta * (psi + total) = weight * rate
        row = psi + total, -rate, theta, -weight
    elif theta > 0.0:  # theta = weight * (alpha + rho * total)
        row = 1.0, -theta / weight, -weight * rho, 0.0
    else:
        row = 1.0, 0.0, 0.0, 0.0
    state[BY_THETA], state[BY_WEIGHT], state[BY_TOTAL], state[BY_RATE] = row


@kernel
def _find_theta(
    floor: Array, tariff: Array, mask: Array, budget: float, alpha: float, rho: float, state: Array, out: Array
) -> float:
    """The reply at the weight in ``state``, by a bracketed Newton search on theta. Returns its rate."""
    weight, theta = state[WEIGHT], state[THETA]
    low, high, before = -1.0, math.inf, 0.0  # a negative bound: theta = 0 is still to be tried
    if not (0.0 <= theta < math.inf and (rho > 0.0 or state[AT_BUDGET])):
        theta = weight * max(alpha, 0.0)
    for _ in range(300):
        total = _pour(floor, tariff, mask, theta, weight, out)
        if total == math.inf:
            low = 0.0
            theta = 0.25 * high if high < math.inf else 1.0 / (floor.min() + min(budget, floor.min()))
            continue
        total_theta = slopes(floor, tariff, mask, out)[0]
        step = max((weight * (alpha + rho * total) - theta) / (1.0 + weight * rho * total_theta), -theta)
        to_budget = (total - budget) / total_theta
        at_budget = to_budget > step
        if at_budget:
            step = to_budget
        if abs(step) <= 4e-16 * theta or 0.0 < abs(step) * total_theta <= 1e-15 * total:
            break
        if step > 0.0:
            low = theta
        else:
            high = theta
        target = theta + step
        if not low < target < high or bounces(step, before):
            high = min(high, max(1.0 / floor.min(), 2.0 * theta))
            target = _between(low, high)
            if not low < target < high:
                break
        theta, before = target, target - theta
    _record(state, theta, at_budget, 0.0, rho, total, 0.0)
    return link_rate(floor, out)


@kernel
def _between(low: float, high: float) -> float:
    return math.sqrt(low) * math.sqrt(high) if low > 0.0 else 0.2 * high


@kernel
def _free_reply(
    floor: Array, mask: Array, budget: float, psi: float, min_rate: float, state: Array, out: Array
) -> None:
    """The reply without a tariff, from the routine that keeps its digits at any SNR."""
    level = reply(floor, mask, budget, psi, min_rate, 1.0 / state[THETA], EXACT, out)
    total, rate = out.sum(), link_rate(floor, out)
    full = True
    for n in range(len(floor)):
        full &= out[n] == mask[n] or floor[n] == math.inf
    at_budget = total >= budget * (1.0 - 1e-12) and not full
    theta = 1.0 / level if at_budget or (psi > 0.0 and not full) else rate / (psi + total) * (psi > 0.0)
    state[WEIGHT], state[MINIMUM] = 1.0, SLACK
    weight = theta * (psi + total) / rate
    if rate < min_rate * (1.0 - 1e-9):
        state[MINIMUM] = SHORT
    elif psi > 0.0 and rate <= min_rate * (1.0 + 1e-7) and weight < 1.0 - 1e-12 and not (at_budget or full):
        state[WEIGHT], state[MINIMUM] = weight, TIGHT
    _record(state, theta, at_budget, psi, 0.0, total, rate)


@kernel
def _reply_at_price(
    floor: Array,
    tariff: Array,
    mask: Array,
    budget: float,
    min_rate: float,
    alpha: float,
    rho: float,
    state: Array,
    out: Array,
) -> float:
    """The reply at the own price ``max(0, alpha + rho * total)``, which is a convex problem. Returns its rate."""
    guess = state[WEIGHT]
    state[WEIGHT], state[MINIMUM] = 1.0, SLACK
    rate = _find_theta(floor, tariff, mask, budget, alpha, rho, state, out)
    if rate >= min_rate:
        return rate
    if budget < math.inf:
        _free_reply(floor, mask, budget, 0.0, 0.0, state, out)
    else:
        _pour(floor, tariff, mask, 0.0, 0.0, out)
        _record(state, 0.0, False, 0.0, 0.0, 0.0, 0.0)
    rate = link_rate(floor, out)
    if rate <= min_rate:
        state[WEIGHT], state[MINIMUM] = 0.0, SHORT
        return rate
    low, high, before = 0.0, 1.0, 0.0
    state[MINIMUM], weight = TIGHT, guess if 0.0 < guess < 1.0 else 0.5
    for _ in range(200):
        state[WEIGHT] = weight
        rate = _find_theta(floor, tariff, mask, budget, alpha, rho, state, out)
        if abs(rate - min_rate) <= 4e-15 * min_rate:
            break
        if rate > min_rate:
            low = weight
        else:
            high = weight
        by_theta, by_weight, rate_theta, rate_weight = _reduced_row(floor, tariff, mask, out, state)
        target = weight + (rate - min_rate) / (rate_weight - rate_theta * by_weight / by_theta)
        if abs(target - weight) <= 4e-16 * weight:
            break
        if not low < target < high or bounces(target - weight, before):
            target = _between(low, high)
            if not low < target < high:
                break
        weight, before = target, target - weight
    return rate


@kernel
def _efficient_reply(
    floor: Array, tariff: Array, mask: Array, budget: float, psi: float, min_rate: float, state: Array, out: Array
) -> None:
    """The reply whose own price is its own efficiency, by a bracketed Newton search on that price.

    A link held at its minimum rate can have several such prices. The search then keeps to one near its guess.
    """
    priced_out = min_rate == 0.0
    for n in range(len(floor)):
        priced_out &= tariff[n] >= 1.0 / floor[n]
    low, high, before = 0.0, 2.0 / floor.min(), 0.0
    price = 0.0 if priced_out else state[EFFICIENCY] if 0.0 < state[EFFICIENCY] < high else 1.0 / (floor.min() + psi)
    for turn in range(200):
        rate = _reply_at_price(floor, tariff, mask, budget, min_rate, price, 0.0, state, out)
        if state[MINIMUM] == SHORT:
            return
        total = out.sum()
        total_theta, total_weight, rate_theta, rate_weight = slopes(floor, tariff, mask, out)
        surplus, slope = rate - price * (psi + total), psi + total
        if state[MINIMUM] == SLACK and not state[AT_BUDGET]:
            slope += rate_theta - price * total_theta
        elif not state[AT_BUDGET] and rate_theta > 0.0:
            shift = total_theta * rate_weight - total_weight * rate_theta
            slope -= price * state[WEIGHT] * shift / (price * rate_theta + rate_weight)
        step = surplus / slope
        if abs(step) <= 4e-16 * price or abs(surplus) <= 1e-15 * rate:
            break
        target = price + step
        if slope > 0.0 or turn > 4 or not abs(step) < 0.01 * price:
            if surplus > 0.0:
                low = price
            else:
                high = price
            if not low < target < high or bounces(step, before):
                target = _between(low, high)
                if not low < target < high:
                    break
        price, before = target, target - price
    state[EFFICIENCY] = price
    _record(state, state[THETA], state[AT_BUDGET] > 0.0, psi, 0.0, total, rate)


@kernel
def priced_reply(
    floor: Array,
    tariff: Array,
    mask: Array,
    budget: float,
    psi: float,
    min_rate: float,
    alpha: float,
    rho: float,
    state: Array,
    out: Array,
) -> None:
    """Write a link's reply to ``out``. ``state`` holds a guess on entry, and the multipliers on return.

    With ``psi > 0`` the link's own price is its efficiency. Otherwise it is ``max(0, alpha + rho *
    total)``: zero for a rate link, gamma in Algorithm 4, and the penalty (54) in SPA.
    """
    untaxed = tariff.max() == 0.0
    if untaxed and (psi > 0.0 or alpha + rho * budget <= 0.0):
        _free_reply(floor, mask, budget, psi, min_rate, state, out)
    elif psi > 0.0:
        _efficient_reply(floor, tariff, mask, budget, psi, min_rate, state, out)
    else:
        _reply_at_price(floor, tariff, mask, budget, min_rate, alpha, rho, state, out)
        if untaxed and state[AT_BUDGET]:
            reply(floor, mask, budget, 0.0, 0.0, 1.0 / state[THETA], EXACT, out)


@kernel
def _reduced_row(
    floor: Array, tariff: Array, mask: Array, power: Array, state: Array
) -> tuple[float, float, float, float]:
    """Theta's equation differentiated through the powers, in theta and the weight; then the rate's slopes."""
    total_theta, total_weight, rate_theta, rate_weight = slopes(floor, tariff, mask, power)
    by_theta = state[BY_THETA] - state[BY_TOTAL] * total_theta - state[BY_RATE] * rate_theta
    by_weight = state[BY_WEIGHT] - state[BY_TOTAL] * total_weight - state[BY_RATE] * rate_weight
    return by_theta, by_weight, rate_theta, rate_weight


@kernel
def tariff_response(floor: Array, tariff: Array, mask: Array, power: Array, state: Array, omega_slope: Array) -> Array:
    """(2, N): the derivatives of theta and of the weight in each subchannel's tariff.

    ``omega_slope`` is that of the total which a penalised link aims at, and zero for any other link.
    """
    response = np.zeros((2, len(floor)))
    by_theta, by_weight, rate_theta, rate_weight = _reduced_row(floor, tariff, mask, power, state)
    determinant = by_weight * rate_theta - by_theta * rate_weight
    tight = state[MINIMUM] == TIGHT and abs(determinant) > 1e-12 * abs(by_theta * rate_weight)
    for n in range(len(floor)):
        level = floor[n] + power[n] if 0.0 < power[n] < mask[n] else 0.0
        first = state[WEIGHT] * level * (state[BY_TOTAL] * level + state[BY_RATE])
        if not state[AT_BUDGET]:
            first += state[BY_TOTAL] * omega_slope[n]
        if tight:
            second = state[WEIGHT] * level
            response[0, n] = (-first * rate_weight - by_weight * second) / determinant
            response[1, n] = (by_theta * second + first * rate_theta) / determinant
        elif by_theta != 0.0:
            response[0, n] = first / by_theta
    return response
