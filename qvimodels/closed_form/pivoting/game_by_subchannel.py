"""The game laid out by subchannel, the present powers, and every link's reply to them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.price_search import price_all_links
from qvimodels.closed_form.caps.pricing import Pricing, link_watt_price
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.distance import distance, least_total
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.closed_form.waterfilling.multipliers import SHORT
from qvimodels.closed_form.waterfilling.water_level import link_best_response
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, padded, put, take

DEAD = 1e150  # The floor of an entry that cannot be used. It is finite, so that zero times it is zero.
WORK, RANDOM = range(2)  # in `Network.counters`


class Network(NamedTuple):
    coupling: Array  # [n, i, k] the gain from link i into link k, over k's direct gain
    quiet: Array  # the floors without interference
    mask: Array
    power: Array
    floor: Array
    level: Array  # of the replies; under caps it differs between subchannels
    watt_price: Array
    typical: Array  # (K,) each reply's mean level
    theta: Array  # (K,) a reply's level is 1 / (theta + weight * tariff)
    weight: Array
    link_power: Array  # (K, N), as are the next two
    link_floor: Array
    link_best_response: Array
    counters: Array  # multiplications done, and the state of the random numbers
    chosen: NDArray[np.int64]  # (K,) scratch


def empty_network(data: GameData) -> Network:
    links, subchannels = data.noise.shape
    width = padded(links)
    grids, vectors = aligned_zeros(6, subchannels, width), aligned_zeros(3, width)
    arrays: Any = (*grids, *vectors, *np.zeros((3, links, subchannels)), np.zeros(2), np.zeros(links, np.int64))
    return Network(aligned_zeros(subchannels, links, width), *arrays)


@routine
def load_game(data: GameData, net: Network) -> None:
    links, subchannels = data.noise.shape
    net.quiet.fill(DEAD)
    net.mask.fill(math.inf)
    net.typical.fill(0.0)
    for first in range(0, links, WIDTH):  # Eight receivers at a time, so that whole cache lines are written.
        for i in range(links):
            for k in range(first, min(first + WIDTH, links)):
                for n in range(subchannels):
                    heard = i != k and data.inverse[k, n] < math.inf
                    net.coupling[n, i, k] = data.gains[k, i, n] * data.inverse[k, n] if heard else 0.0
    for k in range(links):
        for n in range(subchannels):
            if data.inverse[k, n] < math.inf:
                net.quiet[n, k], net.mask[n, k] = data.noise[k, n] * data.inverse[k, n], data.mask[k, n]


@inner
def uniform(net: Network) -> float:
    """A number in (0, 1), from Park and Miller's generator. Its state is one number, which a pause keeps."""
    net.counters[RANDOM] = int(net.counters[RANDOM]) * 48_271 % 2_147_483_647
    return net.counters[RANDOM] / 2_147_483_647


@inner
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for k in range(0, len(target), WIDTH):
        put(target, k, take(target, k) + factor * take(source, k))


@inner
def add_rows(target: Array, rows: Array, chosen: NDArray[np.int64], count: int, factors: Array) -> None:
    """Add ``factors[i] * rows[i]`` for the first ``count`` of the ``chosen`` i, four to each pass over ``target``."""
    width, whole = len(target), count - count % 4
    for place in range(0, whole, 4):
        a, b, c, d = chosen[place], chosen[place + 1], chosen[place + 2], chosen[place + 3]
        fa, fb, fc, fd = factors[a], factors[b], factors[c], factors[d]
        for k in range(0, width, WIDTH):
            total = take(target, k) + fa * take(rows, a * width + k) + fb * take(rows, b * width + k)
            put(target, k, total + fc * take(rows, c * width + k) + fd * take(rows, d * width + k))
    for place in range(whole, count):
        add_multiple(target, factors[chosen[place]], rows[chosen[place]])


@inner
def copy(target: Array, source: Array) -> None:
    for k in range(0, target.size, WIDTH):
        put(target, k, take(source, k))


@routine
def _measure_floors(net: Network) -> None:
    links, subchannels = net.link_power.shape
    copy(net.floor, net.quiet)
    wet = 0
    for n in range(subchannels):
        count = 0
        for i in range(links):
            net.chosen[count] = i
            count += net.power[n, i] > 0.0
        add_rows(net.floor[n], net.coupling[n], net.chosen, count, net.power[n])
        wet += count
        for k in range(links):
            net.link_power[k, n] = net.power[n, k]
            net.link_floor[k, n] = net.floor[n, k] if net.floor[n, k] < DEAD else math.inf
    net.counters[WORK] += wet * links + 150 * links * (subchannels + 8)


@routine
def answer(data: GameData, pricing: Pricing | None, net: Network, accuracy: float) -> float:
    """Set the floors, and the replies with their levels. Returns the residual, as the certificate has it."""
    links, subchannels = net.link_power.shape
    _measure_floors(net)
    residual = 0.0
    if pricing is None:
        for k in range(links):
            net.typical[k] = link_best_response(
                data, k, net.link_floor[k], net.typical[k], accuracy, net.link_best_response[k]
            )
            net.theta[k], net.weight[k] = 1.0 / net.typical[k], 1.0
        for n in range(subchannels):
            copy(net.level[n], net.typical)
    else:
        residual = price_all_links(data, net.link_floor, pricing, max(accuracy, 1e-13), net.link_best_response)
        net.counters[WORK] += (6000 if data.cap_rows else 300) * net.link_power.size + 100 * data.cap_rows**2 * (
            data.cap_rows + links
        )
        for k in range(links):
            _priced_levels(data, pricing, net, k)
    for k in range(links):
        residual = max(residual, distance(net.link_power[k], net.link_best_response[k], least_total(data, k)))
    return residual


@routine
def _priced_levels(data: GameData, pricing: Pricing, net: Network, k: int) -> None:
    net.theta[k] = pricing.state[k]["theta"]
    net.weight[k] = 0.0 if pricing.state[k]["minimum"] == SHORT else pricing.state[k]["weight"]
    link_watt_price(data, k, pricing.prices, pricing.watt_price)
    weighted, nearest, its_level = 0.0, -1.0, 0.0
    for n in range(len(net.power)):
        watt_price, floor = pricing.watt_price[n], net.link_floor[k, n]
        # Under a mask the level can be infinite, and any that is high enough will do.
        level = min(1.0 / (net.theta[k] + net.weight[k] * watt_price), 10.0 * (floor + data.budget[k]))
        net.level[n, k], net.watt_price[n, k] = (level if floor < math.inf else 0.0), watt_price
        weighted += net.level[n, k] * net.link_best_response[k, n]
        if floor < math.inf and level / floor > nearest:
            nearest, its_level = level / floor, level
    net.typical[k] = weighted / link_total(net.link_best_response[k]) if weighted > 0.0 else its_level
