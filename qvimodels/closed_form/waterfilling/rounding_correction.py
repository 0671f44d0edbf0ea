"""Meet a priced best response's equations where no multipliers in floating point do.

At low SNR ``level - floor`` cancels, so that the last digit of a multiplier moves a power by more than the tolerance.
Each search in `priced` therefore ends by moving the powers themselves, within the rounding of their levels.
"""

import math
from typing import NamedTuple

from qvimodels.closed_form.waterfilling.link import LinkParameters, link_rate, link_total
from qvimodels.closed_form.waterfilling.multipliers import PricedSubchannels, State, slopes
from qvimodels.closed_form.waterfilling.subchannel import level_at, phi_on, power_at
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import filled, in_slot

# The share of a water level that a search on its multipliers leaves open: some ten steps of 4e-16.
LEVEL_ROUNDING = 5e-15
EQUATION_MET = 1e-13  # An equation that holds to this share of its terms is as good as a sum of many terms can tell.
_ALTERNATIONS = 8  # between a minimum rate and a budget that both bind; each gains a digit or more


class Correction(NamedTuple):
    """A wish to raise ``per_nat * rate + per_watt * total`` by ``amount``, which may be negative."""

    amount: float
    per_nat: float
    per_watt: float


@inner
def _reach(
    subchannels: PricedSubchannels, state: State, correction: Correction, power: Array, n: int
) -> tuple[float, float]:
    """The furthest that rounding lets ``power[n]`` move in the helpful direction, and the effect of each watt."""
    floor, watt_price, mask, phi = subchannels
    effect = correction.per_nat / level_at(floor[n], phi_on(phi, n), power[n]) + correction.per_watt
    marginal_price = state["theta"] + state["weight"] * watt_price[n]
    level = (1.0 + math.copysign(LEVEL_ROUNDING, effect * correction.amount)) / marginal_price
    furthest, _ = power_at(filled(floor[n]), filled(phi_on(phi, n)), filled(max(level - floor[n], 0.0)))
    return min(in_slot(furthest, 0), mask[n]) - power[n], effect


@routine
def correct(subchannels: PricedSubchannels, state: State, correction: Correction, power: Array) -> None:
    """Move each power by the same share of its reach, to make as much of the ``correction`` as rounding allows."""
    floor, _, mask, _ = subchannels
    within_reach = 0.0
    for n in range(len(floor)):
        if floor[n] < math.inf:
            change, effect = _reach(subchannels, state, correction, power, n)
            within_reach += effect * change
    share = min(correction.amount / within_reach, 1.0) if within_reach * correction.amount > 0.0 else 0.0
    for n in range(len(floor)):
        if floor[n] < math.inf:
            change, _ = _reach(subchannels, state, correction, power, n)
            power[n] = min(power[n] + share * change, mask[n])


@routine
def correct_total(subchannels: PricedSubchannels, state: State, watts: float, power: Array) -> None:
    correct(subchannels, state, Correction(watts, per_nat=0.0, per_watt=1.0), power)


@routine
def correct_rate(
    subchannels: PricedSubchannels, link: LinkParameters, state: State, budget_binds: bool, power: Array
) -> float:
    """Bring the rate to its minimum, within the budget, or exactly at it if it binds. Returns the rate."""
    rate = link_rate(subchannels.floor, subchannels.phi, power)
    for _ in range(_ALTERNATIONS):
        if abs(rate - link.min_rate) <= EQUATION_MET * link.min_rate:
            break
        slope = slopes(subchannels, power)
        # What each added watt will cost in rate, when the budget takes it back.
        nats_per_watt = slope.rate_theta / slope.total_theta if budget_binds and slope.total_theta > 0.0 else 0.0
        correct(subchannels, state, Correction(link.min_rate - rate, per_nat=1.0, per_watt=-nats_per_watt), power)
        unspent = link.budget - link_total(power)
        if budget_binds or unspent < 0.0:
            correct_total(subchannels, state, unspent, power)
        rate = link_rate(subchannels.floor, subchannels.phi, power)
    return rate
