"""Upper bounds on the links' rates, from what each could reach if the others were silent."""

import numpy as np

from qvimodels.closed_form.waterfilling.water_level import budget_levels
from qvimodels.common.validation import Array
from qvimodels.cooperative.network import ScaledNetwork

_ROUNDING_MARGIN = 1e-9  # the share by which each bound is raised


def rate_bounds(network: ScaledNetwork) -> Array:
    """(links,), with any draws in front: rates that no allocation within the budgets and masks exceeds.

    Each is the lesser of two bounds. The first ignores the budget::

        rate <= sum_n ln(1 + direct[n] max_power[n])

    The second is the Lagrangian of the budget at the price ``1 / level``. It holds at any water level, so the proof
    does not rest on how well the level was found::

        rate <= sum_n (ln(1 + direct[n] x[n]) - x[n] / level) + 1 / level,    x = clip(level - 1 / direct, 0, max_power)
    """
    direct = network.direct
    rates = np.log1p(direct * network.max_power).sum(axis=-2)
    if direct.shape[-2] > 1:  # On one subchannel the first bound is reached.
        with np.errstate(divide="ignore"):
            noise_floor = 1 / direct
        level = _water_levels(noise_floor, network.max_power)
        x = np.clip(level - noise_floor, 0, network.max_power)
        lagrangian = (np.log1p(direct * x) - x / level).sum(axis=-2) + 1 / level[..., 0, :]
        rates = np.minimum(rates, lagrangian)
    return rates * (1 + _ROUNDING_MARGIN)


def _water_levels(noise_floor: Array, max_power: Array) -> Array:
    """(1, links), with any draws in front: the level of each link's waterfilling, at which the Lagrangian is least."""
    subchannels = max_power.shape[-2]

    def by_link(array: Array) -> Array:
        return np.swapaxes(array, -1, -2).copy().reshape(-1, subchannels)

    floors = by_link(np.where(max_power > 0, noise_floor, np.inf))
    levels = np.empty(len(floors))
    budget_levels(floors, by_link(max_power), budget=1.0, power=np.empty(subchannels), out=levels)
    return levels.reshape(*max_power.shape[:-2], 1, max_power.shape[-1])
