"""One link's reply under a tariff that differs between subchannels, and how it moves with the tariff.

The reply is ``clip(1 / (theta + weight * tariff) - floor, 0, mask)``. With ``eta`` the multiplier of the
rate minimum, ``weight = 1 / (1 + eta)``, and ``theta / weight`` is the link's own price for a watt.
Every function here takes the link's own data and the floor that it measures, and nothing else.

At low SNR that difference cancels, and no multipliers in floating point give the reply. So each search ends by
moving the powers themselves, within the rounding of their levels, until they meet its equation.
"""

import math
from typing import Any

import numpy as np

from qvimodels.closed_form.data import ENERGY, POWER, RATE
from qvimodels.closed_form.waterfilling.water_level import (
    EXACT,
    bounces,
    least_entry,
    link_rate,
    link_total,
    waterfilling_best_response,
)
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.compiler.simd import WIDTH, both, filled, greater, is_below, lesser, load, store, sum_of, where

# A reply's multipliers. The four ``by_`` fields are the derivatives of the equation that fixes theta.
_FIELDS = "theta", "weight", "by_theta", "by_weight", "by_total", "by_rate", "at_budget", "minimum", "efficiency"
STATE = np.dtype([(name, np.float64) for name in _FIELDS])
State = Any
SLACK, TIGHT, SHORT = 0.0, 1.0, 2.0  # values of the field "minimum"
# The share of a water level that a search on its multipliers leaves open: some ten steps of 4e-16.
LEVEL_ROUNDING = 5e-15
_MET = 1e-13  # An equation that holds to this share of its terms is as good as a sum of many terms can tell.
_ALTERNATIONS = 8  # between a minimum rate and a budget that both bind; each gains a digit or more


@inner
def _pour(floor: Array, watt_price: Array, mask: Array, theta: float, weight: float, out: Array) -> float:
    total = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        water = 1.0 / (theta + weight * load(watt_price, n, 0.0)) - load(floor, n, math.inf)
        water = lesser(greater(water, 0.0), load(mask, n, 0.0))
        store(out, n, water)
        total = total + water
    return sum_of(total)


@inner
def slopes(floor: Array, watt_price: Array, mask: Array, power: Array) -> tuple[float, float, float, float]:
    """How fast the total falls with theta and with the weight, then the same for the rate."""
    total_theta = total_weight = rate_theta = rate_weight = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        water = load(power, n, 0.0)
        level = where(both(is_below(0.0, water), is_below(water, load(mask, n, 0.0))), load(floor, n, 0.0) + water, 0.0)
        paid = level * load(watt_price, n, 0.0)
        total_theta, total_weight = total_theta + level * level, total_weight + level * paid
        rate_theta, rate_weight = rate_theta + level, rate_weight + paid
    return sum_of(total_theta), sum_of(total_weight), sum_of(rate_theta), sum_of(rate_weight)


@inner
def _rounded_power(floor: float, marginal_price: float, mask: float, direction: float) -> float:
    """The most that rounding may hide of a power, or the least if ``direction`` is negative."""
    level = (1.0 + math.copysign(LEVEL_ROUNDING, direction)) / marginal_price
    return min(max(level - floor, 0.0), mask)


@routine
def _make_up(
    floor: Array,
    watt_price: Array,
    mask: Array,
    state: State,
    per_nat: float,
    per_watt: float,
    missing: float,
    out: Array,
) -> None:
    """Add ``missing`` to ``per_nat * rate + per_watt * total``, as far as the rounding of the levels allows."""
    within_reach = 0.0
    for moving in (False, True):
        share = min(missing / within_reach, 1.0) if within_reach * missing > 0.0 else 0.0
        for n in range(len(floor)):
            if floor[n] < math.inf:
                slope = per_nat / (floor[n] + out[n]) + per_watt
                marginal_price = state["theta"] + state["weight"] * watt_price[n]
                change = _rounded_power(floor[n], marginal_price, mask[n], slope * missing) - out[n]
                if moving:
                    out[n] = min(out[n] + share * change, mask[n])
                else:
                    within_reach += slope * change


@routine
def _meet_minimum(
    floor: Array, watt_price: Array, mask: Array, budget: float, min_rate: float, spent: bool, state: State, out: Array
) -> float:
    """Bring the rate to its minimum, and keep the budget ``spent`` if it must be. Returns the rate."""
    rate = link_rate(floor, out)
    for _ in range(_ALTERNATIONS):
        if abs(rate - min_rate) <= _MET * min_rate:
            break
        total_theta, _, rate_theta, _ = slopes(floor, watt_price, mask, out)
        nats_per_watt = rate_theta / total_theta if spent and total_theta > 0.0 else 0.0
        _make_up(floor, watt_price, mask, state, 1.0, -nats_per_watt, min_rate - rate, out)
        unspent = budget - link_total(out)
        if spent or unspent < 0.0:
            _make_up(floor, watt_price, mask, state, 0.0, 1.0, unspent, out)
        rate = link_rate(floor, out)
    return rate


@routine
def _record(
    state: State, theta: float, at_budget: bool, form: int, psi: float, rho: float, total: float, rate: float
) -> None:
    weight = state["weight"]
    state["theta"], state["at_budget"] = theta, at_budget
    if at_budget:  # total = budget
        row = 0.0, 0.0, 1.0, 0.0
    elif form == ENERGY:  # theta * (psi + total) = weight * rate
        row = psi + total, -rate, theta, -weight
    elif theta > 0.0:  # theta = weight * (alpha + rho * total)
        row = 1.0, -theta / weight, -weight * rho, 0.0
    else:
        row = 1.0, 0.0, 0.0, 0.0
    state["by_theta"], state["by_weight"], state["by_total"], state["by_rate"] = row


@routine
def _find_theta(
    floor: Array, watt_price: Array, mask: Array, budget: float, alpha: float, rho: float, state: State, out: Array
) -> float:
    """The reply at the weight in ``state``, by a bracketed Newton search on theta. Returns its rate."""
    weight, theta = state["weight"], state["theta"]
    low, high, before = -1.0, math.inf, 0.0  # a negative bound: theta = 0 is still to be tried
    if not (0.0 <= theta < math.inf and (rho > 0.0 or state["at_budget"])):
        theta = weight * max(alpha, 0.0)
    for _ in range(300):
        total = _pour(floor, watt_price, mask, theta, weight, out)
        if total == math.inf:
            low = 0.0
            theta = 0.25 * high if high < math.inf else 1.0 / (least_entry(floor) + min(budget, least_entry(floor)))
            continue
        total_theta = slopes(floor, watt_price, mask, out)[0]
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
            high = min(high, max(1.0 / least_entry(floor), 2.0 * theta))
            target = _between(low, high)
            if not low < target < high:
                break
        theta, before = target, target - theta
    _record(state, theta, at_budget, RATE, 0.0, rho, total, 0.0)
    if (at_budget or total > budget) and abs(budget - total) > _MET * budget:
        _make_up(floor, watt_price, mask, state, 0.0, 1.0, budget - total, out)
    return link_rate(floor, out)


@routine
def _between(low: float, high: float) -> float:
    return math.sqrt(low) * math.sqrt(high) if low > 0.0 else 0.2 * high


@routine
def _free_reply(
    floor: Array, mask: Array, budget: float, form: int, psi: float, min_rate: float, state: State, out: Array
) -> None:
    """The reply without a tariff, from the routine that keeps its digits at any SNR."""
    level = waterfilling_best_response(floor, mask, budget, form, psi, min_rate, 1.0 / state["theta"], EXACT, out)
    total, rate = link_total(out), link_rate(floor, out)
    full = True
    for n in range(len(floor)):
        full &= out[n] == mask[n] or floor[n] == math.inf
    at_budget = total >= budget * (1.0 - 1e-12) and not full
    theta = 1.0 / level if at_budget or (form != RATE and not full) else rate / (psi + total) * (form == ENERGY)
    state["weight"], state["minimum"] = 1.0, SLACK
    weight = theta * (psi + total) / rate
    if rate < min_rate * (1.0 - 1e-9):
        state["minimum"] = SHORT
    elif form == ENERGY and rate <= min_rate * (1.0 + 1e-7) and weight < 1.0 - 1e-12 and not (at_budget or full):
        state["weight"], state["minimum"] = weight, TIGHT
    _record(state, theta, at_budget, form, psi, 0.0, total, rate)


@routine
def _reply_at_price(
    floor: Array,
    watt_price: Array,
    mask: Array,
    budget: float,
    min_rate: float,
    alpha: float,
    rho: float,
    top: float,
    state: State,
    out: Array,
) -> float:
    """The reply at the own price ``max(0, alpha + rho * total)``, which is a convex problem. Returns its rate.

    ``top`` is the weight at which the minimum has no say: 1, unless the link does not value its rate.
    """
    guess = state["weight"]
    state["weight"], state["minimum"] = top, SLACK
    rate = _find_theta(floor, watt_price, mask, budget, alpha, rho, state, out)
    if rate >= min_rate:
        return rate
    if budget < math.inf:
        _free_reply(floor, mask, budget, RATE, 0.0, 0.0, state, out)
    else:
        _pour(floor, watt_price, mask, 0.0, 0.0, out)
        _record(state, 0.0, False, RATE, 0.0, 0.0, 0.0, 0.0)
    rate = link_rate(floor, out)
    if rate <= min_rate:
        state["weight"], state["minimum"] = 0.0, SHORT
        return rate
    low, high, before = 0.0, top, 0.0
    state["minimum"], weight = TIGHT, guess if 0.0 < guess < top else 0.5 * top
    for _ in range(200):
        state["weight"] = weight
        rate = _find_theta(floor, watt_price, mask, budget, alpha, rho, state, out)
        if abs(rate - min_rate) <= 4e-15 * min_rate:
            break
        if rate > min_rate:
            low = weight
        else:
            high = weight
        by_theta, by_weight, rate_theta, rate_weight = _reduced_row(floor, watt_price, mask, out, state)
        target = weight + (rate - min_rate) / (rate_weight - rate_theta * by_weight / by_theta)
        if abs(target - weight) <= 4e-16 * weight:
            break
        if not low < target < high or bounces(target - weight, before):
            target = _between(low, high)
            if not low < target < high:
                break
        weight, before = target, target - weight
    if abs(rate - min_rate) <= _MET * min_rate:
        return rate
    budget_price = state["theta"] - state["weight"] * max(alpha + rho * link_total(out), 0.0)
    spent = state["at_budget"] > 0.0 and budget_price * least_entry(floor) > LEVEL_ROUNDING
    return _meet_minimum(floor, watt_price, mask, budget, min_rate, spent, state, out)


@routine
def _efficient_reply(
    floor: Array, watt_price: Array, mask: Array, budget: float, psi: float, min_rate: float, state: State, out: Array
) -> None:
    """The reply whose own price is its own efficiency, by a bracketed Newton search on that price.

    A link held at its minimum rate can have several such prices. The search then keeps to one near its guess.
    """
    priced_out = min_rate == 0.0
    for n in range(len(floor)):
        priced_out &= watt_price[n] >= 1.0 / floor[n]
    low, high, before = 0.0, 2.0 / least_entry(floor), 0.0
    price = (
        0.0
        if priced_out
        else state["efficiency"]
        if 0.0 < state["efficiency"] < high
        else 1.0 / (least_entry(floor) + psi)
    )
    for turn in range(200):
        rate = _reply_at_price(floor, watt_price, mask, budget, min_rate, price, 0.0, 1.0, state, out)
        if state["minimum"] == SHORT:
            return
        total = link_total(out)
        total_theta, total_weight, rate_theta, rate_weight = slopes(floor, watt_price, mask, out)
        surplus, slope = rate - price * (psi + total), psi + total
        if state["minimum"] == SLACK and not state["at_budget"]:
            slope += rate_theta - price * total_theta
        elif not state["at_budget"] and rate_theta > 0.0:
            shift = total_theta * rate_weight - total_weight * rate_theta
            slope -= price * state["weight"] * shift / (price * rate_theta + rate_weight)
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
    if abs(surplus) > _MET * rate and abs(state["theta"] - price) * least_entry(floor) <= LEVEL_ROUNDING:
        _make_up(floor, watt_price, mask, state, 1.0, -price, -surplus, out)
        if link_total(out) > budget:
            _make_up(floor, watt_price, mask, state, 0.0, 1.0, budget - link_total(out), out)
        if link_rate(floor, out) < min_rate:
            _meet_minimum(floor, watt_price, mask, budget, min_rate, False, state, out)
    state["efficiency"] = price
    _record(state, state["theta"], state["at_budget"] > 0.0, ENERGY, psi, 0.0, total, rate)


@routine
def priced_best_response(
    floor: Array,
    watt_price: Array,
    mask: Array,
    budget: float,
    form: int,
    psi: float,
    min_rate: float,
    alpha: float,
    rho: float,
    state: State,
    out: Array,
) -> None:
    """Write a link's reply to ``out``. ``state`` holds a guess on entry, and the multipliers on return.

    An energy link's own price is its efficiency, and that of a link that minimises its power is ``alpha``.
    Otherwise it is ``max(0, alpha + rho *
    total)``: zero for a rate link, gamma in Algorithm 4, and the penalty (54) in SPA.
    """
    untaxed = link_total(watt_price) == 0.0
    if untaxed and (form != RATE or alpha + rho * budget <= 0.0):
        _free_reply(floor, mask, budget, form, psi, min_rate, state, out)
        if form == POWER and state["minimum"] != SHORT:
            state["weight"], state["minimum"] = state["theta"] / alpha, TIGHT
            _record(state, state["theta"], False, form, 0.0, 0.0, 0.0, 0.0)
    elif form == ENERGY:
        _efficient_reply(floor, watt_price, mask, budget, psi, min_rate, state, out)
    else:
        top = 1.0 / (alpha * least_entry(floor)) if form == POWER else 1.0
        _reply_at_price(floor, watt_price, mask, budget, min_rate, alpha, rho, top, state, out)
        if untaxed and state["at_budget"]:
            waterfilling_best_response(floor, mask, budget, RATE, 0.0, 0.0, 1.0 / state["theta"], EXACT, out)


@routine
def _reduced_row(
    floor: Array, watt_price: Array, mask: Array, power: Array, state: State
) -> tuple[float, float, float, float]:
    """Theta's equation differentiated through the powers, in theta and the weight; then the rate's slopes."""
    total_theta, total_weight, rate_theta, rate_weight = slopes(floor, watt_price, mask, power)
    by_theta = state["by_theta"] - state["by_total"] * total_theta - state["by_rate"] * rate_theta
    by_weight = state["by_weight"] - state["by_total"] * total_weight - state["by_rate"] * rate_weight
    return by_theta, by_weight, rate_theta, rate_weight


@kernel
def price_response(
    floor: Array, watt_price: Array, mask: Array, power: Array, state: State, omega_slope: Array
) -> Array:
    """(2, N): the derivatives of theta and of the weight in each subchannel's tariff.

    ``omega_slope`` is that of the total which a penalised link aims at, and zero for any other link.
    """
    response = np.zeros((2, len(floor)))
    by_theta, by_weight, rate_theta, rate_weight = _reduced_row(floor, watt_price, mask, power, state)
    determinant = by_weight * rate_theta - by_theta * rate_weight
    tight = state["minimum"] == TIGHT and abs(determinant) > 1e-12 * abs(by_theta * rate_weight)
    for n in range(len(floor)):
        level = floor[n] + power[n] if 0.0 < power[n] < mask[n] else 0.0
        first = state["weight"] * level * (state["by_total"] * level + state["by_rate"])
        if not state["at_budget"]:
            first += state["by_total"] * omega_slope[n]
        if tight:
            second = state["weight"] * level
            response[0, n] = (-first * rate_weight - by_weight * second) / determinant
            response[1, n] = (by_theta * second + first * rate_theta) / determinant
        elif by_theta != 0.0:
            response[0, n] = first / by_theta
    return response
