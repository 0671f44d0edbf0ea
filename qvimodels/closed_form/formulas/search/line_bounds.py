"""Branch and bound along a line: the power on one subchannel, or the total of a waterfilling.

A box is bounded by the value at one of its points, plus the most that its slopes can add on the way from there. That
point is the higher end if the slope has one sign, and else the middle. The excess falls with the square of the width.
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.evaluation.interpreter import Enclosure
from qvimodels.closed_form.formulas.evaluation.intervals import LAST_DIGIT, exactly, product_above, sum_above
from qvimodels.closed_form.formulas.evaluation.link import MOST_LINE_BOXES, ActiveLink
from qvimodels.closed_form.formulas.search.sign_change import middle
from qvimodels.closed_form.formulas.search.terms import Weights, term_at, term_over
from qvimodels.closed_form.formulas.search.totals import Tangent, tangent_at, total_at, total_over
from qvimodels.compiler.jit import inner, routine

_TOWARDS_SILENCE = 1 / 64  # where a box that begins at 0 is split, as a share of its upper end
_ROUNDINGS = 4.0  # A bound within so many times the rounding of the box's own value is as tight as it gets.
_LEAST_SPLIT = 1e-60  # of the link's least power
_LOOSENING = 10.0  # When the work is spent, the tolerance grows by this factor,
_EXTRA_WORK = 1e5  # and the search gets so many more instructions,
_MOST_LOOSENINGS = 16  # so many times.


class Highest(NamedTuple):
    point: float
    value: float  # there
    bound: float  # No point of the line has a higher value.


class _BoxBound(NamedTuple):
    bound: float
    anchor: float  # the point that it was taken from
    rounding: float  # of the value there
    rises: bool  # a guess at the direction


@inner
def _over(link: ActiveLink, line: int, weights: Weights, tangent: Tangent, low: float, high: float) -> Enclosure:
    if line == tape.OF_TOTALS:
        return total_over(link, tangent, low, high)
    return term_over(link, line, weights, low, high)


@inner
def _split(low: float, high: float) -> float:
    return _TOWARDS_SILENCE * high if low == 0.0 else middle(low, high)


@routine
def _bound_box(link: ActiveLink, line: int, weights: Weights, low: float, high: float, enough: float) -> _BoxBound:
    """A bound that is at most ``enough`` is not refined."""
    anchor = _split(low, high)
    tangent = Tangent(0.0, exactly(0.0), 0.0)
    if line == tape.OF_TOTALS:
        # Only the tangent at 0 is exact in silence.
        tangent = tangent_at(link, anchor if low > 0.0 else 0.0, high)
        if not tangent.slope < math.inf:
            tangent = tangent_at(link, anchor, high)
    whole = _over(link, line, weights, tangent, low, high)
    if whole.value.high <= enough:
        return _BoxBound(whole.value.high, anchor, 0.0, True)

    slope = whole.slope
    if slope.high <= 0.0:
        anchor = low
    elif slope.low >= 0.0:
        anchor = high
    rises = not slope.low + slope.high < 0.0
    there = _over(link, line, weights, tangent, anchor, anchor).value
    if not there.low > -math.inf:
        return _BoxBound(whole.value.high, _split(low, high), 0.0, rises)
    to_the_right = product_above(slope.high, sum_above(high, -anchor))
    to_the_left = product_above(-slope.low, sum_above(anchor, -low))
    bound = min(whole.value.high, sum_above(there.high, max(to_the_right, to_the_left, 0.0)))
    rounding = there.high - there.low
    return _BoxBound(bound, anchor, rounding if rounding < math.inf else 0.0, rises)


@inner
def loosened(link: ActiveLink, tolerance: float, value: float, times: int) -> float:
    """The tolerance with which a search goes on when its work is spent. ``times`` counts the earlier calls."""
    link.state[0]["work_limit"] = link.state[0]["work"] + _EXTRA_WORK
    if times >= _MOST_LOOSENINGS:
        return math.inf
    return _LOOSENING * max(tolerance, LAST_DIGIT * abs(value))


@routine
def highest_on_line(
    link: ActiveLink, line: int, weights: Weights, low: float, high: float, known: Highest, tolerance: float
) -> Highest:
    """The highest point found in ``[low, high]``, and a bound.

    Parameters
    ----------
    line
        A subchannel, whose term has these ``weights``; or `OF_TOTALS`.
    known
        A point and its value, to be beaten.
    tolerance
        The bound exceeds the value by no more, unless rounding does, or the link's work is spent.
    """
    state = link.state[0]
    boxes = link.line_boxes
    best_point = known.point
    best_value = known.value
    bound = best_value
    loosenings = 0
    boxes[0, 0] = low
    boxes[0, 1] = high
    waiting = 1
    while waiting:
        if state["work"] > state["work_limit"]:
            tolerance = loosened(link, tolerance, best_value, loosenings)
            loosenings += 1
        waiting -= 1
        left = boxes[waiting, 0]
        right = boxes[waiting, 1]
        enough = best_value + tolerance if tolerance < math.inf else math.inf
        box = _bound_box(link, line, weights, left, right, enough)
        is_tight = box.bound <= enough
        if not is_tight:
            here = total_at(link, box.anchor) if line == tape.OF_TOTALS else term_at(link, line, weights, box.anchor)
            if here.value > best_value:
                best_point = box.anchor
                best_value = here.value
            is_tight = box.bound <= best_value + tolerance or box.bound <= here.value + _ROUNDINGS * box.rounding

        cut = _split(left, right)
        can_split = left < cut < right and right > _LEAST_SPLIT * state["least_power"]
        if is_tight or not can_split or waiting + 2 > MOST_LINE_BOXES:
            bound = max(bound, box.bound)
            continue
        # The half that looks higher goes on top, so that it is searched first.
        upper = waiting + 1 if box.rises else waiting
        lower = waiting if box.rises else waiting + 1
        boxes[upper, 0] = cut
        boxes[upper, 1] = right
        boxes[lower, 0] = left
        boxes[lower, 1] = cut
        waiting += 2
    return Highest(best_point, best_value, max(bound, best_value))
