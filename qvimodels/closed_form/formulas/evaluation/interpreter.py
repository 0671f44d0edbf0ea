"""Runs a range of a tape's instructions: `evaluate` at a point, and `enclose` over a box.

Each gives every instruction's value and its slope, by the chain rule. At a kink, the slope at a point is the one to
the right, and that over a box holds both.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.floors import measure_floor
from qvimodels.closed_form.formulas import tape
from qvimodels.closed_form.formulas.evaluation import intervals
from qvimodels.closed_form.formulas.evaluation.intervals import (
    Interval,
    everything,
    exactly,
    hull,
    negated,
    plus,
    reciprocal,
    scaled,
    times,
)
from qvimodels.closed_form.formulas.evaluation.link import ActiveLink
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine

_DEAD_FLOOR_FACTOR = 1e9  # as for `link.floor` in the modelled routes
_LEAST_POWER = 1e-30  # of the lowest floor or the budget: fifteen decades below what counts as silence
_EXPONENT_ERROR = 1e-13  # what the rounding of ``exponent - 1`` can do to a power of any double


class Sloped(NamedTuple):
    """A value and its slope, at one point. Where the formula is undefined, the value is NaN."""

    value: float
    slope: float


class Enclosure(NamedTuple):
    value: Interval
    slope: Interval


@inner
def section(link: ActiveLink, n: int) -> Any:
    """The active link's record of `SECTION` for subchannel ``n``, for `OF_TOTALS` or for `FIXED`."""
    return link.tape.sections[link.state[0]["index"], n]


@inner
def form(link: ActiveLink) -> Any:
    """The active link's record of `LINK_FORM`."""
    return link.tape.forms[link.state[0]["index"]]


@inner
def point_in(link: ActiveLink, instruction: int) -> Sloped:
    register = link.registers[instruction]
    return Sloped(register["value"], register["slope"])


@inner
def enclosure_in(link: ActiveLink, instruction: int) -> Enclosure:
    register = link.registers[instruction]
    return Enclosure(
        Interval(register["low"], register["high"]), Interval(register["slope_low"], register["slope_high"])
    )


@inner
def store_enclosure(link: ActiveLink, instruction: int, value: Interval, slope: Interval) -> None:
    register = link.registers[instruction]
    register["low"] = value.low
    register["high"] = value.high
    register["slope_low"] = slope.low
    register["slope_high"] = slope.high


@routine
def take_up(link: ActiveLink, data: GameData, k: int, power: Array) -> None:
    """Make link ``k`` the active one, against the others' ``power``, and compute all that its own does not change.

    From here on those numbers count as exact.
    """
    state = link.state[0]
    state["index"] = k
    state["budget"] = data.budget[k]
    state["min_rate"] = data.min_rate[k]
    measure_floor(data, k, power, link.floor)
    lowest_floor = math.inf
    highest_floor = 0.0
    for n in range(len(link.floor)):
        link.mask[n] = data.mask[k, n]
        link.low[n] = 0.0
        link.high[n] = min(data.mask[k, n], data.budget[k])
        link.watt_price[n] = 0.0
        if link.floor[n] < math.inf:
            lowest_floor = min(lowest_floor, link.floor[n])
            highest_floor = max(highest_floor, link.floor[n])
    for n in range(len(link.phi)):
        link.phi[n] = data.phi[k, n]
    state["least_power"] = _LEAST_POWER * min(lowest_floor, data.budget[k])
    state["work"] += len(link.floor)

    fixed = section(link, tape.FIXED)
    dead_floor = _DEAD_FLOOR_FACTOR * (highest_floor + data.budget[k])
    for i in range(fixed["start"], fixed["end"]):
        link.registers[i]["value"] = _input(link, link.tape.instructions[i], power, dead_floor)
    evaluate(link, fixed["start"], fixed["end"], Sloped(0.0, 0.0), Sloped(0.0, 0.0))
    for i in range(fixed["start"], fixed["end"]):
        value = link.registers[i]["value"]
        store_enclosure(link, i, everything() if math.isnan(value) else exactly(value), exactly(0.0))


@inner
def _input(link: ActiveLink, instruction: Any, power: Array, dead_floor: float) -> float:
    operation = instruction["operation"]
    n = instruction["first"]
    if operation == tape.FLOOR:
        return min(link.floor[n], dead_floor)
    if operation == tape.GAIN:
        return 1.0 / link.floor[n]
    if operation == tape.PHI:
        return link.phi[n]
    if operation == tape.OTHER:
        return 0.0 if instruction["second"] == link.state[0]["index"] else power[instruction["second"], n]
    return instruction["number"]


@routine
def evaluate(link: ActiveLink, start: int, end: int, variable: Sloped, rate: Sloped) -> None:
    """Set the registers' values and slopes, for this ``variable`` and ``rate``."""
    link.state[0]["work"] += end - start
    for i in range(start, end):
        instruction = link.tape.instructions[i]
        operation = instruction["operation"]
        if operation < tape.VARIABLE:
            continue
        if operation == tape.VARIABLE:
            result = variable
        elif operation == tape.RATE:
            result = rate
        else:
            x = point_in(link, instruction["first"])
            y = point_in(link, instruction["second"])
            result = _at_point(operation, x, y, instruction["number"])
        link.registers[i]["value"] = result.value
        link.registers[i]["slope"] = result.slope


@inner
def chain(outer: float, inner_slope: float) -> float:
    """A product of slopes. What does not move passes nothing on, even through an infinite slope."""
    return 0.0 if inner_slope == 0.0 else outer * inner_slope


@inner
def _at_point(operation: int, x: Sloped, y: Sloped, number: float) -> Sloped:
    if operation == tape.ADD:
        return Sloped(x.value + y.value, x.slope + y.slope)
    if operation == tape.SCALE:
        return Sloped(x.value * y.value, chain(x.slope, y.value))
    if operation == tape.MULTIPLY:
        return Sloped(x.value * y.value, chain(y.value, x.slope) + chain(x.value, y.slope))
    if operation == tape.DIVIDE:
        quotient = x.value / (y.value + 0.0)  # The sum turns a negative zero positive.
        return Sloped(quotient, chain(1.0 / y.value, x.slope - chain(quotient, y.slope)))
    if operation == tape.MAXIMUM:
        if x.value == y.value:
            return Sloped(x.value, max(x.slope, y.slope))
        return x if x.value > y.value or math.isnan(x.value) else y
    if operation == tape.SATURATE:
        share = 1.0 / (1.0 + y.value * x.value)
        return Sloped(x.value * share, x.slope * share * share)
    if operation == tape.SAME:
        return x
    value, derivative = _function_at(operation, x.value, number)
    return Sloped(value, chain(derivative, x.slope))


@inner
def _function_at(operation: int, x: float, exponent: float) -> tuple[float, float]:
    """A function of one argument, and its derivative."""
    if operation == tape.EXP:
        value = np.exp(x)
        return value, value
    if operation == tape.EXPM1:
        return np.expm1(x), np.exp(x)
    if x < _least_argument(operation):
        return math.nan, math.nan
    x += 0.0  # This turns a negative zero positive.
    if operation == tape.LOG:
        return np.log(x), 1.0 / x
    if operation == tape.LOG1P:
        return np.log1p(x), 1.0 / (1.0 + x)
    value = x**exponent
    return value, exponent * (value / x if value != 0.0 and abs(value) < math.inf else x ** (exponent - 1.0))


@inner
def _least_argument(operation: int) -> float:
    """Where a function's domain begins."""
    if operation == tape.LOG or operation == tape.POWER:
        return 0.0
    return -1.0 if operation == tape.LOG1P else -math.inf


@routine
def enclose(link: ActiveLink, start: int, end: int, variable: Enclosure, rate: Enclosure) -> bool:
    """Set the registers' intervals. They hold wherever the formula is defined; False if that is nowhere in the box."""
    link.state[0]["work"] += 4 * (end - start)
    for i in range(start, end):
        instruction = link.tape.instructions[i]
        operation = instruction["operation"]
        if operation < tape.VARIABLE:
            continue
        if operation == tape.VARIABLE:
            result = variable
        elif operation == tape.RATE:
            result = rate
        elif operation <= tape.SAME:
            x = enclosure_in(link, instruction["first"])
            result = _arithmetic_over(operation, x, enclosure_in(link, instruction["second"]))
        else:
            x = enclosure_in(link, instruction["first"])
            if x.value.high < _least_argument(operation):
                return False
            result = _function_over(operation, x, instruction["number"])
        store_enclosure(link, i, result.value, result.slope)
    return True


@inner
def _arithmetic_over(operation: int, x: Enclosure, y: Enclosure) -> Enclosure:
    if operation == tape.ADD:
        return Enclosure(plus(x.value, y.value), plus(x.slope, y.slope))
    if operation == tape.SCALE:
        return Enclosure(times(x.value, y.value), times(x.slope, y.value))
    if operation == tape.MULTIPLY:
        return Enclosure(times(x.value, y.value), plus(times(x.slope, y.value), times(x.value, y.slope)))
    if operation == tape.DIVIDE:
        inverse = reciprocal(y.value)
        quotient = times(x.value, inverse)
        return Enclosure(quotient, times(plus(x.slope, negated(times(quotient, y.slope))), inverse))
    if operation == tape.MAXIMUM:
        return _maximum_over(x, y)
    if operation == tape.SATURATE:
        return _sinr_over(x, y.value)
    return x


@inner
def _maximum_over(x: Enclosure, y: Enclosure) -> Enclosure:
    if x.value.low > y.value.high:
        return x
    if y.value.low > x.value.high:
        return y
    return Enclosure(Interval(max(x.value.low, y.value.low), max(x.value.high, y.value.high)), hull(x.slope, y.slope))


@inner
def _sinr_over(snr: Enclosure, phi: Interval) -> Enclosure:
    """``snr * share``, with ``share = 1 / (1 + phi * snr)``. It rises with the SNR, so each end is taken alone."""
    low = snr.value.low
    high = snr.value.high
    share_at_low = reciprocal(plus(exactly(1.0), scaled(phi, low)))
    share_at_high = reciprocal(plus(exactly(1.0), scaled(phi, high)))
    share = hull(share_at_low, share_at_high)
    sinr = Interval(scaled(share_at_low, low).low, scaled(share_at_high, high).high)
    return Enclosure(sinr, times(snr.slope, times(share, share)))


@inner
def _function_over(operation: int, argument: Enclosure, exponent: float) -> Enclosure:
    x = Interval(max(argument.value.low, _least_argument(operation)), argument.value.high)
    if operation == tape.EXP:
        value = intervals.exp(x)
        derivative = value
    elif operation == tape.EXPM1:
        value = intervals.expm1(x)
        derivative = intervals.exp(x)
    elif operation == tape.LOG:
        value = intervals.log(x)
        derivative = reciprocal(x)
    elif operation == tape.LOG1P:
        value = intervals.log1p(x)
        derivative = reciprocal(plus(x, exactly(1.0)))
    elif operation == tape.WHOLE_POWER:
        value = intervals.raised_to_whole(x, exponent)
        derivative = scaled(intervals.raised_to_whole(x, exponent - 1.0), exponent)
    else:
        value = intervals.raised(x, exponent)
        margin = Interval(1.0 - _EXPONENT_ERROR, 1.0 + _EXPONENT_ERROR)
        derivative = times(intervals.raised(x, exponent - 1.0), scaled(margin, exponent))
    # Unless the argument rises, the part of the box that is in the domain may have gaps, or end before the box does.
    if argument.value.low < x.low and argument.slope.low < 0.0:
        return Enclosure(value, everything())
    return Enclosure(value, times(derivative, argument.slope))
