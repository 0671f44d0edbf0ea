"""A local best response over all the subchannels, by the multipliers of its KKT conditions.

Three searches are nested. Innermost, each power climbs its own term of `terms`. Around that, the price of a watt is
set so that the budget holds. Around both, the worth of a nat is set so that the minimum rate does.

A utility of the totals, ``u(R, S)``, has no terms of its own. It enters as the least price of a watt, ``-du/dS``, and
the least worth of a nat, ``du/dR``. Only under caps is it solved this way, since `totals` is far quicker.
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.evaluation.interpreter import Sloped, evaluate, form, point_in, section
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.sign_change import ALL_DIGITS, advance, begin
from qvimodels.closed_form.formulas.search.terms import (
    Weights,
    climb_term,
    on_subchannel,
    only_rate,
    term_at,
    with_watt,
)
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

_JUMP_ACCURACY = 1e-11  # of a price at which powers jump. It only has to show where, and bisection is slow.


class Ranges(NamedTuple):
    """Where each power may lie, and where its climb begins. Each array is (N,) watts."""

    low: Array
    high: Array
    seed: Array
    may_jump: bool  # whether a power also leaves its hill, for either end of its range


@inner
def copy(target: Array, source: Array) -> None:
    for n in range(len(target)):
        target[n] = source[n]


@inner
def mix(first: Array, second: Array, share_of_second: float, out: Array) -> None:
    for n in range(len(out)):
        mixed = first[n] + share_of_second * (second[n] - first[n])
        out[n] = min(max(mixed, min(first[n], second[n])), max(first[n], second[n]))


@routine
def sum_of_terms(link: ActiveLink, weights: Weights, power: Array) -> float:
    total = 0.0
    for n in range(len(power)):
        total += term_at(link, n, on_subchannel(link, weights, n), power[n]).value
    return total


@inner
def rate_of(link: ActiveLink, power: Array) -> float:
    """In nats."""
    return sum_of_terms(link, only_rate(), power)


@inner
def of_totals(link: ActiveLink, total: Sloped, rate: Sloped) -> Sloped:
    """``u(R, S)`` and its slope, for a total and a rate that have these slopes."""
    own = section(link, tape.OF_TOTALS)
    evaluate(link, own["start"], own["end"], total, rate)
    return point_in(link, own["numerator"])


@routine
def fill(link: ActiveLink, weights: Weights, ranges: Ranges, out: Array) -> float:
    """Write the peak of each term, and return their total power."""
    for n in range(len(out)):
        own = on_subchannel(link, weights, n)
        power, value = climb_term(link, n, own, ranges.seed[n], ranges.low[n], ranges.high[n])
        if ranges.may_jump:
            for end in ranges.low[n], ranges.high[n]:
                value_at_end = term_at(link, n, own, end).value
                if value_at_end > value:
                    power = end
                    value = value_at_end
        out[n] = power
    return link_total(out)


@inner
def _shortfall(wanted: float, given: float) -> float:
    """``wanted - given``, scaled to lie between -1 and 1. A negative multiplier is never wanted."""
    wanted = max(wanted, 0.0)
    if not wanted < math.inf:
        return 1.0
    return (wanted - given) / (wanted + given) if wanted != given else 0.0


@routine
def _typical_slope(link: ActiveLink, weights: Weights, ranges: Ranges, budget: float) -> float:
    """The steepest that any term is at an even share of the budget: a first guess at a multiplier."""
    steepest = 0.0
    for n in range(len(ranges.high)):
        slope = abs(term_at(link, n, weights, min(budget / len(ranges.high), ranges.high[n])).slope)
        if steepest < slope < math.inf:
            steepest = slope
    return steepest or 1.0 / budget


@routine
def keep_budget(link: ActiveLink, weights: Weights, ranges: Ranges, budget: float, out: Array) -> float:
    """Write the peaks at the least price of a watt that keeps ``budget``, and return that price.

    Where the total jumps past the budget, the result lies between the two sides, which stay in the link's memory as
    ``within_budget`` and ``over_budget``.
    """
    within = link.memory.within_budget
    over = link.memory.over_budget
    remembered = link.multipliers[link.state[0]["index"]]
    has_own_price = form(link)["by_total"] and weights.utility > 0.0
    guess = remembered["watt"] if weights.utility else remembered["rate_slope"]
    unit = guess or _typical_slope(link, weights, ranges, budget)
    search = begin(guess, 0.0, math.inf, unit, _JUMP_ACCURACY if ranges.may_jump else ALL_DIGITS)
    copy(within, ranges.low)
    is_over_below = False  # whether the budget is what rules out the lower prices
    while not search.done:
        total = fill(link, with_watt(weights, search.point), ranges, out)
        excess = total / budget - 1.0
        if total > budget:
            copy(over, out)
            excess = max(excess, ALL_DIGITS)
        if has_own_price:
            own_price = -of_totals(link, Sloped(total, 1.0), Sloped(rate_of(link, out), 0.0)).slope
            excess = max(excess, _shortfall(own_price, search.point))
        if excess > 0.0:
            is_over_below = total > budget
        else:
            copy(within, out)
            is_over_below &= excess < 0.0
        search = advance(search, excess)

    if is_over_below:
        spent = link_total(within)
        mix(within, over, (budget - spent) / (link_total(over) - spent), out)
    else:
        copy(out, within)
        copy(over, within)
    price = search.high if search.high_is_seen else search.point
    if weights.utility:
        remembered["watt"] = price
    else:
        remembered["rate_slope"] = price
    return price


@routine
def keep_budget_by_one(link: ActiveLink, weights: Weights, ranges: Ranges, pivot: int, out: Array) -> bool:
    """Spend the whole budget, with subchannel ``pivot`` taking what the others leave. False if that does not fit.

    A best response can have one power where its term is convex, at which no climb ends. The price of a watt is then
    the slope of that term.
    """
    budget = link.state[0]["budget"]
    own = on_subchannel(link, weights, pivot)
    guess = term_at(link, pivot, own, ranges.seed[pivot]).slope
    if not 0.0 < guess < math.inf:
        return False
    search = begin(guess, 0.0, math.inf, guess, ALL_DIGITS)
    fits = False
    while not search.done:
        fill(link, with_watt(weights, search.point), ranges, out)
        out[pivot] = 0.0
        rest = budget - link_total(out)
        out[pivot] = rest
        fits = ranges.low[pivot] <= rest <= ranges.high[pivot]
        if fits:
            search = advance(search, term_at(link, pivot, own, rest).slope - search.point)
        else:
            search = advance(search, math.copysign(math.inf, ranges.low[pivot] - rest))
    return fits


@routine
def keep_minimum_rate(link: ActiveLink, ratio: float, ranges: Ranges, min_rate: float, out: Array) -> None:
    """`keep_budget`, at the least worth of a nat that gives ``min_rate`` nats, which must be within reach."""
    budget = link.state[0]["budget"]
    short = link.memory.short_of_rate
    enough = link.memory.enough_rate
    remembered = link.multipliers[link.state[0]["index"]]
    guess = remembered["nat"]
    unit = guess or _typical_worth_of_a_nat(link, ratio, ranges)
    search = begin(guess, 0.0, math.inf, unit, ALL_DIGITS)
    short_rate = math.nan  # NaN unless the minimum is what rules out the lower worths
    enough_rate = math.nan
    while not search.done:
        keep_budget(link, Weights(1.0, ratio, search.point, 0.0), ranges, budget, out)
        rate = rate_of(link, out)
        lack = 1.0 - rate / min_rate if min_rate > 0.0 else -1.0
        if form(link)["by_total"]:
            own_worth = of_totals(link, Sloped(link_total(out), 0.0), Sloped(rate, 1.0)).slope
            lack = max(lack, _shortfall(own_worth, search.point))
        if lack > 0.0:
            copy(short, out)
            short_rate = rate if rate < min_rate else math.nan
        else:
            copy(enough, out)
            enough_rate = rate
        search = advance(search, lack)
    if short_rate < min_rate < enough_rate:
        mix(short, enough, (min_rate - short_rate) / (enough_rate - short_rate), out)
    remembered["nat"] = search.point


@inner
def _typical_worth_of_a_nat(link: ActiveLink, ratio: float, ranges: Ranges) -> float:
    budget = link.state[0]["budget"]
    of_utility = _typical_slope(link, Weights(1.0, ratio, 0.0, 0.0), ranges, budget)
    return of_utility / _typical_slope(link, only_rate(), ranges, budget)
