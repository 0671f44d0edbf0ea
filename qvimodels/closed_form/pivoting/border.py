"""The conditions that tie the subchannels together, linearised at the best responses.

The border has an unknown for each link's level, then one for each link's weight if the game has both prices and
minimum rates, and then one for each cap price. Each is a step from the best response, and is free of units:

    level     -mean_level * (change of theta), which is about the relative rise of the level
    weight    the fall of the weight, in the unit of `_weight_unit`
    price     the rise of the price, as a share of itself, or from zero in nats

Each unknown has the complementarity condition ``max(f0, min(f1, f2)) = 0``. Up to positive factors:

    unknown   f0                f1                                  f2
    level     total - budget    weight R - theta (psi + total)      R - minimum, if there are no weights
    weight    -weight           1 - weight                          R - minimum
    price                       price                               1 - load

R is the link's rate, and psi its circuit power times its amplifier's efficiency. The level's f1 is shown for a link
that maximises its energy efficiency; `_linearise_objective` has the others. A function that is absent is infinite,
with the sign that takes it out of the condition.

Under self-interference an entry's equation is divided by its ``own_slope``. Its "level" here is then the level over
that slope, and its "floor" the floor times the block's scale.

To first order each f changes by a combination of four *effects*: the changes of the link's total (or the cap's
load), of its rate, of the unknown itself, and of the unknown of the link's weight.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.caps.pricing import Pricing
from qvimodels.closed_form.data import ENERGY, POWER, GameData
from qvimodels.closed_form.pivoting.blocks import Blocks
from qvimodels.closed_form.pivoting.game_by_subchannel import UNUSABLE_FLOOR, GameBySubchannel
from qvimodels.closed_form.waterfilling.link import link_rate, link_total
from qvimodels.closed_form.waterfilling.subchannel import level_at, phi_on
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, filled, padded, put, sum_of, take

FUNCTIONS = 3
F0, F1, F2 = range(FUNCTIONS)
EFFECTS = 4
TOTAL, RATE, OWN, WEIGHT = range(EFFECTS)

# Where no entry of a link is free, nothing else fixes its level. This slope moves it on to the next breakpoint.
_REGULARISATION = 1e-6


class Border(NamedTuple):
    """U unknowns, padded to whole SIMD vectors: Kp levels, perhaps Kp weights, and the prices of C caps' rows."""

    level_slope: Array  # (1 or 2, N, Kp) of each entry's level, in its link's level unknown and weight unknown
    price_slope: Array  # (C, N, Kp) of each entry's level, in the unknown of each cap's price
    cap_weight: Array  # (C, N, Kp) as in `GameData`
    price_unknown: NDArray[np.int64]  # (C, N) the unknown of each cap's price on each subchannel
    rate_by_power: Array  # (N, Kp) the slope of a link's rate in its power there
    rate_by_floor: Array  # (N, Kp) and in its floor
    entry_residual: Array  # (N, Kp) depth + floor - level
    value: Array  # (FUNCTIONS, U)
    slope: Array  # (FUNCTIONS, EFFECTS, U)
    effect: Array  # (EFFECTS, U) working memory


def empty_border(data: GameData, game: GameBySubchannel) -> Border:
    subchannels, width = game.power.shape
    unknowns_per_link = 2 if data.has_prices and data.min_rate.any() else 1
    first_price = unknowns_per_link * width
    unknowns = padded(first_price + data.cap_rows)
    price_slope, cap_weight = aligned_zeros(2, len(data.cap_row), subchannels, width)
    cap_weight[:, :, : len(data.budget)] = data.cap_weight.transpose(0, 2, 1)
    rate_by_power, rate_by_floor, entry_residual = aligned_zeros(3, subchannels, width)
    return Border(
        level_slope=aligned_zeros(unknowns_per_link, subchannels, width),
        price_slope=price_slope,
        cap_weight=cap_weight,
        price_unknown=first_price + data.cap_row,
        rate_by_power=rate_by_power,
        rate_by_floor=rate_by_floor,
        entry_residual=entry_residual,
        value=aligned_zeros(FUNCTIONS, unknowns),
        slope=aligned_zeros(FUNCTIONS, EFFECTS, unknowns),
        effect=aligned_zeros(EFFECTS, unknowns),
    )


@inner
def has_weights(border: Border) -> bool:
    """Whether the links' weights are unknowns. That of link k is then number ``Kp + k``."""
    return len(border.level_slope) > 1


@inner
def first_price_unknown(border: Border) -> int:
    return len(border.level_slope) * border.level_slope.shape[2]


@routine
def linearise_border(
    data: GameData, pricing: Pricing | None, game: GameBySubchannel, blocks: Blocks, border: Border
) -> None:
    """Set all values and slopes, from the present depths and powers and the best responses to them."""
    border.slope.fill(0.0)
    for j in range(border.value.shape[1]):  # An unknown of the padding keeps these, and so stays at zero.
        _set_function(border, F0, j, value=0.0, by_total=0.0, by_rate=0.0, by_own=1.0)
        border.value[F1, j] = -math.inf
        border.value[F2, j] = math.inf
    for k in range(len(data.budget)):
        _linearise_link(data, game, blocks, border, k)
    if pricing is not None:
        _linearise_caps(data, pricing.prices, game, border)


@inner
def _set_function(
    border: Border, function: int, j: int, value: float, by_total: float, by_rate: float, by_own: float
) -> None:
    border.value[function, j] = value
    border.slope[function, TOTAL, j] = by_total
    border.slope[function, RATE, j] = by_rate
    border.slope[function, OWN, j] = by_own


@inner
def _weight_unit(data: GameData, game: GameBySubchannel, k: int) -> float:
    """It is 1, unless the link minimises its power. Its weight then has no upper bound, and needs a scale."""
    return 1.0 / (data.nats_per_watt * game.mean_level[k]) if data.form[k] == POWER else 1.0


@inner
def _regularisation(data: GameData, game: GameBySubchannel, k: int) -> float:
    """For link ``k``'s total and rate: a share of the least slope that a free entry gives them."""
    steepest = 1.0
    if data.phi.size:
        for n in range(len(game.own_slope)):
            steepest = max(steepest, game.own_slope[n, k])
    return _REGULARISATION / steepest


@routine
def _linearise_link(data: GameData, game: GameBySubchannel, blocks: Blocks, border: Border, k: int) -> None:
    mean_level = game.mean_level[k]
    weight_unit = _weight_unit(data, game, k)
    best_rate = link_rate(game.link_floor[k], data.phi[k], game.link_best_response[k])
    rate = best_rate  # It becomes the rate at the present powers, to first order about the best response.
    for n in range(len(game.power)):
        floor = game.floor[n, k]
        level = game.level[n, k]
        best = game.link_best_response[k, n]
        usable = floor < UNUSABLE_FLOOR
        own_slope = game.own_slope[n, k]
        border.level_slope[0, n, k] = level * level / mean_level / own_slope
        if has_weights(border):
            border.level_slope[1, n, k] = level * level * game.watt_price[n, k] * weight_unit / own_slope
        border.rate_by_power[n, k] = 1.0 / level if usable else 0.0
        best_level = level_at(floor, phi_on(data.phi[k], n), best)
        border.rate_by_floor[n, k] = -best / (floor * best_level * blocks.scale[n, k])
        residual = blocks.depth[n, k] + blocks.scale[n, k] * floor - level / own_slope
        border.entry_residual[n, k] = residual if usable else 0.0
        rate += (game.power[n, k] - best) * border.rate_by_power[n, k]

    total = link_total(game.link_power[k])
    overspent = (total - data.budget[k]) / mean_level
    regularisation = _regularisation(data, game, k)
    _set_function(border, F0, k, value=overspent, by_total=1.0 / mean_level, by_rate=0.0, by_own=regularisation)
    _linearise_objective(data, game, border, k, total=total, rate=rate, best_rate=best_rate)
    if data.min_rate[k] > 0.0:
        _linearise_minimum_rate(data, game, border, k, rate)


@inner
def _linearise_objective(
    data: GameData, game: GameBySubchannel, border: Border, k: int, total: float, rate: float, best_rate: float
) -> None:
    """Set f1 of link ``k``'s level, which is zero at the level that its objective alone would choose.

    With prices, that is ``theta = 0`` for a link that maximises its rate, and ``theta = weight * nats_per_watt`` for
    one that minimises its power. Without prices the first always wants a higher level, and the second a lower one.
    """
    mean_level = game.mean_level[k]
    theta = game.theta[k]
    weight = game.weight[k]
    if data.form[k] == ENERGY:
        value = weight * rate - theta * (data.psi[k] + total)
        by_own = (data.psi[k] + link_total(game.link_best_response[k])) / mean_level
        _set_function(border, F1, k, value=value, by_total=-theta, by_rate=weight, by_own=by_own)
        border.slope[F1, WEIGHT, k] = -best_rate
    elif data.has_prices:
        cost_share = 1.0 if data.form[k] == POWER else 0.0
        value = (weight * data.nats_per_watt * cost_share - theta) * mean_level
        _set_function(border, F1, k, value=value, by_total=0.0, by_rate=0.0, by_own=1.0)
        border.slope[F1, WEIGHT, k] = -cost_share
    elif data.form[k] == POWER:
        border.value[F1, k] = math.inf


@routine
def set_wanted_levels(data: GameData, game: GameBySubchannel, border: Border, wanted: Array) -> None:
    """After `linearise_border`, give each link the f1 ``ln(level / W(R, total))``, whatever its objective in ``data``.

    ``wanted`` (K, 3) holds ``ln W`` at the link's best response, and its slopes in the rate and in the total.
    """
    for k in range(len(data.budget)):
        more_rate = 0.0
        for n in range(len(game.power)):
            more_rate += (game.power[n, k] - game.link_best_response[k, n]) * border.rate_by_power[n, k]
        more_total = link_total(game.link_power[k]) - link_total(game.link_best_response[k])
        by_rate = -wanted[k, 1]
        by_total = -wanted[k, 2]
        value = math.log(game.mean_level[k]) - wanted[k, 0] + by_rate * more_rate + by_total * more_total
        _set_function(border, F1, k, value=value, by_total=by_total, by_rate=by_rate, by_own=1.0)


@inner
def _linearise_minimum_rate(data: GameData, game: GameBySubchannel, border: Border, k: int, rate: float) -> None:
    j = k
    if has_weights(border):
        j += len(game.weight)
        weight = game.weight[k]
        below_one = math.inf if data.form[k] == POWER else 1.0 - weight
        _set_function(border, F0, j, value=-weight / _weight_unit(data, game, k), by_total=0.0, by_rate=0.0, by_own=1.0)
        _set_function(border, F1, j, value=below_one, by_total=0.0, by_rate=0.0, by_own=1.0)
    regularisation = _regularisation(data, game, k)
    _set_function(border, F2, j, value=rate - data.min_rate[k], by_total=0.0, by_rate=1.0, by_own=regularisation)


@routine
def _linearise_caps(data: GameData, prices: Array, game: GameBySubchannel, border: Border) -> None:
    for row in range(len(prices)):
        j = first_price_unknown(border) + row
        price_in_units = 1.0 if prices[row] > 0.0 else 0.0
        _set_function(border, F0, j, value=-math.inf, by_total=0.0, by_rate=0.0, by_own=0.0)
        _set_function(border, F1, j, value=price_in_units, by_total=0.0, by_rate=0.0, by_own=1.0)
        _set_function(border, F2, j, value=1.0, by_total=-1.0, by_rate=0.0, by_own=_REGULARISATION)
    for c in range(len(data.cap_row)):
        for n in range(len(game.power)):
            unit = prices[data.cap_row[c, n]] or 1.0
            for k in range(len(data.budget)):
                cap_weight = border.cap_weight[c, n, k]
                border.price_slope[c, n, k] = -game.weight[k] * game.level[n, k] ** 2 * cap_weight * unit
                border.price_slope[c, n, k] /= game.own_slope[n, k]
                border.value[F2, border.price_unknown[c, n]] -= cap_weight * game.power[n, k]


@inner
def level_change(border: Border, n: int, unknowns: Array, residual_share: float, out: Array) -> None:
    """Write how subchannel ``n``'s levels move with the (U,) ``unknowns``, less a share of its entries' residual."""
    width = len(out)
    for k in range(0, width, WIDTH):
        change = take(border.level_slope[0, n], k) * take(unknowns, k)
        change = change - residual_share * take(border.entry_residual[n], k)
        if has_weights(border):
            change = change + take(border.level_slope[1, n], k) * take(unknowns, width + k)
        for c in range(len(border.price_unknown)):
            change = change + take(border.price_slope[c, n], k) * unknowns[border.price_unknown[c, n]]
        put(out, k, change)


@inner
def add_level_gradient(border: Border, n: int, k: int, factor: float, out: Array) -> None:
    """Add to ``out`` (U,) ``factor`` times the gradient of one entry's level in the unknowns."""
    width = border.entry_residual.shape[1]
    for kind in range(len(border.level_slope)):
        out[kind * width + k] += factor * border.level_slope[kind, n, k]
    for c in range(len(border.price_unknown)):
        out[border.price_unknown[c, n]] += factor * border.price_slope[c, n, k]


@inner
def add_effects(border: Border, n: int, power_change: Array, floor_change: Array) -> None:
    """Add what a change of subchannel ``n``'s powers and floors, both (Kp,), does to the totals, rates and loads."""
    total = border.effect[TOTAL]
    rate = border.effect[RATE]
    for k in range(0, len(power_change), WIDTH):
        through_power = take(border.rate_by_power[n], k) * take(power_change, k)
        rate_change = through_power + take(border.rate_by_floor[n], k) * take(floor_change, k)
        put(total, k, take(total, k) + take(power_change, k))
        put(rate, k, take(rate, k) + rate_change)
    for c in range(len(border.price_unknown)):
        load = filled(0.0)
        for k in range(0, len(power_change), WIDTH):
            load = load + take(border.cap_weight[c, n], k) * take(power_change, k)
        total[border.price_unknown[c, n]] += sum_of(load)


@inner
def combine_effects(border: Border, slope: Array, out: Array) -> None:
    """Write the change of one function of each unknown: the sum over the effects of ``slope * effect``.

    ``slope`` is (EFFECTS, U) and ``out`` is (U,).
    """
    effect = border.effect
    width = border.entry_residual.shape[1]
    if has_weights(border):  # A link's two unknowns share its rate and its weight.
        for k in range(0, width, WIDTH):
            put(effect[RATE], width + k, take(effect[RATE], k))
            put(effect[WEIGHT], k, take(effect[OWN], width + k))
    for j in range(0, len(out), WIDTH):
        change = filled(0.0)
        for kind in range(EFFECTS):
            change = change + take(slope[kind], j) * take(effect[kind], j)
        put(out, j, change)
