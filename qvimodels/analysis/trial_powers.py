"""Powers of the other links that drive one link's best response through each of its regimes."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.links import Links
from qvimodels.game.scaling import best_even_spread, random_powers


def pattern(links: Links, k: int, turn: int, rng: np.random.Generator) -> Array:
    """(K, N). Most turns aim the link's floors so that one, some or all of its subchannels are worth using."""
    power = random_powers(links, rng)
    if turn % 4 < 3:
        power = _aimed(links, k, ("all", "one", "some")[turn % 4], rng) + np.eye(len(links))[k, :, None] * power
    taken = links.cap_load(links.measure(k, power).others).max(initial=0.0)
    if taken > 1 or (taken and rng.random() < 0.25):
        power *= (1 - 10 ** rng.uniform(-2.5, -0.05)) / taken
    return power


def _aimed(links: Links, k: int, on: str, rng: np.random.Generator) -> Array:
    link, quiet = links[k], links.measure(k, np.zeros(links.noise.shape)).floor
    live = np.flatnonzero(np.isfinite(quiet))
    count = len(live) if on == "all" else 1 if on == "one" else rng.integers(min(2, len(live)), max(len(live), 3))
    # The best subchannels leave the most room to raise the others; a random choice tries the rest.
    chosen = (live[np.argsort(quiet[live])] if rng.random() < 0.6 else rng.permutation(live))[:count]
    lowest = quiet[chosen].max()
    highest = 1e3 * max(link.budget, link.budget**2 / link.psi if link.is_energy else 0.0, lowest)
    ground = lowest if rng.random() < 0.35 else lowest * (highest / lowest) ** (rng.random() ** 2)
    if link.min_rate and rng.random() < 0.3:  # So high that the link can only just meet its minimum.
        most = min(link.budget / len(chosen), link.mask[chosen].min())
        ground = max(lowest, most / np.expm1(min(link.min_rate * rng.uniform(1.05, 2) / len(chosen), 700)))
    elif link.is_energy and np.isfinite(most := link.mask[chosen].min()) and rng.random() < 0.4:
        # Where its efficiency alone would lead it a little above its mask: sqrt(2 psi z / n) on each subchannel.
        ground = max(lowest, (most * rng.uniform(0.7, 1.5)) ** 2 * len(chosen) / (2 * link.psi))
    floor = np.full(len(quiet), np.inf)
    floor[chosen] = ground
    depth = max(best_even_spread(link, floor).max(), 1e-9 * ground)
    floor[chosen] += depth * 10 ** rng.uniform(-1.5, 0) * rng.random(len(chosen))
    if len(chosen) > 1 and rng.random() < 0.3:  # One subchannel on the edge of being used.
        floor[chosen[-1]] = np.inf
        level = (floor + (reply := best_even_spread(link, floor)))[reply > 0].max(initial=ground)
        floor[chosen[-1]] = level - reply.max() * 10 ** rng.uniform(-3, -1)
    floor[np.isinf(floor)] = (ground + 10 * link.budget) * 10 ** rng.uniform(0, 1)
    # On each subchannel, the interferer that does it with the least power and the least load on the caps.
    slopes = links.gains[k][:, live] * links.attenuation[k, live]
    slopes[k] = 0.0
    costs = np.array([1 / links.budget[i] + 1e6 * links.cap_matrix(i).sum(axis=0)[live] for i in range(len(links))])
    senders, power = (slopes / costs).argmax(axis=0), np.zeros(links.noise.shape)
    slope = slopes[senders, np.arange(len(live))]
    power[senders, live] = np.maximum(floor[live] - quiet[live], 0.0) / np.where(slope > 0, slope, np.inf)
    return power
