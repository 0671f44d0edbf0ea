"""The local and the global best response of a utility by subchannel, ``(f0 + sum f) / (g0 + sum g)`` with ``g >= 0``.

No allocation beats a threshold t if, for some price of a watt mu >= 0::

    f0 - t g0 + mu * budget + sum over n of max (f_n(p) - t g_n(p) - mu p)  <=  0.

Each maximum is a search along a line. Where the budget falls inside a jump of one power, no mu is good enough. That
power's range is then split, and each part is treated alike. The threshold stands just above the best value so far.
"""

import math

from qvimodels.closed_form.formulas.evaluation.interpreter import form
from qvimodels.closed_form.formulas.evaluation.intervals import LAST_DIGIT, TINY, product_above, sum_above
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.line_bounds import Highest, highest_on_line, loosened
from qvimodels.closed_form.formulas.search.multipliers import (
    Ranges,
    copy,
    keep_budget,
    keep_budget_by_one,
    keep_minimum_rate,
    sum_of_terms,
)
from qvimodels.closed_form.formulas.search.terms import Weights, climb_term, on_subchannel, term_at, with_watt
from qvimodels.closed_form.formulas.search.utility import (
    Charges,
    denominator_of,
    finest_scale,
    fixed_denominator,
    fixed_numerator,
    relaxed_utility,
)
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

_MOST_DINKELBACH_STEPS = 200  # At a low SNR the first hundred only halve the power.
_ROUNDING = 16 * LAST_DIGIT  # of a ratio of two sums
_SAME_VALUE = 1e-12  # as a share: a polished point may be lower by so much, through rounding alone
_NEARLY_SPENT = 1e-6  # A total within this share of the budget may be held by it.
_NUDGE = 1e-6  # of a power: the step over which its term's curvature is measured
_LEAST_PART = 0.1  # of a jump, on either side of the cut
_SHARE_OF_ROOM = 0.9  # what the searches along the lines may use of the room below 0
_WIDENING = 4.0  # of the tolerance, where rounding keeps a box from closing
_MOST_WIDENINGS = 60
_MOST_RETRIES = 2  # in a row. Then a power has two peaks that take turns, and its range is split between them.

# What `_try_to_close` finds, if not the subchannel to split.
_CLOSED = -1
_RETRY = -2  # A better point or a higher peak was found.
_BLOCKED = -3  # Only rounding stands in the way.


@routine
def polish(link: ActiveLink, charges: Charges, min_rate: float, power: Array) -> float:
    """Move ``power`` to a local best response nearby, by Dinkelbach's method. Returns its `relaxed_utility`."""
    step = link.memory.step
    ranges = Ranges(link.low, link.high, power, False)
    is_ratio = form(link)["is_ratio"]
    value = relaxed_utility(link, charges, power)
    for steps in range(_MOST_DINKELBACH_STEPS):
        ratio = value if is_ratio and abs(value) < math.inf else 0.0
        if min_rate > 0.0:
            keep_minimum_rate(link, ratio, ranges, min_rate, step)
        else:
            _step_within_budget(link, charges, ratio, ranges, step)
        before = value
        value = relaxed_utility(link, charges, step)
        if steps and value < before - _SAME_VALUE * abs(before):
            return before
        copy(power, step)
        if not (is_ratio and abs(value - before) > _ROUNDING * abs(value)):
            break
    return value


@routine
def _step_within_budget(link: ActiveLink, charges: Charges, ratio: float, ranges: Ranges, out: Array) -> None:
    weights = Weights(1.0, ratio, charges.nat, 0.0)
    pivot = -1 if form(link)["is_concave"] else _convex_subchannel(link, weights, ranges.seed)
    keep_budget(link, weights, ranges, link.state[0]["budget"], out)
    pivoted = link.memory.pivoted
    if pivot >= 0 and keep_budget_by_one(link, weights, ranges, pivot, pivoted):
        value = relaxed_utility(link, charges, out)
        if relaxed_utility(link, charges, pivoted) >= value - _ROUNDING * abs(value):
            copy(out, pivoted)


@routine
def _convex_subchannel(link: ActiveLink, weights: Weights, power: Array) -> int:
    """If the budget is spent, a subchannel whose power is within its range and where the term curves up. Else -1."""
    found = -1
    if link_total(power) < (1.0 - _NEARLY_SPENT) * link.state[0]["budget"]:
        return found
    most = 0.0
    for n in range(len(power)):
        if link.low[n] < power[n] < link.high[n]:
            own = on_subchannel(link, weights, n)
            slope = term_at(link, n, own, power[n]).slope
            curvature = (term_at(link, n, own, (1.0 + _NUDGE) * power[n]).slope - slope) / power[n]
            if curvature > most:
                found = n
                most = curvature
    return found


@routine
def highest_within_budget(link: ActiveLink, charges: Charges, accuracy: float, best: Array) -> float:
    """Replace ``best``, which must keep the budget, wherever it is clearly beaten. Returns a bound on all allocations.

    Both are of the `relaxed_utility`. The bound is above the best value by ``accuracy`` times the `finest_scale`,
    unless rounding or the limit on the link's work asks for more.
    """
    state = link.state[0]
    boxes = link.budget_boxes
    trial = link.memory.trial
    value = relaxed_utility(link, charges, best)
    tolerance = accuracy * finest_scale(link, best)
    threshold = value + tolerance
    copy(link.memory.peaks, best)
    copy(boxes[0, 0], link.low)
    copy(boxes[0, 1], link.high)
    waiting = 1
    loosenings = 0
    widenings = 0
    retries = 0
    while waiting and threshold < math.inf:
        if state["work"] > state["work_limit"]:
            tolerance = loosened(link, tolerance, value, loosenings)
            threshold = max(threshold, value + tolerance) if tolerance < math.inf else math.inf
            loosenings += 1
            continue
        low = boxes[waiting - 1, 0]
        high = boxes[waiting - 1, 1]
        ranges = Ranges(low, high, link.memory.peaks, True)
        outcome, excess = _try_to_close(link, charges, threshold, ranges, retries < _MOST_RETRIES, trial)
        retries = retries + 1 if outcome == _RETRY else 0

        found = relaxed_utility(link, charges, trial)
        if found > value + 0.5 * (threshold - value) or (value == -math.inf and found > value):
            copy(best, trial)
            value = polish(link, charges, 0.0, best)
            if not value >= found - _SAME_VALUE * abs(found):
                copy(best, trial)
                value = found
            value = max(value, found)
            if not loosenings:
                tolerance = accuracy * finest_scale(link, best)
            threshold = max(threshold, value + tolerance)
        elif outcome == _CLOSED:
            waiting -= 1
        elif outcome >= 0 and waiting < len(boxes):
            waiting += _split(link, outcome, boxes[waiting - 1], boxes[waiting], trial)
        elif outcome != _RETRY:
            widenings += 1
            lacking = excess / denominator_of(link, best)
            tolerance = max(tolerance, threshold - value, LAST_DIGIT * abs(value), TINY)
            tolerance = max(_WIDENING * tolerance, lacking if lacking < math.inf else 0.0)
            threshold = value + tolerance if widenings <= _MOST_WIDENINGS and value > -math.inf else math.inf
    return threshold


@routine
def _try_to_close(
    link: ActiveLink, charges: Charges, threshold: float, ranges: Ranges, may_retry: bool, trial: Array
) -> tuple[int, float]:
    """Try to prove that nothing within these ranges beats ``threshold``. ``trial`` receives a good allocation.

    Returns the outcome, and the left side of the inequality as far as it was found.
    """
    budget = link.state[0]["budget"]
    ratio = threshold if form(link)["is_ratio"] and threshold > -math.inf else 0.0
    weights = Weights(1.0, ratio, charges.nat, 0.0)
    weights = with_watt(weights, keep_budget(link, weights, ranges, budget, trial))
    within = link.memory.within_budget
    constant = sum_above(fixed_numerator(link), charges.constant)
    constant = sum_above(constant, product_above(-threshold, fixed_denominator(link)))
    constant = sum_above(constant, product_above(weights.watt, budget))

    estimate = constant + sum_of_terms(link, weights, within)
    if estimate > 0.0:
        return _jumping_subchannel(link), estimate
    tolerance = -_SHARE_OF_ROOM * estimate / len(trial) if estimate > -math.inf else 0.0
    bound = constant
    outcome = _BLOCKED
    for n in range(len(trial)):
        own = on_subchannel(link, weights, n)
        value = term_at(link, n, own, within[n]).value
        known = Highest(within[n], -math.inf if math.isnan(value) else value, math.inf)
        highest = highest_on_line(link, n, own, ranges.low[n], ranges.high[n], known, tolerance)
        bound = sum_above(bound, highest.bound)
        if highest.value > known.value + _ROUNDING * abs(highest.value):
            peak, _ = climb_term(link, n, own, highest.point, ranges.low[n], ranges.high[n])
            ranges.seed[n] = peak
            if abs(peak - within[n]) > _NUDGE * peak:
                outcome = _RETRY if may_retry else n
                link.memory.over_budget[n] = max(peak, within[n])
                within[n] = min(peak, within[n])
    return _CLOSED if bound <= 0.0 else outcome, bound


@inner
def _jumping_subchannel(link: ActiveLink) -> int:
    """The one whose power jumps most at the price that `keep_budget` found, or `_BLOCKED`."""
    within = link.memory.within_budget
    over = link.memory.over_budget
    found = _BLOCKED
    longest = 0.0
    for n in range(len(over)):
        jump = over[n] - within[n]
        if jump > max(longest, _NUDGE * _NUDGE * over[n]):
            found = n
            longest = jump
    return found


@inner
def _split(link: ActiveLink, n: int, box: Array, spare: Array, trial: Array) -> int:
    """Cut subchannel ``n``'s range where the budget would leave its power. Returns how many boxes that adds."""
    before = link.memory.within_budget[n]
    after = link.memory.over_budget[n]
    unspent = link.state[0]["budget"] - link_total(link.memory.within_budget)
    cut = before + min(max(unspent, _LEAST_PART * (after - before)), (1.0 - _LEAST_PART) * (after - before))
    copy(spare[0], box[0])
    copy(spare[1], box[1])
    box[1, n] = cut
    spare[0, n] = cut
    return 1 if link_total(spare[0]) <= (1.0 + _ROUNDING) * link.state[0]["budget"] else 0
