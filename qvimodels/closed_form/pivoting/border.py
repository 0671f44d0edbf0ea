"""The equations that tie the subchannels together, linearised at the replies.

There is an unknown for each link's level, then, under caps, one for the weight of each link's minimum rate
and one for each price. Each has the equation ``max(f0, min(f1, f2)) = 0``:

    unknown   f0                    f1                                 f2
    level     total - budget        weight R - theta (Psi + total)     R - minimum, without caps
    weight    -weight               1 - weight                         R - minimum
    price                           price                              1 - load

Each f is a combination of four effects: the changes of the total (or the load), of the rate R, of the
unknown itself, and of the link's weight. All are free of units.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.pricing import Pricing
from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.pivoting.blocks import Blocks
from qvimodels.closed_form.pivoting.game_by_subchannel import DEAD, Network
from qvimodels.closed_form.waterfilling.link import link_rate, link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, filled, padded, put, sum_of, take

TOTAL, RATE, OWN, PARTNER = range(4)
# Where no entry of a link is free, nothing else fixes its level. This slope moves it on to the next kink.
_PULL = 1e-6


class Border(NamedTuple):
    level_slope: Array  # (1 or 2, N, K) of the entries' levels, in each of their link's unknowns
    price_slope: Array  # (caps, N, K) and in each price
    cap_weight: Array  # (caps, N, K)
    cap_place: NDArray[np.int64]  # (caps, N) the unknown of each subchannel's price
    rate_by_power: Array
    rate_by_floor: Array
    residual: Array  # of the entries' equations
    value: Array  # (3, unknowns) of f0, f1 and f2; infinite where there is none
    slope: Array  # (3, 4, unknowns)
    effect: Array  # (4, unknowns)


def empty_border(data: GameData, net: Network) -> Border:
    layers, grid = 2 if data.taxed and data.min_rate.any() else 1, net.power.shape
    size = padded(layers * grid[1] + data.cap_rows)
    caps = aligned_zeros(2, len(data.cap_row), *grid)
    caps[1, :, :, : len(data.budget)] = data.cap_weight.transpose(0, 2, 1)
    slopes: Any = aligned_zeros(layers, *grid), *caps, layers * grid[1] + data.cap_row, *aligned_zeros(3, *grid)
    functions: Any = aligned_zeros(3, size), aligned_zeros(3, 4, size), aligned_zeros(4, size)
    return Border(*slopes + functions)


@inner
def _set(border: Border, case: int, j: int, value: float, total: float, rate: float, own: float) -> None:
    border.value[case, j] = value
    border.slope[case, TOTAL, j], border.slope[case, RATE, j], border.slope[case, OWN, j] = total, rate, own


@routine
def _linearise_link(data: GameData, net: Network, blocks: Blocks, border: Border, k: int) -> None:
    typical, theta, weight, psi = net.typical[k], net.theta[k], net.weight[k], data.psi[k]
    best_rate, best_total = (
        link_rate(net.link_floor[k], net.link_best_response[k]),
        link_total(net.link_best_response[k]),
    )
    rate, total, weighed = best_rate, link_total(net.link_power[k]), len(border.level_slope) > 1
    frugal = data.form[k] == POWER
    unit = 1.0 / (data.watt * typical) if frugal else 1.0  # of its weight, which then has no upper bound
    for n in range(len(net.power)):
        floor, level, best = net.floor[n, k], net.level[n, k], net.link_best_response[k, n]
        live = floor < DEAD
        border.level_slope[0, n, k] = level * level / typical
        if weighed:
            border.level_slope[1, n, k] = level * level * net.watt_price[n, k] * unit
        border.rate_by_power[n, k] = 1.0 / level if live else 0.0
        border.rate_by_floor[n, k] = -best / (floor * (floor + best))
        border.residual[n, k] = blocks.depth[n, k] + floor - level if live else 0.0
        rate += (net.power[n, k] - best) * border.rate_by_power[n, k]
    _set(border, 0, k, (total - data.budget[k]) / typical, 1.0 / typical, 0.0, _PULL)
    if data.form[k] == ENERGY:
        _set(border, 1, k, weight * rate - theta * (psi + total), -theta, weight, (psi + best_total) / typical)
        border.slope[1, PARTNER, k] = -best_rate
    elif data.taxed:
        _set(border, 1, k, (weight * data.watt * frugal - theta) * typical, 0.0, 0.0, 1.0)
        border.slope[1, PARTNER, k] = -1.0 * frugal
    elif frugal:
        border.value[1, k] = math.inf
    if data.min_rate[k] > 0.0:
        j = k + len(net.typical) * weighed
        _set(border, 2, j, rate - data.min_rate[k], 0.0, 1.0, _PULL)
        if weighed:
            _set(border, 0, j, -weight / unit, 0.0, 0.0, 1.0)
            _set(border, 1, j, math.inf if frugal else 1.0 - weight, 0.0, 0.0, 1.0)


@routine
def _linearise_caps(data: GameData, prices: Array, net: Network, border: Border) -> None:
    first, links = len(border.level_slope) * len(net.typical), len(data.budget)
    for row in range(len(prices)):
        _set(border, 0, first + row, -math.inf, 0.0, 0.0, 0.0)
        _set(border, 1, first + row, 1.0 * (prices[row] > 0.0), 0.0, 0.0, 1.0)
        _set(border, 2, first + row, 1.0, -1.0, 0.0, _PULL)
    for c in range(len(data.cap_row)):
        for n in range(len(net.power)):
            unit = prices[data.cap_row[c, n]] or 1.0  # A price moves in shares of itself, or from zero in nats.
            for k in range(links):
                border.price_slope[c, n, k] = -net.weight[k] * net.level[n, k] ** 2 * border.cap_weight[c, n, k] * unit
                border.value[2, border.cap_place[c, n]] -= border.cap_weight[c, n, k] * net.power[n, k]


@routine
def linearise(data: GameData, pricing: Pricing | None, net: Network, blocks: Blocks, border: Border) -> None:
    border.slope.fill(0.0)
    for j in range(border.value.shape[1]):  # An unknown that nothing claims stays at zero.
        border.value[0, j], border.value[1, j], border.value[2, j] = 0.0, -math.inf, math.inf
        border.slope[0, OWN, j] = 1.0
    for k in range(len(data.budget)):
        _linearise_link(data, net, blocks, border, k)
    if pricing is not None:
        _linearise_caps(data, pricing.prices, net, border)


@inner
def level_change(border: Border, n: int, unknowns: Array, share: float, out: Array) -> None:
    """How subchannel ``n``'s levels move with the unknowns, less a ``share`` of its residual."""
    for k in range(0, len(out), WIDTH):
        change = take(border.level_slope[0, n], k) * take(unknowns, k) - share * take(border.residual[n], k)
        if len(border.level_slope) > 1:
            change = change + take(border.level_slope[1, n], k) * take(unknowns, len(out) + k)
        for c in range(len(border.cap_place)):
            change = change + take(border.price_slope[c, n], k) * unknowns[border.cap_place[c, n]]
        put(out, k, change)


@inner
def add_level_gradient(border: Border, n: int, k: int, factor: float, out: Array) -> None:
    """Add ``factor`` times the gradient of one entry's level in the unknowns."""
    for layer in range(len(border.level_slope)):
        out[layer * border.residual.shape[1] + k] += factor * border.level_slope[layer, n, k]
    for c in range(len(border.cap_place)):
        out[border.cap_place[c, n]] += factor * border.price_slope[c, n, k]


@inner
def add_effects(border: Border, n: int, power: Array, floor: Array) -> None:
    """Add what a change of subchannel ``n``'s powers and floors does to the totals, rates and loads."""
    total, rate = border.effect[TOTAL], border.effect[RATE]
    for k in range(0, len(power), WIDTH):
        gained = take(border.rate_by_power[n], k) * take(power, k) + take(border.rate_by_floor[n], k) * take(floor, k)
        put(total, k, take(total, k) + take(power, k))
        put(rate, k, take(rate, k) + gained)
    for c in range(len(border.cap_place)):
        load = filled(0.0)
        for k in range(0, len(power), WIDTH):
            load = load + take(border.cap_weight[c, n], k) * take(power, k)
        total[border.cap_place[c, n]] += sum_of(load)


@inner
def combine_effects(border: Border, slope: Array, out: Array) -> None:
    """The change of one function of each unknown, given its four slopes."""
    effect, width = border.effect, border.residual.shape[1]
    if len(border.level_slope) > 1:
        for k in range(0, width, WIDTH):
            put(effect[RATE], width + k, take(effect[RATE], k))
            put(effect[PARTNER], k, take(effect[OWN], width + k))
    for j in range(0, len(out), WIDTH):
        change = filled(0.0)
        for kind in range(4):
            change = change + take(slope[kind], j) * take(effect[kind], j)
        put(out, j, change)
