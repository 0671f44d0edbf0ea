"""WMMSE (Shi, Razaviyayn, Luo and He 2011) and closed-form fractional programming (Shen and Yu 2018).

With one antenna at each end the two take the same step. With the receivers and weights of the first, or gamma and
y of the second, put in, a power x becomes ``x (w d / z)² / (mu + sum over j of q_j g_j)²``. Here w is the link's
weight, z is noise plus interference, d and g are the gains from the link, mu is the multiplier of its budget, and
``q = w d x / (z (z + d x))`` at each receiver. Units are those of `ScaledNetwork`. Self-interference is one more
gain g, from a link to its own receiver, and so a part of z.

The kernels work on a group of up to eight draws. A "column" is one subchannel of one draw, and the columns are the
last axis, so that they fill the SIMD registers even where there is one subchannel.
"""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.bracketed_newton import advance, is_exhausted, narrow, new_bracket
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    aligned_zeros,
    filled,
    greater,
    is_below,
    lesser,
    magnitude,
    padded,
    put,
    take,
    where,
)
from qvimodels.cooperative.network import ScaledNetwork

# A draw has settled once no power moves by more than _SETTLED * (power + _SMALL_POWER / subchannels) in a step.
_SETTLED = 1e-5
_SMALL_POWER = 1e-3
_VANISHING = 1e-150  # Powers that decay would reach the subnormal numbers, which are slow.
_LEAST_PRICE = 1e-150  # keeps the step finite for a link that is silent and harms nobody
_BUDGET_TOL = 1e-13
_MOST_BUDGET_STEPS = 100


class _ColumnNetwork(NamedTuple):
    """A `ScaledNetwork` of M columns. The first three arrays have the groups in front, until one is chosen."""

    cross: Array  # (K, K, M) [transmitter, receiver, column]
    direct: Array  # (K, M)
    max_power: Array  # (K, M)
    weight: Array  # (K,)
    cost: Array  # (K,)
    subchannels: int  # the columns of one draw


class _StepMemory(NamedTuple):
    received: Array  # (K, M) z
    harm: Array  # (K, M) q
    efficiency: Array  # (M,) of the column's draw: Dinkelbach's price for power
    price: Array  # (M,) of the link whose turn it is: the sum of q g, and the cost of its power
    numerator: Array  # (M,) its x (w d / z)²
    new_power: Array  # (M,)
    excess_change: Array  # (M,) positive where a power moved too far in this step to have settled
    running: Array  # (M,) 1 until the column's draw has settled, and then 0


def iterate(draws: ScaledNetwork, x: Array, steps: int, *, until_settled: bool) -> Array:
    """Take WMMSE steps. Where the goal is efficiency, Dinkelbach's price is renewed at every step.

    Parameters
    ----------
    x : (draws, subchannels, links)
        The start, in shares of the budgets.
    steps : int
        How many to take; with ``until_settled``, the most.

    Returns
    -------
    x : (draws, subchannels, links)
    """
    count, subchannels, links = x.shape
    per_group = min(count, WIDTH)
    network = _ColumnNetwork(
        cross=_to_columns(draws.cross_with_own(), per_group),
        direct=_to_columns(draws.direct, per_group),
        max_power=_to_columns(draws.max_power, per_group),
        weight=draws.weight,
        cost=draws.cost,
        subchannels=subchannels,
    )
    powers = _to_columns(x, per_group)
    _iterate(network, _new_memory(links, powers.shape[-1]), steps, until_settled, powers)
    by_draw = np.moveaxis(powers[..., : per_group * subchannels], -1, 1).reshape(-1, subchannels, links)
    return np.ascontiguousarray(by_draw[:count])


def _to_columns(array: Array, per_group: int) -> Array:
    """From (draws, subchannels, ...) to (groups, ..., columns), padded with zeros."""
    count, subchannels, *rest = array.shape
    groups = math.ceil(count / per_group)
    columns = per_group * subchannels
    if missing := groups * per_group - count:
        array = np.concatenate([array, np.zeros((missing, subchannels, *rest))])
    result = aligned_zeros(groups, *rest, padded(columns))
    result[..., :columns] = np.moveaxis(array.reshape(groups, columns, *rest), 1, -1)
    return result


def _new_memory(links: int, columns: int) -> _StepMemory:
    received, harm = aligned_zeros(2, links, columns)
    efficiency, price, numerator, new_power, excess_change, running = aligned_zeros(6, columns)
    return _StepMemory(received, harm, efficiency, price, numerator, new_power, excess_change, running)


@routine
def _iterate(groups: _ColumnNetwork, memory: _StepMemory, steps: int, until_settled: bool, powers: Array) -> None:
    for group in range(len(powers)):
        network = _ColumnNetwork(
            cross=groups.cross[group],
            direct=groups.direct[group],
            max_power=groups.max_power[group],
            weight=groups.weight,
            cost=groups.cost,
            subchannels=groups.subchannels,
        )
        x = powers[group]
        memory.running.fill(1.0)
        for _ in range(steps):
            _update_receivers(network, x, memory)
            if network.cost[0] > 0:
                _update_efficiencies(network, x, memory)
            memory.excess_change.fill(0.0)
            for i in range(len(x)):
                _propose_powers(network, i, x, memory)
                _adopt_powers(network.subchannels, memory, x[i])
            if until_settled and not _freeze_settled_draws(network.subchannels, memory):
                break


@inner
def _update_receivers(network: _ColumnNetwork, x: Array, memory: _StepMemory) -> None:
    """Set z and q."""
    links, columns = x.shape
    for m in range(0, columns, WIDTH):
        for k in range(links):
            here = k * columns + m
            received = filled(1.0)
            for i in range(links):
                received = received + take(network.cross, i * links * columns + here) * take(x, i * columns + m)
            signal = take(network.direct, here) * take(x, here)
            put(memory.received, here, received)
            put(memory.harm, here, network.weight[k] * signal / (received * (received + signal)))


@routine
def _update_efficiencies(network: _ColumnNetwork, x: Array, memory: _StepMemory) -> None:
    """Each draw's weighted sum rate over the power that it consumes."""
    links, columns = x.shape
    subchannels = network.subchannels
    for first in range(0, columns - subchannels + 1, subchannels):
        rate = 0.0
        consumed = 1.0
        for k in range(links):
            for m in range(first, first + subchannels):
                rate += network.weight[k] * math.log1p(network.direct[k, m] * x[k, m] / memory.received[k, m])
                consumed += network.cost[k] * x[k, m]
        for m in range(first, first + subchannels):
            memory.efficiency[m] = rate / consumed


@inner
def _propose_powers(network: _ColumnNetwork, i: int, x: Array, memory: _StepMemory) -> None:
    """Set ``memory.new_power`` for link ``i``."""
    links, columns = x.shape
    subchannels = network.subchannels
    for m in range(0, columns, WIDTH):
        here = i * columns + m
        direct = take(network.direct, here)
        price = take(memory.harm, here) * direct + network.cost[i] * take(memory.efficiency, m) + _LEAST_PRICE
        for k in range(links):
            price = price + take(memory.harm, k * columns + m) * take(network.cross, (i * links + k) * columns + m)
        received = take(memory.received, here)
        if subchannels == 1:  # The most power is then the budget, so there is no mu to search for.
            factor = network.weight[i] * direct / (received * price)
            put(memory.new_power, m, lesser(take(x, here) * factor * factor, take(network.max_power, here)))
        else:
            factor = network.weight[i] * direct / received
            put(memory.numerator, m, take(x, here) * factor * factor)
            put(memory.price, m, price)
    if subchannels > 1:
        for first in range(0, columns - subchannels + 1, subchannels):
            _fit_budget(memory, network.max_power[i], first, first + subchannels)


@routine
def _fit_budget(memory: _StepMemory, max_power: Array, first: int, end: int) -> None:
    """Set one draw's powers to ``min(numerator / (price + mu)², max_power)``, at the least mu that fits the budget.

    Newton's method runs on ``1 / sqrt(total)``, which is linear in mu for a single subchannel.
    """
    numerator = memory.numerator
    power = memory.new_power
    numerator_sum = 0.0
    for m in range(first, end):
        numerator_sum += numerator[m]
    bracket = new_bracket(0.0, 0.0, math.sqrt(numerator_sum))
    for _ in range(_MOST_BUDGET_STEPS):
        mu = bracket.point
        total = half_fall = 0.0
        for m in range(first, end):
            inverse = 1 / (memory.price[m] + mu)
            power[m] = min(numerator[m] * inverse * inverse, max_power[m])
            total += power[m]
            half_fall += power[m] * inverse if power[m] < max_power[m] else 0.0
        if abs(total - 1) < _BUDGET_TOL or (total < 1 and mu == 0):
            break
        bracket = advance(narrow(bracket, total > 1), total * (math.sqrt(total) - 1) / half_fall)
        if is_exhausted(bracket):
            break
    for m in range(first, end):
        power[m] /= max(total, 1.0)


@inner
def _adopt_powers(subchannels: int, memory: _StepMemory, power: Array) -> None:
    """Copy the new powers to one link's row ``power``, in the draws that are running, and note how far they moved."""
    for m in range(0, len(power), WIDTH):
        old = take(power, m)
        new = take(memory.new_power, m)
        new = where(is_below(_VANISHING, new), new, 0.0)
        excess = magnitude(new - old) - _SETTLED * (new + _SMALL_POWER / subchannels)
        put(memory.excess_change, m, greater(excess, take(memory.excess_change, m)))
        put(power, m, where(is_below(0.0, take(memory.running, m)), new, old))


@routine
def _freeze_settled_draws(subchannels: int, memory: _StepMemory) -> bool:
    """So that its neighbours do not change a draw's result. Returns whether any is still running."""
    running = memory.running
    any_running = False
    for first in range(0, len(running) - subchannels + 1, subchannels):
        moving = False
        for m in range(first, first + subchannels):
            moving |= running[m] > 0 and memory.excess_change[m] > 0
        for m in range(first, first + subchannels):
            running[m] = 1.0 if moving else 0.0
        any_running |= moving
    return any_running
