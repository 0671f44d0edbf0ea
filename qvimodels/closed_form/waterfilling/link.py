"""One link's own parameters, and sums over its subchannels. Powers and floors are (subchannels,), in watts."""

import math
from typing import NamedTuple

from qvimodels.closed_form.data import RATE, GameData
from qvimodels.closed_form.waterfilling.subchannel import has_self_interference, phi_on
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner
from qvimodels.compiler.simd import WIDTH, filled, least_of, lesser, load, product_of, sum_of

_PRODUCT_TERMS = 64  # subchannels that share one logarithm
_LEAST_PRODUCT = 1.5  # Nearer to 1, the product has lost the digits of a small rate.
_GREATEST_PRODUCT = 1e300  # short of overflow


class Subchannels(NamedTuple):
    """What one link faces where no watt has a price."""

    floor: Array  # watts; infinite where the link cannot transmit
    mask: Array  # watts
    phi: Array  # its row of `GameData.phi`


class LinkParameters(NamedTuple):
    """What a link maximises, and its limits other than the mask."""

    form: int  # RATE, ENERGY or POWER
    budget: float  # watts; may be infinite
    psi: float  # circuit power times amplifier efficiency, in watts
    min_rate: float  # nats


@inner
def link_parameters(data: GameData, k: int) -> LinkParameters:
    return LinkParameters(form=data.form[k], budget=data.budget[k], psi=data.psi[k], min_rate=data.min_rate[k])


@inner
def rate_maximiser(budget: float) -> LinkParameters:
    """A link that wants the highest rate that ``budget`` gives."""
    return LinkParameters(form=RATE, budget=budget, psi=0.0, min_rate=0.0)


@inner
def link_rate(floor: Array, phi: Array, power: Array) -> float:
    """``sum(log(1 + power / (floor + phi * power)))``, in nats. Eq. (3).

    Logarithms are slow, so it takes one of a product of many terms where that neither overflows nor loses digits.
    """
    rate = 0.0
    for first in range(0, len(floor), _PRODUCT_TERMS):
        end = min(first + _PRODUCT_TERMS, len(floor))
        factors = filled(1.0)
        for n in range(first, end, WIDTH):
            sent = load(power, n, 0.0)
            disturbance = load(floor, n, 1.0)
            if has_self_interference(phi):
                disturbance = disturbance + load(phi, n, 0.0) * sent
            factors = factors + factors * (sent / disturbance)
        product = product_of(factors)
        if _LEAST_PRODUCT < product < _GREATEST_PRODUCT:
            rate += math.log(product)
            continue
        for n in range(first, end):
            if power[n] > 0.0:
                rate += math.log1p(power[n] / (floor[n] + phi_on(phi, n) * power[n]))
    return rate


@inner
def link_total(power: Array) -> float:
    """``power.sum()`` in SIMD, which Numba's own sum does not use."""
    total = filled(0.0)
    for n in range(0, len(power), WIDTH):
        total = total + load(power, n, 0.0)
    return sum_of(total)


@inner
def least_entry(values: Array) -> float:
    """``values.min()`` in SIMD; infinite if there are none."""
    least = filled(math.inf)
    for n in range(0, len(values), WIDTH):
        least = lesser(least, load(values, n, math.inf))
    return least_of(least)
