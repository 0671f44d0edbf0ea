"""One link's best response where the price of a watt differs between subchannels.

`multipliers` gives its form. Up to three searches are nested: for theta, which keeps the budget; around it for the
weight, which keeps the minimum rate; and around both for the efficiency, if the link maximises that.
Every function here takes the link's own data and the floor that it measures, and nothing else.
"""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.bracketed_newton import (
    Bracket,
    advance,
    is_exhausted,
    move_to,
    narrow,
    needs_bisection,
    new_geometric_bracket,
    with_bounds,
)
from qvimodels.closed_form.data import ENERGY, POWER, RATE
from qvimodels.closed_form.waterfilling.link import (
    LinkParameters,
    Subchannels,
    least_entry,
    link_rate,
    link_total,
    rate_maximiser,
)
from qvimodels.closed_form.waterfilling.multipliers import (
    SHORT,
    SLACK,
    STATE,
    TIGHT,
    PricedSubchannels,
    State,
    fill_at_multipliers,
    record_efficient_theta,
    record_priced_theta,
    slopes,
    total_derivatives,
)
from qvimodels.closed_form.waterfilling.rounding_correction import (
    EQUATION_MET,
    LEVEL_ROUNDING,
    Correction,
    correct,
    correct_rate,
    correct_total,
)
from qvimodels.closed_form.waterfilling.water_level import EXACT, LEAST_ERROR, waterfill_link
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

__all__ = ["LEVEL_ROUNDING", "OUT_OF_REACH", "STATE", "OwnPrice", "priced_best_response", "waterfill_priced_link"]

OUT_OF_REACH = 1e-9  # A best rate that is short of the minimum by this share of it cannot meet it.
_AT_MINIMUM = 1e-7  # A rate within this share above the minimum may be held there.
_BINDS = 1e-12  # how near a total must be to the budget, and how far a weight from 1, for the limit to bind
_LEAST_STEP = 4e-16  # as a share of a multiplier: about two units in its last place
_RETREAT = 0.25  # the share of its upper bound at which theta is tried, once 0 has given an infinite total
_MOST_THETA_STEPS = 300
_MOST_OUTER_STEPS = 200  # for the weight, and for the efficiency
_UNGUARDED_STEPS = 5  # At the start of the search for the efficiency, this many steps may ignore the bracket,
_UNGUARDED_SIZE = 0.01  # if each is below this share of the efficiency.


class OwnPrice(NamedTuple):
    """What a link charges itself for a watt: ``max(0, alpha + rho * total)``, in nats.

    It is zero for a link that maximises its rate, gamma in Algorithm 4, and the penalty (54) in SPA. For a link that
    minimises its power, ``alpha`` is what a watt is worth.
    """

    alpha: float
    rho: float


@routine
def _unpriced_response(subchannels: PricedSubchannels, link: LinkParameters, state: State, out: Array) -> None:
    """The best response at no price, from the search that keeps its digits at any SNR; then its multipliers."""
    floor, _, mask, phi = subchannels
    level = waterfill_link(Subchannels(floor, mask, phi), link, 1.0 / state["theta"], EXACT, out)
    total = link_total(out)
    rate = link_rate(floor, phi, out)
    consumed = link.psi + total
    all_at_mask = True
    for n in range(len(floor)):
        all_at_mask &= out[n] == mask[n] or floor[n] == math.inf
    at_budget = total >= link.budget * (1.0 - _BINDS) and not all_at_mask

    if at_budget or (link.form != RATE and not all_at_mask):
        theta = 1.0 / level
    elif link.form == ENERGY:
        theta = rate / consumed
    else:
        theta = 0.0

    state["weight"] = 1.0
    state["minimum"] = SLACK
    if rate < link.min_rate * (1.0 - OUT_OF_REACH):
        state["minimum"] = SHORT
    elif link.form == ENERGY and rate <= link.min_rate * (1.0 + _AT_MINIMUM) and not (at_budget or all_at_mask):
        weight = theta * consumed / rate
        if weight < 1.0 - _BINDS:
            state["weight"] = weight
            state["minimum"] = TIGHT

    if link.form == ENERGY:
        record_efficient_theta(state, theta, at_budget, consumed, rate)
    else:
        record_priced_theta(state, theta, at_budget, 0.0)


@routine
def _search_theta(subchannels: PricedSubchannels, budget: float, own: OwnPrice, state: State, out: Array) -> float:
    """The best response at the weight in ``state``. Returns its rate.

    Theta is the least number that is at least ``weight * own price`` and keeps the budget.
    """
    floor = subchannels.floor
    weight = state["weight"]
    theta = state["theta"]
    if not (0.0 <= theta < math.inf and (own.rho > 0.0 or state["at_budget"])):
        theta = weight * max(own.alpha, 0.0)
    bracket = new_geometric_bracket(theta, -1.0, math.inf)  # The negative bound lets a step land on 0.
    overspent_below = False  # whether the budget set the bracket's lower bound
    for _ in range(_MOST_THETA_STEPS):
        theta = bracket.point
        total = fill_at_multipliers(subchannels, theta, weight, out)
        if total == math.inf:  # Theta is 0, and some subchannel has neither a price nor a mask.
            lowest = least_entry(floor)
            theta = _RETREAT * bracket.high if bracket.high < math.inf else 1.0 / (lowest + min(budget, lowest))
            bracket = Bracket(theta, 0.0, bracket.high, bracket.last_step, bracket.geometric)
            continue
        total_theta = slopes(subchannels, out).total_theta
        to_own_price = (weight * (own.alpha + own.rho * total) - theta) / (1.0 + weight * own.rho * total_theta)
        step = max(to_own_price, -theta)
        to_budget = (total - budget) / total_theta
        at_budget = to_budget > step
        if at_budget:
            step = to_budget
        if abs(step) <= _LEAST_STEP * theta or 0.0 < abs(step) * total_theta <= EXACT * total:
            break
        bracket = narrow(bracket, step > 0.0)
        if step > 0.0:
            overspent_below = at_budget
        if needs_bisection(bracket, step):
            silencing = max(1.0 / least_entry(floor), 2.0 * theta)
            bracket = with_bounds(bracket, bracket.low, min(bracket.high, silencing))
        bracket = advance(bracket, step)
        if is_exhausted(bracket):
            # At very low SNR, theta's last digit can take a subchannel from 0 to its mask, and so past the budget.
            at_budget |= overspent_below
            break
    record_priced_theta(state, theta, at_budget, own.rho)
    if (at_budget or total > budget) and abs(budget - total) > EQUATION_MET * budget:
        correct_total(subchannels, state, budget - total, out)
    return link_rate(floor, subchannels.phi, out)


@routine
def _highest_rate(subchannels: PricedSubchannels, budget: float, state: State, out: Array) -> float:
    """The allocation of the highest rate, whatever it costs. Returns that rate."""
    if budget < math.inf:
        _unpriced_response(subchannels, rate_maximiser(budget), state, out)
    else:
        fill_at_multipliers(subchannels, 0.0, 0.0, out)
        record_priced_theta(state, 0.0, False, 0.0)
    return link_rate(subchannels.floor, subchannels.phi, out)


@routine
def _search_weight(
    subchannels: PricedSubchannels, link: LinkParameters, own: OwnPrice, state: State, out: Array
) -> float:
    """The best response at a given own price, which is a convex problem. Returns its rate."""
    guess = state["weight"]
    # The weight at which the minimum rate has no say. A link that does not value its rate is then silent.
    greatest = 1.0 / (own.alpha * least_entry(subchannels.floor)) if link.form == POWER else 1.0
    state["weight"] = greatest
    state["minimum"] = SLACK
    rate = _search_theta(subchannels, link.budget, own, state, out)
    if rate >= link.min_rate:
        return rate

    rate = _highest_rate(subchannels, link.budget, state, out)
    if rate <= link.min_rate:
        state["weight"] = 0.0
        state["minimum"] = SHORT
        return rate

    state["minimum"] = TIGHT
    bracket = new_geometric_bracket(guess if 0.0 < guess < greatest else 0.5 * greatest, 0.0, greatest)
    for _ in range(_MOST_OUTER_STEPS):
        state["weight"] = weight = bracket.point
        rate = _search_theta(subchannels, link.budget, own, state, out)
        if abs(rate - link.min_rate) <= LEAST_ERROR * link.min_rate:
            break
        slope = slopes(subchannels, out)
        by_theta, by_weight = total_derivatives(state, slope)
        step = (rate - link.min_rate) / (slope.rate_weight - slope.rate_theta * by_weight / by_theta)
        if abs((weight + step) - weight) <= _LEAST_STEP * weight:
            break
        bracket = advance(narrow(bracket, rate > link.min_rate), step)
        if is_exhausted(bracket):
            break
    if abs(rate - link.min_rate) <= EQUATION_MET * link.min_rate:
        return rate
    budget_price = state["theta"] - state["weight"] * max(own.alpha + own.rho * link_total(out), 0.0)
    budget_binds = state["at_budget"] > 0.0 and budget_price * least_entry(subchannels.floor) > LEVEL_ROUNDING
    return correct_rate(subchannels, link, state, budget_binds, out)


@inner
def _first_efficiency(subchannels: PricedSubchannels, link: LinkParameters, guess: float, greatest: float) -> float:
    """Where the search for the efficiency begins: at 0 if the prices alone silence the link."""
    floor, watt_price, _, _ = subchannels
    priced_out = link.min_rate == 0.0
    for n in range(len(floor)):
        priced_out &= watt_price[n] >= 1.0 / floor[n]
    if priced_out:
        return 0.0
    return guess if 0.0 < guess < greatest else 1.0 / (least_entry(floor) + link.psi)


@inner
def _surplus_fall(subchannels: PricedSubchannels, power: Array, state: State, price: float, consumed: float) -> float:
    """Minus the derivative of ``rate - price * consumed`` in the own price, as the best response follows it."""
    if state["at_budget"]:
        return consumed
    slope = slopes(subchannels, power)
    if state["minimum"] == SLACK:
        return consumed + (slope.rate_theta - price * slope.total_theta)
    if slope.rate_theta > 0.0:
        determinant = slope.total_theta * slope.rate_weight - slope.total_weight * slope.rate_theta
        return consumed - price * state["weight"] * determinant / (price * slope.rate_theta + slope.rate_weight)
    return consumed


@routine
def _search_efficiency(subchannels: PricedSubchannels, link: LinkParameters, state: State, out: Array) -> None:
    """The best response whose own price is its own efficiency: the root of ``rate - price * (psi + total)``.

    A link held at its minimum rate can have several such prices. The search then keeps to one near its guess.
    """
    lowest = least_entry(subchannels.floor)
    greatest = 2.0 / lowest  # No efficiency exceeds 1 / lowest.
    bracket = new_geometric_bracket(_first_efficiency(subchannels, link, state["efficiency"], greatest), 0.0, greatest)
    for steps in range(_MOST_OUTER_STEPS):
        price = bracket.point
        rate = _search_weight(subchannels, link, OwnPrice(alpha=price, rho=0.0), state, out)
        if state["minimum"] == SHORT:
            return
        consumed = link.psi + link_total(out)
        surplus = rate - price * consumed
        fall = _surplus_fall(subchannels, out, state, price, consumed)
        step = surplus / fall
        if abs(step) <= _LEAST_STEP * price or abs(surplus) <= EXACT * rate:
            break
        if fall <= 0.0 and steps < _UNGUARDED_STEPS and abs(step) < _UNGUARDED_SIZE * price:
            # The surplus rises through this root, so the bracket would lead away from it.
            bracket = move_to(bracket, price + step)
            continue
        bracket = advance(narrow(bracket, surplus > 0.0), step)
        if is_exhausted(bracket):
            break
    if abs(surplus) > EQUATION_MET * rate and abs(state["theta"] - price) * lowest <= LEVEL_ROUNDING:
        correct(subchannels, state, Correction(-surplus, per_nat=1.0, per_watt=-price), out)
        if link_total(out) > link.budget:
            correct_total(subchannels, state, link.budget - link_total(out), out)
        if link_rate(subchannels.floor, subchannels.phi, out) < link.min_rate:
            correct_rate(subchannels, link, state, False, out)
    state["efficiency"] = price
    record_efficient_theta(state, state["theta"], state["at_budget"] > 0.0, consumed, rate)


@routine
def waterfill_priced_link(
    subchannels: PricedSubchannels, link: LinkParameters, own: OwnPrice, state: State, out: Array
) -> None:
    """Write a link's best response to ``out``.

    Parameters
    ----------
    own : OwnPrice
        Ignored if the link maximises its efficiency, which is then its own price.
    state : record of `STATE`
        A guess at the multipliers on entry, which may be all zeros, and the multipliers on return.
    out : (subchannels,)
        The powers, in watts.
    """
    floor, watt_price, mask, phi = subchannels
    unpriced = link_total(watt_price) == 0.0
    if unpriced and (link.form != RATE or own.alpha + own.rho * link.budget <= 0.0):
        _unpriced_response(subchannels, link, state, out)
        if link.form == POWER and state["minimum"] != SHORT:
            state["weight"] = state["theta"] / own.alpha
            state["minimum"] = TIGHT
            record_priced_theta(state, state["theta"], False, 0.0)
    elif link.form == ENERGY:
        _search_efficiency(subchannels, link, state, out)
    else:
        _search_weight(subchannels, link, own, state, out)
        if unpriced and state["at_budget"]:  # The same powers, with all their digits.
            waterfill_link(Subchannels(floor, mask, phi), rate_maximiser(link.budget), 1.0 / state["theta"], EXACT, out)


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
    """`waterfill_priced_link` without self-interference, for Python's numbers of any type in one compiled version."""
    link = LinkParameters(form=int(form), budget=float(budget), psi=float(psi), min_rate=float(min_rate))
    own = OwnPrice(float(alpha), float(rho))
    waterfill_priced_link(PricedSubchannels(floor, watt_price, mask, phi=np.empty(0)), link, own, state, out)
