"""The game laid out by subchannel, the present powers, and every link's best response to them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.price_search import price_all_links
from qvimodels.closed_form.caps.pricing import Pricing, link_watt_price
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.distance import distance, least_total
from qvimodels.closed_form.pivoting.counters import Counters, count_work, new_counters
from qvimodels.closed_form.pivoting.vectors import add_rows, copy
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.closed_form.waterfilling.multipliers import SHORT
from qvimodels.closed_form.waterfilling.subchannel import level_at, level_by_floor, level_by_power, phi_on
from qvimodels.closed_form.waterfilling.water_level import link_best_response
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, padded

UNUSABLE_FLOOR = 1e150  # The floor of an entry that cannot transmit. It is finite, so that zero times it is zero.
_LEAST_FLOOR_SLOPE = 1e-4  # The border divides by the slope. So slight a change only slows Newton's method a little.
_TIGHTEST_PRICE_TOL = 1e-13  # No search for the cap prices is asked for a smaller imbalance.
# Under a mask a level can be infinite, and any that is high enough will do: this many times that of the budget.
_HIGHEST_LEVEL = 10.0

# What the work of the best responses is estimated from, in multiplications.
_ENTRY_WORK = 150  # for each entry
_OVERHEAD_SUBCHANNELS = 8  # A link's fixed cost is that of this many more entries.
_PRICED_ENTRY_WORK = 300  # more for each entry, with prices and no caps
_CAPPED_ENTRY_WORK = 6000  # more for each entry, under caps
_PRICE_SYSTEM_WORK = 100  # for each entry of the Jacobian in the prices, and each cap row or link


class GameBySubchannel(NamedTuple):
    """A best response's level is ``1 / (theta + weight * watt_price)``, as in `waterfilling.multipliers`."""

    # The game
    coupling: Array  # (N, K, Kp) [n, i, k] is the gain from link i into link k, times k's `GameData.attenuation`
    noise_floor: Array  # (N, Kp) the floors without interference
    mask: Array  # (N, Kp)
    # The present point
    power: Array  # (N, Kp)
    floor: Array  # (N, Kp)
    # The best responses to it
    level: Array  # (N, Kp) It differs between subchannels only where the price of a watt does.
    mean_level: Array  # (Kp,) weighted by the best response's powers
    theta: Array  # (Kp,) nats per watt
    weight: Array  # (Kp,)
    watt_price: Array  # (N, Kp) nats per watt
    # Each entry's level as a tangent plane, ``own_slope * power + floor_slope * floor``. Both are 1 without
    # self-interference. The level is homogeneous in the power and the floor, so the plane has no constant.
    own_slope: Array  # (N, Kp)
    floor_slope: Array  # (N, Kp)

    # The same by link, as the waterfilling kernels take them
    link_power: Array  # (K, N)
    link_floor: Array  # (K, N) infinite where the link cannot transmit
    link_best_response: Array  # (K, N)

    counters: Counters
    chosen: NDArray[np.int64]  # (K,) working memory for `add_rows`


def empty_game(data: GameData) -> GameBySubchannel:
    links, subchannels = data.noise.shape
    width = padded(links)
    noise_floor, mask, power, floor, level, watt_price, own_slope, floor_slope = aligned_zeros(8, subchannels, width)
    mean_level, theta, weight = aligned_zeros(3, width)
    return GameBySubchannel(
        coupling=aligned_zeros(subchannels, links, width),
        noise_floor=noise_floor,
        mask=mask,
        power=power,
        floor=floor,
        level=level,
        mean_level=mean_level,
        theta=theta,
        weight=weight,
        watt_price=watt_price,
        own_slope=own_slope,
        floor_slope=floor_slope,
        link_power=np.zeros((links, subchannels)),
        link_floor=np.zeros((links, subchannels)),
        link_best_response=np.zeros((links, subchannels)),
        counters=new_counters(),
        chosen=np.zeros(links, np.int64),
    )


@routine
def load_game(data: GameData, game: GameBySubchannel) -> None:
    """Set the coupling, the noise floors and the masks. The padding becomes entries that cannot transmit."""
    links, subchannels = data.noise.shape
    game.noise_floor.fill(UNUSABLE_FLOOR)
    game.mask.fill(math.inf)
    game.mean_level.fill(0.0)
    game.own_slope.fill(1.0)
    game.floor_slope.fill(1.0)
    for first in range(0, links, WIDTH):  # Eight receivers at a time, so that whole cache lines are written.
        for i in range(links):
            for k in range(first, min(first + WIDTH, links)):
                for n in range(subchannels):
                    interferes = i != k and data.attenuation[k, n] < math.inf
                    game.coupling[n, i, k] = data.gains[k, i, n] * data.attenuation[k, n] if interferes else 0.0
    for k in range(links):
        for n in range(subchannels):
            if data.attenuation[k, n] < math.inf:
                game.noise_floor[n, k] = data.noise[k, n] * data.attenuation[k, n]
                game.mask[n, k] = data.mask[k, n]


@routine
def update_best_responses(data: GameData, pricing: Pricing | None, game: GameBySubchannel, accuracy: float) -> float:
    """Set the floors that ``game.power`` makes, and the best responses to them with their levels and cap prices.

    Returns the residual, as the certificate has it: the largest `distance` of a link from its best response, or the
    imbalance of the cap prices if that is larger.
    """
    links = len(game.link_power)
    _measure_floors(game)
    residual = 0.0
    if pricing is None:
        _unpriced_best_responses(data, game, accuracy)
    else:
        tol = max(accuracy, _TIGHTEST_PRICE_TOL)
        residual = price_all_links(data, game.link_floor, pricing, tol, game.link_best_response)
        count_work(game.counters, _pricing_work(data))
        for k in range(links):
            _read_priced_levels(data, pricing, game, k)
    for k in range(links):
        residual = max(residual, distance(game.link_power[k], game.link_best_response[k], least_total(data, k)))
    return residual


@routine
def set_tangents(data: GameData, game: GameBySubchannel, power: Array) -> None:
    """In a game with self-interference, let the planes touch the levels at the present floors and ``power``, (K, N)."""
    links, subchannels = power.shape
    for k in range(links):
        for n in range(subchannels):
            floor = game.link_floor[k, n]
            game.own_slope[n, k] = level_by_power(floor, data.phi[k, n], power[k, n])
            slope = level_by_floor(floor, data.phi[k, n], power[k, n])
            game.floor_slope[n, k] = math.copysign(max(abs(slope), _LEAST_FLOOR_SLOPE), slope)
    count_work(game.counters, _ENTRY_WORK * links * subchannels)


@routine
def _measure_floors(game: GameBySubchannel) -> None:
    """``floor[n] = noise_floor[n] + C[n] power[n]``. Unlike `floors.all_floors`, it skips the entries that are off."""
    links, subchannels = game.link_power.shape
    copy(game.floor, game.noise_floor)
    transmitting = 0
    for n in range(subchannels):
        count = 0
        for i in range(links):
            game.chosen[count] = i
            count += game.power[n, i] > 0.0
        add_rows(game.floor[n], game.coupling[n], game.chosen, count, game.power[n])
        transmitting += count
        for k in range(links):
            game.link_power[k, n] = game.power[n, k]
            game.link_floor[k, n] = game.floor[n, k] if game.floor[n, k] < UNUSABLE_FLOOR else math.inf
    count_work(game.counters, transmitting * links + _ENTRY_WORK * links * (subchannels + _OVERHEAD_SUBCHANNELS))


@inner
def _unpriced_best_responses(data: GameData, game: GameBySubchannel, accuracy: float) -> None:
    links, subchannels = game.link_power.shape
    for k in range(links):
        guess = game.mean_level[k]
        level = link_best_response(data, k, game.link_floor[k], guess, accuracy, game.link_best_response[k])
        game.mean_level[k] = level
        game.theta[k] = 1.0 / level
        game.weight[k] = 1.0
    for n in range(subchannels):
        copy(game.level[n], game.mean_level)


@inner
def _pricing_work(data: GameData) -> int:
    rows = data.cap_rows
    per_entry = _CAPPED_ENTRY_WORK if rows else _PRICED_ENTRY_WORK
    return per_entry * data.noise.size + _PRICE_SYSTEM_WORK * rows**2 * (rows + len(data.budget))


@routine
def _read_priced_levels(data: GameData, pricing: Pricing, game: GameBySubchannel, k: int) -> None:
    """Take link ``k``'s multipliers from its priced best response, and set its levels.

    If the prices silence the link, its mean level is that of the subchannel that it would use first.
    """
    state = pricing.state[k]
    game.theta[k] = state["theta"]
    game.weight[k] = 0.0 if state["minimum"] == SHORT else state["weight"]
    link_watt_price(data, k, pricing.prices, pricing.watt_price)
    weighted_sum = 0.0
    best_ratio = -1.0
    level_at_best_ratio = 0.0
    for n in range(len(game.power)):
        watt_price = pricing.watt_price[n]
        floor = game.link_floor[k, n]
        highest = _HIGHEST_LEVEL * level_at(floor, phi_on(data.phi[k], n), data.budget[k])
        level = min(1.0 / (game.theta[k] + game.weight[k] * watt_price), highest)
        game.level[n, k] = level if floor < math.inf else 0.0
        game.watt_price[n, k] = watt_price
        weighted_sum += game.level[n, k] * game.link_best_response[k, n]
        if floor < math.inf and level / floor > best_ratio:
            best_ratio = level / floor
            level_at_best_ratio = level
    if weighted_sum > 0.0:
        game.mean_level[k] = weighted_sum / link_total(game.link_best_response[k])
    else:
        game.mean_level[k] = level_at_best_ratio
