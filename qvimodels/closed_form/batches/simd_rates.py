"""One link's rate in eight draws, in nats, from the logarithm of a product. Floors and powers are (subchannels, 8)."""

import math

from qvimodels.closed_form.batches.draw_groups import DrawGroup, extract_draw
from qvimodels.closed_form.waterfilling.link import link_rate
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    any_of,
    both,
    exponent,
    filled,
    in_slot,
    is_at_most,
    is_below,
    lesser,
    logarithm,
    mantissa,
    put,
    take,
    where,
)

_LEAST_RATE = 0.4  # Below this the product is under 1.5, and has lost the digits of a small rate.
_TERMS_PER_LOGARITHM = 32
_LEAST_PRODUCT = 1e-300  # short of underflow
_TERMS_PER_DIVISION = 8
_RANGE = 1e150  # A quotient of two products that are within this factor of 1 does not overflow.


@inner
def rates_at_level(floor: Array, level: SimdVector) -> tuple[SimdVector, SimdVector]:
    """``-log(product(min(floor / level, 1)))``, and flags where that has kept its digits.

    It is `rates_of_powers` where no mask holds a power below the level, and needs only one division.
    """
    rate = filled(0.0)
    accurate = filled(1.0)
    scale = 1.0 / level
    for first in range(0, len(floor), _TERMS_PER_LOGARITHM):
        even = odd = filled(1.0)  # Two products, taken in turn, need not wait for each other.
        for n in range(first, min(first + _TERMS_PER_LOGARITHM, len(floor))):
            even, odd = odd, even * lesser(take(floor, n * WIDTH) * scale, 1.0)
        product = even * odd
        rate = rate - logarithm(product)
        accurate = both(accurate, is_below(_LEAST_PRODUCT, product))
    return rate, both(accurate, is_below(_LEAST_RATE, rate))


@inner
def rates_of_powers(floor: Array, power: Array) -> tuple[SimdVector, SimdVector]:
    """``log(product(floor + power) / product(floor))``, and flags where that has kept its digits."""
    product = filled(1.0)
    powers_of_two = filled(0.0)  # taken out of the product, so that it cannot overflow
    accurate = filled(1.0)
    for first in range(0, len(floor), _TERMS_PER_DIVISION):
        numerator = denominator = filled(1.0)
        for n in range(first, min(first + _TERMS_PER_DIVISION, len(floor))):
            sent = take(power, n * WIDTH)
            used_floor = where(is_below(0.0, sent), take(floor, n * WIDTH), 1.0)
            numerator = numerator * (used_floor + sent)
            denominator = denominator * used_floor
        accurate = both(accurate, both(is_below(1.0 / _RANGE, denominator), is_below(numerator, _RANGE)))
        product = product * (numerator / denominator)
        powers_of_two = powers_of_two + exponent(product)
        product = mantissa(product)
    rate = logarithm(product) + powers_of_two * math.log(2.0)
    return rate, both(accurate, is_below(_LEAST_RATE, rate))


@routine
def write_rates(group: DrawGroup, power: Array, out: Array) -> None:
    """Write the rates of ``power`` on the group's floor to ``out`` (8,), by `link_rate` where a product will not do."""
    rate, accurate = rates_of_powers(group.floor, power)
    put(out, 0, rate)
    if not any_of(is_at_most(accurate, 0.0)):
        return
    for slot in range(WIDTH):
        if in_slot(accurate, slot) == 0.0:
            extract_draw(group.floor, slot, group.one_floor)
            extract_draw(power, slot, group.one_power)
            no_phi = group.one_floor[:0]
            out[slot] = link_rate(group.one_floor, no_phi, group.one_power)
