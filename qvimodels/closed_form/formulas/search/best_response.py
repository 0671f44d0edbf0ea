"""The active link's best response: a local one from where it stands, and then the global one with its bound."""

import math
from typing import NamedTuple

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.evaluation.interpreter import Enclosure, form
from qvimodels.closed_form.formulas.evaluation.intervals import LAST_DIGIT, exactly, product_above, sum_above
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.budget_bounds import highest_within_budget, polish
from qvimodels.closed_form.formulas.search.line_bounds import Highest, highest_on_line
from qvimodels.closed_form.formulas.search.monotonicity import prove_rising
from qvimodels.closed_form.formulas.search.multipliers import Ranges, copy, keep_budget, keep_minimum_rate, rate_of
from qvimodels.closed_form.formulas.search.sign_change import ALL_DIGITS, advance, begin
from qvimodels.closed_form.formulas.search.terms import Weights, on_subchannel, only_rate, term_at
from qvimodels.closed_form.formulas.search.totals import climb_total, least_total, most_total, totals_over, waterfill
from qvimodels.closed_form.formulas.search.utility import (
    Charges,
    finest_scale,
    is_as_good_as_silence,
    least_denominator,
    no_charges,
    relaxed_utility,
    utility_of,
)
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

_TIE = 64 * LAST_DIGIT  # Two peaks whose values differ by less than this share are both best.
_MOST_SEARCHES = 3  # by total, each at the scale of the last one's answer


class LocalResponse(NamedTuple):
    is_short: bool  # The minimum rate is out of reach, and the response is the allocation of the highest rate.
    least_total: float  # watts; what the minimum rate asks for, where that is all that it does


@inner
def is_searched_by_total(link: ActiveLink) -> bool:
    """The caps' prices differ between subchannels, so that under them the best response is no plain waterfilling."""
    return form(link)["by_total"] and not link.tape.has_caps


@inner
def has_rate_multiplier(link: ActiveLink) -> bool:
    """Whether `keep_minimum_rate` finds its best response. Elsewhere a minimum rate is a least total power."""
    if form(link)["by_total"]:
        return link.tape.has_caps
    return link.state[0]["min_rate"] > 0.0 and len(link.high) > 1


@routine
def respond_locally(link: ActiveLink, start: Array, out: Array) -> LocalResponse:
    """Write the local best response that ``start`` leads to. Where the utility is concave, it is the global one."""
    min_rate = link.state[0]["min_rate"]
    if min_rate > 0.0 and _highest_rate(link, start, out) <= min_rate:
        return LocalResponse(is_short=True, least_total=0.0)
    least = least_total(link) if min_rate > 0.0 and not has_rate_multiplier(link) else 0.0
    if is_searched_by_total(link):
        total, _ = climb_total(link, link_total(start), least, most_total(link))
        _waterfill_into(link, total, out)
    elif form(link)["by_total"]:
        keep_minimum_rate(link, 0.0, Ranges(link.low, link.high, start, False), min_rate, out)
    else:
        link.low[0] = least
        by_multiplier = min_rate if has_rate_multiplier(link) else 0.0
        if form(link)["is_ratio"] and link_total(link.watt_price) > 0.0:
            _at_own_ratio(link, by_multiplier, start, out)
        else:
            copy(out, start)
            polish(link, no_charges(), by_multiplier, out)
    if min_rate == 0.0 and is_as_good_as_silence(link, out):  # At the very threshold, rounding ends the climb.
        out.fill(0.0)
    return LocalResponse(is_short=False, least_total=least)


@routine
def _at_own_ratio(link: ActiveLink, min_rate: float, start: Array, out: Array) -> None:
    """A ratio under the caps' prices: the payment comes off the numerator, but Dinkelbach's parameter leaves it out."""
    ranges = Ranges(link.low, link.high, start, False)
    guess = utility_of(link, start)
    guess = guess if 0.0 < guess < math.inf else 0.0
    search = begin(guess, 0.0, math.inf, guess or 1.0, ALL_DIGITS)
    while not search.done:
        if min_rate > 0.0:
            keep_minimum_rate(link, search.point, ranges, min_rate, out)
        else:
            keep_budget(link, Weights(1.0, search.point, 0.0, 0.0), ranges, link.state[0]["budget"], out)
        search = advance(search, utility_of(link, out) - search.point)


@inner
def _waterfill_into(link: ActiveLink, total: float, out: Array) -> float:
    rate = waterfill(link, total).value
    copy(out, link.memory.waterfilling)
    return rate


@routine
def _highest_rate(link: ActiveLink, start: Array, out: Array) -> float:
    if not link.tape.has_rate_formula:
        return _waterfill_into(link, most_total(link), out)
    keep_budget(link, only_rate(), Ranges(link.low, link.high, start, False), link.state[0]["budget"], out)
    return rate_of(link, out)


@routine
def respond_globally(link: ActiveLink, local: LocalResponse, accuracy: float, allowance: float, best: Array) -> float:
    """Replace the ``local`` response in ``best`` if another clearly beats it. Returns a bound on the link's utility.

    Parameters
    ----------
    accuracy
        How far the bound may be above the best value, as a share of the `finest_scale`.
    allowance
        Under caps, what the room that the others leave is worth at the caps' prices.
    """
    if is_searched_by_total(link):
        return _highest_total(link, local.least_total, accuracy, best)
    if form(link)["by_total"]:
        return _below_tangent_plane(link, accuracy, allowance, best)
    if not least_denominator(link) >= 0.0:
        return math.inf
    if not (link.tape.has_caps or has_rate_multiplier(link)):
        return highest_within_budget(link, no_charges(), accuracy, best)

    # The problem is concave, so ``best`` stands. What pays for its limits at their multipliers bounds all within them.
    nat = link.multipliers[link.state[0]["index"]]["nat"] if has_rate_multiplier(link) else 0.0
    charges = Charges(constant=sum_above(allowance, product_above(-nat, link.state[0]["min_rate"])), nat=nat)
    relaxed = link.memory.relaxed
    copy(relaxed, best)
    if relaxed_utility(link, charges, relaxed) == -math.inf:
        return math.inf
    return highest_within_budget(link, charges, accuracy, relaxed)


@routine
def _highest_total(link: ActiveLink, least: float, accuracy: float, best: Array) -> float:
    if not prove_rising(link):
        return math.inf
    most = most_total(link)
    total, value = climb_total(link, link_total(best), least, most)
    tolerance = accuracy * finest_scale(link, best)
    for _ in range(_MOST_SEARCHES):
        found = highest_on_line(link, tape.OF_TOTALS, only_rate(), least, most, Highest(total, value, 0.0), tolerance)
        if not (found.value > value + max(0.5 * tolerance, _TIE * abs(value)) or value == -math.inf < found.value):
            break
        total, value = climb_total(link, found.point, least, most)
        if value < found.value - _TIE * abs(found.value):
            total = found.point
            value = found.value
        _waterfill_into(link, total, best)
        finer = accuracy * finest_scale(link, best)
        if tolerance <= 2.0 * finer:
            break
        tolerance = finer
    return found.bound


@routine
def _below_tangent_plane(link: ActiveLink, accuracy: float, allowance: float, best: Array) -> float:
    """For a concave ``u(R, S)`` under caps. Its tangent plane at ``best`` is a sum over the subchannels."""
    state = link.state[0]
    remembered = link.multipliers[state["index"]]
    total = exactly(link_total(best))
    rate = exactly(rate_of(link, best))
    by_total = totals_over(link, Enclosure(total, exactly(1.0)), Enclosure(rate, exactly(0.0)))
    by_rate = totals_over(link, Enclosure(total, exactly(0.0)), Enclosure(rate, exactly(1.0))).slope
    nat = max(remembered["nat"], by_rate.high)
    watt = max(remembered["watt"], -by_total.slope.high)
    if not max(nat, abs(watt)) < math.inf:
        return math.inf

    # Since R and S are not negative, each slope's upper end serves for them, and its lower end for the point.
    bound = sum_above(by_total.value.high, allowance)
    bound = sum_above(bound, product_above(-by_rate.low, rate.low))
    bound = sum_above(bound, product_above(-by_total.slope.low, total.low))
    bound = sum_above(bound, product_above(sum_above(watt, by_total.slope.high), state["budget"]))
    bound = sum_above(bound, product_above(sum_above(by_rate.high, -nat), state["min_rate"]))
    tolerance = accuracy * finest_scale(link, best) / len(best)
    for n in range(len(best)):
        weights = on_subchannel(link, Weights(1.0, 0.0, nat, watt), n)
        known = Highest(best[n], term_at(link, n, weights, best[n]).value, 0.0)
        bound = sum_above(bound, highest_on_line(link, n, weights, 0.0, link.high[n], known, tolerance).bound)
    return bound
