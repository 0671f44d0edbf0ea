"""The active link's utility of a whole allocation, without its constant offset; and the scale of its differences."""

import math
from typing import NamedTuple

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.evaluation.interpreter import (
    Enclosure,
    Sloped,
    enclosure_in,
    form,
    point_in,
    section,
)
from qvimodels.closed_form.formulas.evaluation.intervals import Interval, exactly, plus, reciprocal, times
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.climb import TEN_DECADES, limit_in_silence
from qvimodels.closed_form.formulas.search.line_bounds import Highest, highest_on_line
from qvimodels.closed_form.formulas.search.multipliers import of_totals, rate_of, sum_of_terms
from qvimodels.closed_form.formulas.search.terms import Weights, only_denominator, only_rate, term_at, term_over
from qvimodels.closed_form.formulas.search.totals import most_total, total_at, totals_over, waterfill
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

_NEGLIGIBLE = 1e-15  # Its square gives the link's least power.
_STEEPEST = 10.0  # how much steeper than on average a utility may be near silence, as a concave one is
_ROUGHLY = 1e-3  # Only the sign of a least denominator matters.


class Charges(NamedTuple):
    """A Lagrangian relaxation: the numerator gains ``constant + nat * rate - link.watt_price @ power``."""

    constant: float
    nat: float


@inner
def no_charges() -> Charges:
    return Charges(constant=0.0, nat=0.0)


@inner
def fixed_numerator(link: ActiveLink) -> float:
    return point_in(link, section(link, tape.FIXED)["numerator"]).value


@inner
def fixed_denominator(link: ActiveLink) -> float:
    return point_in(link, section(link, tape.FIXED)["denominator"]).value


@inner
def offset(link: ActiveLink) -> float:
    return point_in(link, section(link, tape.FIXED)["rate"]).value


@routine
def denominator_of(link: ActiveLink, power: Array) -> float:
    """1 unless the utility is a ratio."""
    if not form(link)["is_ratio"]:
        return 1.0
    if form(link)["by_total"]:
        of_totals(link, Sloped(link_total(power), 0.0), Sloped(rate_of(link, power), 0.0))
        return point_in(link, section(link, tape.OF_TOTALS)["denominator"]).value
    return fixed_denominator(link) + sum_of_terms(link, only_denominator(), power)


@routine
def relaxed_utility(link: ActiveLink, charges: Charges, power: Array) -> float:
    """Of a utility by subchannel, with the caps' prices and the ``charges``. Minus infinity where it is undefined."""
    terms = sum_of_terms(link, Weights(1.0, 0.0, charges.nat, 0.0), power)
    numerator = fixed_numerator(link) + charges.constant + terms
    value = numerator / denominator_of(link, power) if form(link)["is_ratio"] else numerator
    if math.isnan(value) and link_total(power) == 0.0:
        least = link.state[0]["least_power"]
        value = limit_in_silence(_best_ratio_alone(link, least), _best_ratio_alone(link, TEN_DECADES * least))
    return -math.inf if math.isnan(value) else value


@routine
def _best_ratio_alone(link: ActiveLink, power: float) -> float:
    """The highest ratio with this ``power`` on one subchannel, where both sums are 0 in silence."""
    best = -math.inf
    for n in range(len(link.high)):
        if link.high[n] > 0.0:
            gained = _rise(link, n, Weights(1.0, 0.0, 0.0, 0.0), power)
            ratio = gained / _rise(link, n, only_denominator(), power)
            if ratio > best:
                best = ratio
    return best


@inner
def _rise(link: ActiveLink, n: int, weights: Weights, power: float) -> float:
    return term_at(link, n, weights, power).value - term_at(link, n, weights, 0.0).value


@routine
def utility_of(link: ActiveLink, power: Array) -> float:
    """Without any prices. Minus infinity where it is undefined."""
    total = link_total(power)
    if not form(link)["by_total"]:
        refund = 0.0
        for n in range(len(power)):
            refund += link.watt_price[n] * power[n]
        return relaxed_utility(link, Charges(constant=refund, nat=0.0), power)
    if total == 0.0:
        value = total_at(link, 0.0).value
    else:
        value = of_totals(link, Sloped(total, 0.0), Sloped(rate_of(link, power), 0.0)).value
    return -math.inf if math.isnan(value) else value


@routine
def sum_over(link: ActiveLink, weights: Weights, power: Array) -> Interval:
    """Encloses the sum of the terms, without the caps' prices."""
    total = exactly(0.0)
    for n in range(len(power)):
        total = plus(total, term_over(link, n, weights, power[n], power[n]).value)
    return total


@inner
def total_over_all(power: Array) -> Interval:
    total = exactly(0.0)
    for sent in power:
        total = plus(total, exactly(sent))
    return total


@routine
def _enclosed_ratio(link: ActiveLink, power: Array) -> Interval:
    numerator = plus(exactly(fixed_numerator(link)), sum_over(link, Weights(1.0, 0.0, 0.0, 0.0), power))
    if not form(link)["is_ratio"]:
        return numerator
    denominator = plus(exactly(fixed_denominator(link)), sum_over(link, only_denominator(), power))
    return times(numerator, reciprocal(denominator))


@routine
def least_utility(link: ActiveLink, power: Array) -> float:
    """`utility_of`, rounded down. Like a constant, the value in silence counts as exact."""
    if link_total(power) == 0.0:
        return utility_of(link, power)
    if not form(link)["by_total"]:
        return _enclosed_ratio(link, power).low
    total = Enclosure(total_over_all(power), exactly(0.0))
    rate = Enclosure(sum_over(link, only_rate(), power), exactly(0.0))
    return totals_over(link, total, rate).value.low


@routine
def utility_at_share(link: ActiveLink, share: float, power: Array) -> float:
    probe = link.memory.probe
    for n in range(len(power)):
        probe[n] = share * power[n]
    return utility_of(link, probe)


@inner
def negligible_power(link: ActiveLink) -> float:
    """In watts: `_NEGLIGIBLE` of the lowest floor or the budget. Up to this total, a link is as good as silent."""
    return link.state[0]["least_power"] / _NEGLIGIBLE


@routine
def scale_in_silence(link: ActiveLink) -> float:
    """What a `negligible_power` would move if the utility were linear: a silent link's powers give no scale.

    That is the same share of what it moves at the power of the lowest floor, or the most that is allowed there.
    """
    probe = link.memory.probe
    probe.fill(0.0)
    of_silence = utility_of(link, probe)
    n = link.floor.argmin()
    probe[n] = min(link.floor[n], link.high[n])
    moved = abs(utility_of(link, probe) - of_silence)
    return _NEGLIGIBLE * moved if moved < math.inf else 0.0


@routine
def is_as_good_as_silence(link: ActiveLink, power: Array) -> bool:
    """Whether its total is negligible, and the utility does not tell it from silence either."""
    total = link_total(power)
    if total == 0.0 or total > negligible_power(link):
        return total == 0.0
    change = abs(utility_of(link, power) - utility_at_share(link, 0.0, power))
    return change <= _STEEPEST * scale_in_silence(link)


@routine
def finest_scale(link: ActiveLink, power: Array) -> float:
    """The least of ``|u(p)|``, ``|u(p) - u(0)|`` and ``|u(p) - u(p / 2)|``. Peaks are told apart to a share of this.

    A penalty or a pole can make any one of the three far too generous.
    """
    if link_total(power) == 0.0:
        return scale_in_silence(link)
    value = utility_of(link, power)
    scale = abs(value)
    for share in 0.0, 0.5:
        change = abs(value - utility_at_share(link, share, power))
        if change < scale:
            scale = change
    return scale if scale < math.inf else 0.0


@routine
def least_denominator(link: ActiveLink) -> float:
    """A lower bound on the denominator, within the masks. 1 unless the utility is a ratio."""
    if not form(link)["is_ratio"]:
        return 1.0
    if form(link)["by_total"]:
        total = Enclosure(Interval(0.0, most_total(link)), exactly(0.0))
        rate = Enclosure(Interval(waterfill(link, 0.0).value, math.inf), exactly(0.0))
        totals_over(link, total, rate)
        return enclosure_in(link, section(link, tape.OF_TOTALS)["denominator"]).value.low
    negative = Weights(utility=0.0, ratio=1.0, nat=0.0, watt=0.0)
    least = exactly(fixed_denominator(link))
    for n in range(len(link.high)):
        known = Highest(0.0, term_at(link, n, negative, 0.0).value, 0.0)
        tolerance = _ROUGHLY * abs(fixed_denominator(link)) / len(link.high)
        least = plus(least, exactly(-highest_on_line(link, n, negative, 0.0, link.high[n], known, tolerance).bound))
    return least.low
