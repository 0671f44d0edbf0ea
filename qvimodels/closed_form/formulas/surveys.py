"""What intervals show of a link's formula before any search: over its own powers, and over all those of the others."""

import math

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.floors import measure_floor
from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.evaluation.interpreter import (
    Enclosure,
    enclose,
    enclosure_in,
    form,
    section,
    store_enclosure,
    take_up,
)
from qvimodels.closed_form.formulas.evaluation.intervals import Interval, everything, exactly, hull
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.closed_form.formulas.search.monotonicity import prove_rising
from qvimodels.closed_form.formulas.search.terms import only_rate, term_at
from qvimodels.closed_form.formulas.search.totals import most_total, tangent_at, totals_over
from qvimodels.closed_form.formulas.search.utility import least_denominator, utility_at_share
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.tuple_pointers import refer

_SURVEY_WORK = 1e6  # instructions


@routine
def survey(link: ActiveLink, data: GameData, k: int, power: Array) -> tuple[bool, float, float, bool]:
    """Against the others' ``power``, for link ``k``:

    - whether its utility, if it is one of the totals, is proved not to fall with the rate;
    - a lower bound on its denominator, if it is a ratio;
    - its utility in silence;
    - whether its rate, if that is concave, is proved to rise up to its highest powers.
    """
    active = refer(link)
    take_up(active, refer(data), k, power)
    link.state[0]["work_limit"] = link.state[0]["work"] + _SURVEY_WORK
    rate_rises = True
    for n in range(len(link.high)):
        rate_rises &= term_at(active, n, only_rate(), link.high[n]).slope >= 0.0
    utility_rises = not form(active)["by_total"] or (rate_rises and prove_rising(active))
    return utility_rises, least_denominator(active), utility_at_share(active, 0.0, power[k]), rate_rises


@routine
def enclose_on_grid(
    link: ActiveLink, data: GameData, k: int, silence: Array, loudest: Array, shares: Array, out: Array
) -> tuple[float, float, float]:
    """Bound link ``k``'s terms on a grid of its powers, while the others send anything from ``silence`` to ``loudest``.

    Parameters
    ----------
    shares : (boxes, 2)
        The ends of each box, as shares of the most power on a subchannel, or of the budget.
    out : (2, lines, boxes)
        Receives upper bounds on the numerator and lower bounds on the denominator. By total there is one line, and
        by subchannel one for each.

    Returns
    -------
    Upper bounds on the constant in the numerator and on the offset, and a lower bound on that in the denominator.
    """
    active = refer(link)
    take_up(active, refer(data), k, silence)
    highest_floor = link.memory.probe
    measure_floor(refer(data), k, loudest, highest_floor)
    if not _widen_inputs(active, highest_floor, loudest):
        return math.inf, math.inf, 0.0
    for box in range(len(shares)):
        if form(active)["by_total"]:
            out[0, 0, box] = _highest_of_totals(active, shares[box, 0], shares[box, 1])
            continue
        for n in range(len(link.high)):
            own = section(active, n)
            power = Enclosure(Interval(shares[box, 0] * link.high[n], shares[box, 1] * link.high[n]), exactly(1.0))
            is_defined = enclose(active, own["start"], own["utility_end"], power, power)
            out[0, n, box] = enclosure_in(active, own["numerator"]).value.high if is_defined else -math.inf
            out[1, n, box] = enclosure_in(active, own["denominator"]).value.low if is_defined else 0.0
    fixed = section(active, tape.FIXED)
    return (
        enclosure_in(active, fixed["numerator"]).value.high,
        enclosure_in(active, fixed["rate"]).value.high,
        enclosure_in(active, fixed["denominator"]).value.low,
    )


@inner
def _widen_inputs(link: ActiveLink, highest_floor: Array, loudest: Array) -> bool:
    """Let the intervals of all that the others change cover their whole range. The values stay those in silence."""
    fixed = section(link, tape.FIXED)
    for i in range(fixed["start"], fixed["end"]):
        instruction = link.tape.instructions[i]
        n = instruction["first"]
        values = enclosure_in(link, i).value
        if instruction["operation"] == tape.FLOOR:
            values = Interval(values.low, highest_floor[n])
        elif instruction["operation"] == tape.GAIN:
            values = hull(values, exactly(1.0 / highest_floor[n]))
        elif instruction["operation"] == tape.OTHER and instruction["second"] != link.state[0]["index"]:
            values = Interval(0.0, loudest[instruction["second"], n])
        store_enclosure(link, i, values, exactly(0.0))
    nothing = Enclosure(everything(), everything())
    return enclose(link, fixed["start"], fixed["end"], nothing, nothing)


@inner
def _highest_of_totals(link: ActiveLink, low_share: float, high_share: float) -> float:
    """The rate is at most that of waterfilling without interference, and at least that of silence."""
    budget = link.state[0]["budget"]
    total = Interval(low_share * budget, high_share * budget)
    rate = Interval(tangent_at(link, 0.0, 0.0).rate.low, tangent_at(link, total.high, total.high).rate.high)
    return totals_over(link, Enclosure(total, exactly(0.0)), Enclosure(rate, exactly(0.0))).value.high


@routine
def highest_rate_alone(link: ActiveLink, data: GameData, k: int, silence: Array) -> float:
    """A bound on link ``k``'s rate in nats, for a concave rate model that rises. Interference can only lower it."""
    active = refer(link)
    take_up(active, refer(data), k, silence)
    return tangent_at(active, most_total(active), most_total(active)).rate.high
