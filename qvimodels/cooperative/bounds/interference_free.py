"""Upper bounds on the links' rates and efficiencies, from what each could reach if the others were silent."""

import numpy as np

from qvimodels.closed_form.waterfilling.subchannel import level_at
from qvimodels.closed_form.waterfilling.water_level import budget_levels
from qvimodels.common.validation import Array
from qvimodels.cooperative.network import ScaledNetwork

_ROUNDING_MARGIN = 1e-9  # the share by which each bound is raised
_SURPLUS_ROUNDING = 1e-14  # as a share of the rate, of which the surplus is a difference
_BISECTIONS = 36  # take 100 decades to 1e-8 of a level
_MOST_DINKELBACH_STEPS = 100
_LEVEL_TOL = 1e-10


def rate_bounds(network: ScaledNetwork) -> Array:
    """(links,), with any draws in front: rates that no allocation within the budgets and masks exceeds.

    Each is the lesser of two bounds. The first ignores the budget::

        rate <= sum_n rate[n](max_power[n])

    The second is the Lagrangian of the budget at the price ``1 / level``. It holds at any water level, so the proof
    does not rest on how well the level was found::

        rate <= surplus + 1 / level,    surplus = sum_n max_x (rate[n](x) - x / level)
    """
    rates = _rates_alone(network, network.max_power).sum(axis=-2)
    if network.direct.shape[-2] > 1:  # On one subchannel the first bound is reached.
        noise_floor = _noise_floors(network)
        level = _water_levels(network, noise_floor)
        rates = np.minimum(rates, _surplus(network, noise_floor, level) + 1 / level[..., 0, :])
    return rates * (1 + _ROUNDING_MARGIN)


def efficiency_bounds(network: ScaledNetwork) -> Array:
    """(links,), with any draws in front: values of ``rate / (1 + own_cost S)`` that no allocation exceeds.

    At any level, the rate is at most ``surplus + S / level``, where S is the total power. Over the consumed power that
    is monotone in S, so it is greatest at S = 0 or at S = 1. Dinkelbach's method finds the best level.
    """
    own_cost = network.own_cost
    noise_floor = _noise_floors(network)
    level = _water_levels(network, noise_floor)
    for _ in range(_MOST_DINKELBACH_STEPS):
        x = _powers(network, noise_floor, level)
        rate = _rates_alone(network, x).sum(axis=-2, keepdims=True)
        before = level
        with np.errstate(divide="ignore"):
            level = np.minimum((1 + own_cost * x.sum(axis=-2, keepdims=True)) / (own_cost * rate), level)
        if (level >= before * (1 - _LEVEL_TOL)).all():
            break
    surplus = _surplus(network, noise_floor, level)
    price = 1 / level[..., 0, :]
    most_total = np.minimum(network.max_power.sum(axis=-2), 1.0)
    surplus = surplus + _SURPLUS_ROUNDING * rate[..., 0, :]
    by_duality = np.maximum(surplus, (surplus + price * most_total) / (1 + own_cost * most_total))
    return np.minimum(by_duality * (1 + _ROUNDING_MARGIN), rate_bounds(network))


def _noise_floors(network: ScaledNetwork) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / network.direct


def _rates_alone(network: ScaledNetwork, x: Array) -> Array:
    """(subchannels, links), without interference from other links."""
    signal = network.direct * x
    return np.log1p(signal / (1 + network.phi * signal) if network.self_interferes else signal)


def _powers(network: ScaledNetwork, noise_floor: Array, level: Array) -> Array:
    """(subchannels, links): where ``rate - x / level`` is greatest. This is `subchannel.power_at` for arrays."""
    depth = np.maximum(level - noise_floor, 0.0)
    if network.self_interferes:
        phi = network.phi
        depth = 2 * depth / (1 + 2 * phi + np.sqrt(1 + 4 * phi * (1 + phi) * level * network.direct))
    return np.minimum(depth, network.max_power)


def _surplus(network: ScaledNetwork, noise_floor: Array, level: Array) -> Array:
    """(links,): the greatest ``rate - S / level`` within the masks."""
    x = _powers(network, noise_floor, level)
    return (_rates_alone(network, x) - x / level).sum(axis=-2)


def _water_levels(network: ScaledNetwork, noise_floor: Array) -> Array:
    """(1, links), with any draws in front: the level of each link's waterfilling, at which the Lagrangian is least."""
    if network.self_interferes or network.direct.shape[-2] == 1:
        return _levels_by_bisection(network, noise_floor)
    max_power = network.max_power
    subchannels = max_power.shape[-2]

    def by_link(array: Array) -> Array:
        return np.swapaxes(array, -1, -2).copy().reshape(-1, subchannels)

    floors = by_link(np.where(max_power > 0, noise_floor, np.inf))
    levels = np.empty(len(floors))
    budget_levels(floors, by_link(max_power), budget=1.0, power=np.empty(subchannels), out=levels)
    return levels.reshape(*max_power.shape[:-2], 1, max_power.shape[-1])


def _levels_by_bisection(network: ScaledNetwork, noise_floor: Array) -> Array:
    """Between the lowest floor and the level that fills every mask, in the logarithm."""
    usable = network.max_power > 0
    full = level_at(noise_floor, network.phi, network.max_power)
    low = np.where(usable, noise_floor, np.inf).min(axis=-2, keepdims=True)
    high = np.where(usable, full, 0.0).max(axis=-2, keepdims=True)
    if network.direct.shape[-2] == 1:
        return high
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        overspent = _powers(network, noise_floor, middle).sum(axis=-2, keepdims=True) > 1
        high = np.where(overspent, middle, high)
        low = np.where(overspent, low, middle)
    return high
