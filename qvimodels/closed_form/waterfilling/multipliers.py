"""The two multipliers that describe a priced best response, and derivatives in them.

Where a watt costs ``watt_price[n]`` nats on subchannel n, a link's best response is::

    level = 1 / (theta + weight * watt_price),      power = clip(level - floor, 0, mask)

Under self-interference, `subchannel` gives the power for that depth.

With ``eta`` the multiplier of the minimum rate, ``weight = 1 / (1 + eta)``. The link's own price for a watt, on top of
``watt_price``, is ``theta / weight``: the multiplier of its budget, plus its efficiency if it maximises that.
The weight is fixed by the minimum rate, and theta by one of these equations, ``F(theta, weight, total, rate) = 0``:

- ``total - budget``, where the budget binds;
- ``theta * (psi + total) - weight * rate``, for a link that maximises its efficiency;
- ``theta - weight * max(0, alpha + rho * total)`` otherwise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qvimodels.closed_form.waterfilling.subchannel import has_self_interference, level_at, level_by_power, power_at
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.compiler.simd import WIDTH, both, filled, greater, is_below, lesser, load, store, sum_of, where

STATE = np.dtype(
    [
        ("theta", np.float64),  # nats per watt
        ("weight", np.float64),
        ("by_theta", np.float64),  # The four "by_" fields are the partial derivatives of F.
        ("by_weight", np.float64),
        ("by_total", np.float64),
        ("by_rate", np.float64),
        ("at_budget", np.float64),  # 1 where the budget binds, and otherwise 0
        ("minimum", np.float64),  # SLACK, TIGHT or SHORT
        ("efficiency", np.float64),  # nats per watt, of a link that maximises it
    ]
)
State = Any  # one record of STATE

SLACK = 0.0  # The minimum rate does not bind.
TIGHT = 1.0  # It binds.
SHORT = 2.0  # It is out of reach, and the link maximises its rate.

_SINGULAR = 1e-12  # A determinant below this share of one of its two terms counts as zero.


class PricedSubchannels(NamedTuple):
    """What one link faces. Each array is (subchannels,)."""

    floor: Array  # watts
    watt_price: Array  # nats per watt
    mask: Array  # watts
    phi: Array  # the link's row of `GameData.phi`


class Slopes(NamedTuple):
    """Minus the derivatives of a link's total power and rate, in theta and in the weight.

    Each is a sum over the free subchannels, those strictly between 0 and the mask, in the terms of `free_level`.
    """

    total_theta: float  # of power_fall
    total_weight: float  # of power_fall * watt_price
    rate_theta: float  # of rate_fall
    rate_weight: float  # of rate_fall * watt_price


class PriceDerivatives(NamedTuple):
    """Of the multipliers, in each subchannel's ``watt_price``. Each array is (subchannels,)."""

    theta: Array
    weight: Array


@inner
def fill_at_multipliers(subchannels: PricedSubchannels, theta: float, weight: float, out: Array) -> float:
    """Write the powers at the levels ``1 / (theta + weight * watt_price)``, and return their total."""
    floor, watt_price, mask, phi = subchannels
    total = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        floors = load(floor, n, math.inf)
        power = greater(1.0 / (theta + weight * load(watt_price, n, 0.0)) - floors, 0.0)
        if has_self_interference(phi):
            power, _ = power_at(floors, load(phi, n, 0.0), power)
        power = lesser(power, load(mask, n, 0.0))
        store(out, n, power)
        total = total + power
    return sum_of(total)


@inner
def free_level(subchannels: PricedSubchannels, power: Array, n: int) -> tuple[float, float]:
    """Subchannel ``n``'s level and its ``rate_fall``, or zeros unless it is free.

    As the marginal price ``1 / level`` rises, the rate falls by ``rate_fall = level / level_by_power`` for each unit,
    and the power by ``power_fall = level * rate_fall``. Without self-interference those are the level and its square.
    """
    floor, _, mask, phi = subchannels
    if not 0.0 < power[n] < mask[n]:
        return 0.0, 0.0
    if not has_self_interference(phi):
        return floor[n] + power[n], floor[n] + power[n]
    level = level_at(floor[n], phi[n], power[n])
    return level, level / level_by_power(floor[n], phi[n], power[n])


@inner
def slopes(subchannels: PricedSubchannels, power: Array) -> Slopes:
    floor, watt_price, mask, phi = subchannels
    total_theta = total_weight = rate_theta = rate_weight = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        sent = load(power, n, 0.0)
        free = both(is_below(0.0, sent), is_below(sent, load(mask, n, 0.0)))
        floors = load(floor, n, 0.0)
        level = rate_fall = where(free, floors + sent, 0.0)
        if has_self_interference(phi):
            level = where(free, level_at(floors, load(phi, n, 0.0), sent), 0.0)
            rate_fall = where(free, level / level_by_power(floors, load(phi, n, 0.0), sent), 0.0)
        priced_rate_fall = rate_fall * load(watt_price, n, 0.0)
        total_theta = total_theta + level * rate_fall
        total_weight = total_weight + level * priced_rate_fall
        rate_theta = rate_theta + rate_fall
        rate_weight = rate_weight + priced_rate_fall
    return Slopes(sum_of(total_theta), sum_of(total_weight), sum_of(rate_theta), sum_of(rate_weight))


@routine
def record_priced_theta(state: State, theta: float, at_budget: bool, rho: float) -> None:
    """Store theta and the derivatives of F, for a link whose own price is ``max(0, alpha + rho * total)``."""
    state["theta"] = theta
    state["at_budget"] = at_budget
    state["by_theta"] = state["by_weight"] = state["by_total"] = state["by_rate"] = 0.0
    if at_budget:
        state["by_total"] = 1.0
        return
    state["by_theta"] = 1.0
    if theta > 0.0:
        state["by_weight"] = -theta / state["weight"]
        state["by_total"] = -state["weight"] * rho


@routine
def record_efficient_theta(state: State, theta: float, at_budget: bool, consumed: float, rate: float) -> None:
    """The same for a link that maximises its efficiency, ``rate / consumed``, with ``consumed = psi + total``."""
    record_priced_theta(state, theta, at_budget, 0.0)
    if not at_budget:
        state["by_theta"] = consumed
        state["by_weight"] = -rate
        state["by_total"] = theta
        state["by_rate"] = -state["weight"]


@routine
def total_derivatives(state: State, slope: Slopes) -> tuple[float, float]:
    """The derivatives of F in theta and in the weight, when the total and the rate follow them."""
    by_theta = state["by_theta"] - state["by_total"] * slope.total_theta - state["by_rate"] * slope.rate_theta
    by_weight = state["by_weight"] - state["by_total"] * slope.total_weight - state["by_rate"] * slope.rate_weight
    return by_theta, by_weight


@kernel
def price_derivatives(
    subchannels: PricedSubchannels, power: Array, state: State, omega_slope: Array
) -> PriceDerivatives:
    """Differentiate ``F = 0``, and ``rate = min_rate`` where that binds, at the best response ``power``.

    Parameters
    ----------
    omega_slope : (subchannels,)
        The derivative in each price of Omega, the total that a penalised link aims at. Zero for any other link.
    """
    of_theta = np.zeros(len(power))
    of_weight = np.zeros(len(power))
    slope = slopes(subchannels, power)
    by_theta, by_weight = total_derivatives(state, slope)
    determinant = by_weight * slope.rate_theta - by_theta * slope.rate_weight
    weight_moves = state["minimum"] == TIGHT and abs(determinant) > _SINGULAR * abs(by_theta * slope.rate_weight)
    for n in range(len(power)):
        level, rate_fall = free_level(subchannels, power, n)
        # How fast F and the rate fall with this price, at fixed multipliers.
        rate_fall *= state["weight"]
        equation_fall = rate_fall * (state["by_total"] * level + state["by_rate"])
        if not state["at_budget"]:
            equation_fall += state["by_total"] * omega_slope[n]
        if weight_moves:
            of_theta[n] = (-equation_fall * slope.rate_weight - by_weight * rate_fall) / determinant
            of_weight[n] = (by_theta * rate_fall + equation_fall * slope.rate_theta) / determinant
        elif by_theta != 0.0:
            of_theta[n] = equation_fall / by_theta
    return PriceDerivatives(theta=of_theta, weight=of_weight)
