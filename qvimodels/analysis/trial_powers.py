"""Random powers of the other links that drive one link's best response through each of its regimes.

A trial chooses the floors that the link is to measure, and then the interference that makes them. The sizes come
from `best_even_spread` and never from waterfilling, so that the trials do not lean on the closed form.
"""

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.game.links import Link, Links
from qvimodels.game.scaling import best_even_spread, random_powers

# How many subchannels are to be worth using, in turn. None leaves the others' powers wholly random.
_SCHEDULE = "all", "one", "some", None

# The chance that a trial...
_NEARLY_FILLS_CAP = 0.25
_TAKES_BEST_SUBCHANNELS = 0.6  # Those leave the most room to raise the others; a random choice tries the rest.
_STAYS_AT_NOISE = 0.35
_STRAINS_MINIMUM = 0.3
_STRAINS_MASK = 0.4
_HAS_MARGINAL_SUBCHANNEL = 0.3

# Ranges, as powers of ten:
_CAP_ROOM = -2.5, -0.05  # the share of a nearly full cap that is left to the link
_FLOOR_SPREAD = -1.5, 0  # of the active floors, as a share of the water's depth
_MARGINAL_DEPTH = -3, -1  # of the water on a marginal subchannel, as a share of the greatest
_INACTIVE_FLOOR = 0, 1  # as a multiple of a floor that is already out of reach

_RATE_OVER_MINIMUM = 1.05, 2  # the range of what a link with a strained minimum can reach
_POWER_OVER_MASK = 0.7, 1.5  # the range of what an energy link with a strained mask would like to send
_HIGHEST_FLOOR = 1e3  # as a multiple of the link's scale of power
_OUT_OF_REACH = 10  # budgets on one active subchannel, whose level no response reaches
_LEAST_DEPTH = 1e-9  # as a share of the floor
_MOST_NATS = 700  # on one subchannel; the exponential overflows near 710
_CAP_COST = 1e6  # in choosing an interferer, a share of a cap counts so many times a share of its budget


def trial_powers(links: Links, k: int, turn: int, rng: np.random.Generator) -> Array:
    """(links, subchannels), in watts, within the caps: a trial for link ``k``, of the kind that ``turn`` calls for."""
    power = random_powers(links, rng)
    active = _SCHEDULE[turn % len(_SCHEDULE)]
    if active:
        noise_floor = links.measure(k, np.zeros(links.noise.shape)).floor
        # Only a logarithmic rate has a water level. Its floors span the regimes of any other too.
        link = links[k]._replace(rate_model=links[k].rate_model.logarithmic)
        floor = _trial_floor(link, noise_floor, _choose_subchannels(noise_floor, active, rng), rng)
        own = power[k]
        power = _interference_for(links, k, noise_floor, floor)
        power[k] = own
    load = links.cap_load(links.measure(k, power).others).max(initial=0.0)
    if load > 1 or (load and rng.random() < _NEARLY_FILLS_CAP):
        power *= (1 - 10 ** rng.uniform(*_CAP_ROOM)) / load
    return power


def _choose_subchannels(noise_floor: Array, active: str, rng: np.random.Generator) -> NDArray[np.intp]:
    usable = np.flatnonzero(np.isfinite(noise_floor))
    if active == "all":
        count = len(usable)
    elif active == "one":
        count = 1
    else:
        count = int(rng.integers(min(2, len(usable)), max(len(usable), 3)))
    if rng.random() < _TAKES_BEST_SUBCHANNELS:
        return usable[np.argsort(noise_floor[usable])][:count]
    return rng.permutation(usable)[:count]


def _trial_floor(link: Link, noise_floor: Array, chosen: NDArray[np.intp], rng: np.random.Generator) -> Array:
    """(subchannels,), in watts: close together on the ``chosen`` subchannels, and out of reach on the others."""
    base = _base_floor(link, chosen, noise_floor[chosen].max(), rng)
    floor = np.full(len(noise_floor), np.inf)
    floor[chosen] = base
    depth = max(best_even_spread(link, floor).max(), _LEAST_DEPTH * base)
    floor[chosen] += depth * 10 ** rng.uniform(*_FLOOR_SPREAD) * rng.random(len(chosen))
    if len(chosen) > 1 and rng.random() < _HAS_MARGINAL_SUBCHANNEL:
        marginal = chosen[-1]
        floor[marginal] = np.inf
        power = best_even_spread(link, floor)
        level = (1 / link.rate_model.slope(power, floor)[power > 0]).max(initial=base)
        floor[marginal] = level - power.max() * 10 ** rng.uniform(*_MARGINAL_DEPTH)
    out_of_reach = np.max(1 / link.rate_model.slope(_OUT_OF_REACH * link.budget, base))
    floor[np.isinf(floor)] = out_of_reach * 10 ** rng.uniform(*_INACTIVE_FLOOR)
    return floor


def _base_floor(link: Link, chosen: NDArray[np.intp], lowest: float, rng: np.random.Generator) -> float:
    """The floor that the ``chosen`` subchannels start from, in watts: at least ``lowest``, up to far above the budget.

    At a low SINR, an energy link sends about ``sqrt(2 psi z / m)`` on each of m subchannels with the floor z.
    """
    count = len(chosen)
    mask = link.mask[chosen].min()
    spends_budget_at = link.budget**2 / link.psi if link.is_energy else 0.0
    highest = _HIGHEST_FLOOR * max(link.budget, spends_budget_at, lowest)
    base = lowest
    if rng.random() >= _STAYS_AT_NOISE:
        base = lowest * (highest / lowest) ** (rng.random() ** 2)
    if link.min_rate and rng.random() < _STRAINS_MINIMUM:
        most_power = min(link.budget / count, mask)
        nats = min(link.min_rate * rng.uniform(*_RATE_OVER_MINIMUM) / count, _MOST_NATS)
        return max(lowest, most_power / np.expm1(nats))
    if link.is_energy and np.isfinite(mask) and rng.random() < _STRAINS_MASK:
        wanted_power = mask * rng.uniform(*_POWER_OVER_MASK)
        return max(lowest, wanted_power**2 * count / (2 * link.psi))
    return base


def _interference_for(links: Links, k: int, noise_floor: Array, floor: Array) -> Array:
    """(links, subchannels), in watts: powers that raise link ``k``'s floors to ``floor``, whatever the budgets.

    Each subchannel has one interferer: the one that does it with the least power and the least load on the caps.
    """
    usable = np.flatnonzero(np.isfinite(noise_floor))
    rise_per_watt = links.gains[k][:, usable] * links.attenuation[k, usable]
    rise_per_watt[k] = 0.0
    cost_per_watt = np.array(
        [1 / links.budget[i] + _CAP_COST * links.cap_matrix(i).sum(axis=0)[usable] for i in range(len(links))]
    )
    interferers = (rise_per_watt / cost_per_watt).argmax(axis=0)
    slope = rise_per_watt[interferers, np.arange(len(usable))]
    rise = np.maximum(floor[usable] - noise_floor[usable], 0.0)
    power = np.zeros(links.noise.shape)
    power[interferers, usable] = rise / np.where(slope > 0, slope, np.inf)
    return power
