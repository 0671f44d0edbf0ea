"""The proof that a utility of the totals does not fall as the rate rises, on which the search by total rests."""

import math

from qvimodels.closed_form.formulas.evaluation.interpreter import Enclosure
from qvimodels.closed_form.formulas.evaluation.intervals import Interval, exactly
from qvimodels.closed_form.formulas.evaluation.link import MOST_LINE_BOXES, ActiveLink
from qvimodels.closed_form.formulas.search.totals import most_total, totals_over, waterfill
from qvimodels.compiler.jit import inner, routine

_HEADROOM = 1.01  # times the span of the rates: tangents stand a little above the highest rate
_VANISHING = 1e-30  # of that span: no rate, as the link's least power is no power
_MOST_BOXES = 200_000


@inner
def _slope_in_rate(link: ActiveLink, rate: Interval, total: Interval) -> Interval:
    """Where the utility is undefined, any rate is as good."""
    found = totals_over(link, Enclosure(total, exactly(0.0)), Enclosure(rate, exactly(1.0)))
    return found.slope if found.value.high > -math.inf else exactly(0.0)


@routine
def prove_rising(link: ActiveLink) -> bool:
    """For every rate and total that the active link can reach. It sets the link's ``rises_up_to``."""
    state = link.state[0]
    most = most_total(link)
    least_rate = waterfill(link, 0.0).value
    state["rises_up_to"] = math.inf
    if _slope_in_rate(link, Interval(least_rate, math.inf), Interval(0.0, most)).low >= 0.0:
        return True

    span = _HEADROOM * (waterfill(link, most).value - least_rate)
    state["rises_up_to"] = least_rate + span
    boxes = link.line_boxes
    _put(link, 0, Interval(least_rate + _VANISHING * span, least_rate + span), Interval(state["least_power"], most))
    waiting = 1
    for _ in range(_MOST_BOXES):
        if waiting == 0:
            return True
        waiting -= 1
        rate = Interval(boxes[waiting, 0], boxes[waiting, 1])
        total = Interval(boxes[waiting, 2], boxes[waiting, 3])
        slope = _slope_in_rate(link, rate, total)
        if slope.low >= 0.0:
            continue
        if slope.high < 0.0 or waiting + 2 > MOST_LINE_BOXES:
            return False
        middle_total = 0.5 * (total.low + total.high)
        if _slope_in_rate(link, rate, exactly(middle_total)).low >= 0.0:
            _put(link, waiting, rate, Interval(total.low, middle_total))
            _put(link, waiting + 1, rate, Interval(middle_total, total.high))
        else:
            middle_rate = 0.5 * (rate.low + rate.high)
            _put(link, waiting, Interval(rate.low, middle_rate), total)
            _put(link, waiting + 1, Interval(middle_rate, rate.high), total)
        waiting += 2
    return False


@inner
def _put(link: ActiveLink, place: int, rate: Interval, total: Interval) -> None:
    box = link.line_boxes[place]
    box[0] = rate.low
    box[1] = rate.high
    box[2] = total.low
    box[3] = total.high
