"""One link's best response where a watt costs the same on every subchannel. Propositions 1 and 3.

The best response is ``clip(level - floor, 0, mask)``, or what `subchannel` makes of that depth under self-interference.
It has ``level = min(budget level, max(energy level, rate level))``:

- at the budget level, ``total = budget``;
- at the energy level, ``level * rate - total = psi``, Eq. (20), where psi is the circuit power times the amplifier's
  efficiency;
- at the rate level, ``rate = min_rate``.

A link that maximises its rate has only the first, and one that minimises its power has no energy level. The search
runs on the depth, which is the level less an origin, because ``level - floor`` cancels at low SNR. The origin is the
lowest floor. Where a mask or self-interference leaves that far below the level, it is the floor of another subchannel.
A subchannel is "free" where its power is strictly between 0 and its mask.

`priced` searches for a multiplier instead, since its levels differ between subchannels. Where no price applies
it calls this search, which keeps more digits. An unpriced game is also solved nearly three times as fast by this one.
"""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.bracketed_newton import (
    advance,
    is_exhausted,
    narrow,
    needs_bisection,
    new_bracket,
    with_bounds,
)
from qvimodels.closed_form.data import ENERGY, RATE, GameData
from qvimodels.closed_form.waterfilling.link import (
    LinkParameters,
    Subchannels,
    least_entry,
    link_parameters,
    link_rate,
    link_total,
    rate_maximiser,
)
from qvimodels.closed_form.waterfilling.subchannel import (
    depth_at_mask,
    has_self_interference,
    level_by_power,
    phi_on,
    power_at,
)
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, filled, greater, is_below, lesser, load, store, sum_of, where

EXACT = 1e-15  # the accuracy that asks for all the digits of a double
ERROR_PER_ACCURACY = 0.01  # A search ends at an error of this times its accuracy,
LEAST_ERROR = 4.0 * EXACT  # or of this, which leaves room for the rounding of a total.
SERIES_BELOW = 0.02  # the depth, as a share of the origin, below which Eq. (20) is taken from a series
COARSE_DEPTH = 16.0  # A depth of this many times the total power resolves that power four bits too coarsely.
_SERIES_ORDER = 11  # Below SERIES_BELOW, the next term is under 1e-17 of the first.
_MOST_STEPS = 300


class _Filling(NamedTuple):
    """Water filled to some depth."""

    origin: float  # the floor from which the depth is measured
    depth: float
    total: float  # of the powers
    free: float  # the total's derivative in the depth; without self-interference, the number of free subchannels


class _DepthStep(NamedTuple):
    size: float  # watts
    error: float  # of the powers without this step, as a share of their total
    is_dinkelbach: bool  # whether it aims at the energy level


@inner
def _fill(subchannels: Subchannels, origin: float, depth: float, out: Array) -> _Filling:
    """Write the powers for the depths ``depth - (floor - origin)``, between 0 and the mask."""
    floor, mask, phi = subchannels
    total = free = filled(0.0)
    for n in range(0, len(floor), WIDTH):
        limit = load(mask, n, 0.0)
        floors = load(floor, n, math.inf)
        power = greater(depth - (floors - origin), 0.0)
        if has_self_interference(phi):
            power, level_per_watt = power_at(floors, load(phi, n, 0.0), power)
            free = free + where(is_below(0.0, power) * is_below(power, limit), 1.0 / level_per_watt, 0.0)
        else:
            free = free + is_below(0.0, power) * is_below(power, limit)
        power = lesser(power, limit)
        store(out, n, power)
        total = total + power
    return _Filling(origin, depth, sum_of(total), sum_of(free))


@inner
def _surplus(subchannels: Subchannels, power: Array, water: _Filling, rate: float) -> float:
    """``level * rate - total``, which equals psi at the energy level. Eq. (20)."""
    floor, _, phi = subchannels
    level = water.origin + water.depth
    if water.depth > SERIES_BELOW * water.origin:
        return level * rate - water.total

    # At low SINR the two terms cancel, so use log(1 + sinr) = sinr - sinr² (1/2 - sinr/3 + sinr²/4 - ...).
    surplus = 0.0
    for n in range(len(floor)):
        if power[n] > 0.0:
            own_noise = phi_on(phi, n) * power[n]  # watts
            sinr = power[n] / (floor[n] + own_noise)
            if floor[n] < water.origin and sinr > SERIES_BELOW:
                surplus += level * math.log1p(sinr) - power[n]
                continue
            series = 0.0
            for order in range(_SERIES_ORDER, 1, -1):
                series = 1.0 / order - sinr * series
            depth = water.depth - (floor[n] - water.origin)
            surplus += (depth - own_noise) * sinr - level * series * sinr * sinr
    return surplus


@inner
def _newton_step(subchannels: Subchannels, power: Array, link: LinkParameters, water: _Filling) -> _DepthStep:
    """``min(budget step, max(energy step, rate step))``, each being Newton's step towards that level."""
    unspent = link.budget - water.total
    to_budget = unspent / water.free if unspent != 0.0 else 0.0
    if link.form != RATE:
        rate = link_rate(subchannels.floor, subchannels.phi, power)
        is_dinkelbach = link.form == ENERGY
        wanted = (link.psi - _surplus(subchannels, power, water, rate)) / rate if is_dinkelbach else -math.inf
        if link.min_rate > 0.0 and (rate < link.min_rate or wanted < 0.0):
            to_minimum = (water.origin + water.depth) * math.expm1((link.min_rate - rate) / water.free)
            if to_minimum > wanted:
                wanted = to_minimum
                is_dinkelbach = False
        if wanted < to_budget:
            return _DepthStep(wanted, abs(wanted) * (water.free or 1.0) / water.total, is_dinkelbach)
    return _DepthStep(to_budget, abs(unspent) / water.total, is_dinkelbach=False)


@routine
def _greatest_depth(subchannels: Subchannels, origin: float, budget: float) -> float:
    """A depth beyond which the budget is spent or every subchannel is at its mask."""
    floor, mask, phi = subchannels
    greatest = 0.0
    for n in range(len(floor)):
        if floor[n] < math.inf:
            depth = depth_at_mask(floor[n], phi_on(phi, n), min(mask[n], budget))
            greatest = max(greatest, floor[n] - origin + depth)
    return greatest * (1.0 + EXACT)


@inner
def _find_depth(
    subchannels: Subchannels, link: LinkParameters, origin: float, depth: float, accuracy: float, out: Array
) -> tuple[float, bool]:
    """Search from the guess ``depth``. Returns the depth found, and whether it met the ``accuracy``."""
    if not 0.0 < depth < math.inf:
        depth = link.budget / len(out)
        if link.form == ENERGY:
            depth = min(depth, math.sqrt(link.psi * origin) + link.psi)
    bracket = new_bracket(depth, 0.0, math.inf)
    for _ in range(_MOST_STEPS):
        depth = bracket.point
        water = _fill(subchannels, origin, depth, out)
        step = _newton_step(subchannels, out, link, water)
        if step.error <= max(ERROR_PER_ACCURACY * accuracy, LEAST_ERROR):
            return depth, True
        if step.is_dinkelbach and step.error * step.error <= accuracy:
            # Dinkelbach's method converges quadratically, so this step is the last.
            depth += step.size
            _fill(subchannels, origin, depth, out)
            return depth, True
        if depth + step.size == depth:
            break
        bracket = narrow(bracket, step.size > 0.0)
        if bracket.high == math.inf and needs_bisection(bracket, step.size):
            greatest = _greatest_depth(subchannels, origin, link.budget)
            if depth >= greatest:
                return depth, True
            bracket = with_bounds(bracket, bracket.low, 2.0 * greatest)  # so that bisection passes the greatest
        bracket = advance(bracket, step.size)
        if is_exhausted(bracket):
            break
    return depth, False


@routine
def _lowest_unresolved_floor(subchannels: Subchannels, origin: float, depth: float, power: Array) -> float:
    """The lowest floor of a subchannel whose ``power`` this depth is too coarse for. Infinite if there is none.

    Such a subchannel is free, or within rounding of it.
    """
    floor, mask, phi = subchannels
    rounding = LEAST_ERROR * depth
    coarsest = COARSE_DEPTH * link_total(power)
    lowest = math.inf
    for n in range(len(floor)):
        own_depth = depth - (floor[n] - origin)
        is_free = -rounding <= own_depth <= depth_at_mask(floor[n], phi_on(phi, n), mask[n]) + rounding
        if is_free and depth > coarsest * level_by_power(floor[n], phi_on(phi, n), power[n]):
            lowest = min(lowest, floor[n])
    return lowest


@routine
def waterfill_link(subchannels: Subchannels, link: LinkParameters, level: float, accuracy: float, out: Array) -> float:
    """Write a link's best response to ``out``, and return its water level in watts.

    One bracketed Newton search serves all three levels; its step towards the energy level is Dinkelbach's.
    A link that cannot reach its minimum rate gets the most rate that it can.

    Parameters
    ----------
    level : float
        A guess at the water level. One that is not above the lowest floor is ignored.
    accuracy : float
        The error allowed in the powers, as a share of their total; at best `EXACT`.
    out : (subchannels,)
        The powers, in watts.
    """
    origin = least_entry(subchannels.floor)
    while True:
        depth, resolved = _find_depth(subchannels, link, origin, level - origin, accuracy, out)
        level = origin + depth
        if resolved:
            return level
        # The water may stand so far above the origin that the depth is too coarse. Then measure it from nearer by.
        nearer = _lowest_unresolved_floor(subchannels, origin, depth, out)
        if not origin < nearer < math.inf:
            return level
        origin = nearer


@inner
def link_best_response(data: GameData, k: int, floor: Array, level: float, accuracy: float, out: Array) -> float:
    """`waterfill_link` for link ``k`` of a game. It ignores prices and caps."""
    return waterfill_link(Subchannels(floor, data.mask[k], data.phi[k]), link_parameters(data, k), level, accuracy, out)


@routine
def budget_levels(floors: Array, masks: Array, budget: float, power: Array, out: Array) -> None:
    """Write to ``out``, (rows,), the level at which each row of ``floors`` and ``masks``, (rows, N), takes ``budget``.

    There is no self-interference. ``power``, (N,), is working space.
    """
    link = rate_maximiser(budget)
    no_guess = 0.0
    no_phi = power[:0]
    for row in range(len(floors)):
        out[row] = waterfill_link(Subchannels(floors[row], masks[row], no_phi), link, no_guess, EXACT, power)


def waterfilling_best_response(
    floor: Array,
    mask: Array,
    budget: float,
    form: int,
    psi: float,
    min_rate: float,
    level: float,
    accuracy: float,
    out: Array,
    phi: Array | None = None,
) -> float:
    """`waterfill_link` for a caller in Python, whose numbers of any type then share one compiled version."""
    link = LinkParameters(form=int(form), budget=float(budget), psi=float(psi), min_rate=float(min_rate))
    subchannels = Subchannels(floor, mask, phi=np.empty(0) if phi is None else phi)
    return waterfill_link(subchannels, link, float(level), float(accuracy), out)
