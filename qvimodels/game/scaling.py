"""Rough sizes of a link's power, by which the modelled routes scale their variables.

They come from a coarse search over even spreads, never from waterfilling: a check must not lean on
the closed form that it checks.
"""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.links import Link, Links

_SHARES = np.logspace(-12, 0, 49)[:, None]


def best_even_spread(link: Link, floor: Array, watt_price: Array | float = 0.0) -> Array:
    """The best even spread of some total over some number of the link's best subchannels."""
    price = watt_price + link.price
    merit = price * floor if link.form == "power" else price - 1 / floor
    order = np.argsort(np.where(np.isfinite(floor), merit, np.inf))[: np.isfinite(floor).sum()]
    most = link.budget if np.isfinite(link.budget) else 1e4 * (link.psi + np.sqrt(link.psi * floor.min()))
    best, best_score = np.zeros_like(floor), (-np.inf, -np.inf)
    for used in np.unique(np.geomspace(1, len(order), 5).round().astype(int)):
        chosen = order[:used]
        power = np.minimum(_SHARES * most / used, link.mask[chosen])
        rate = np.log1p(power / floor[chosen]).sum(axis=1)
        utility = rate * (link.form != "power") - power @ price[chosen]
        if link.is_energy:
            utility /= link.psi + power.sum(axis=1)
        reached = np.minimum(rate, link.min_rate)
        pick = np.lexsort((utility, reached))[-1]
        if (reached[pick], utility[pick]) > best_score:
            best, best_score = np.zeros_like(floor), (reached[pick], utility[pick])
            best[chosen] = power[pick]
    return best


def spread(links: Links, totals: Array, shares: Array | float = 1.0) -> Array:
    """Totals spread over the usable subchannels in proportion to ``shares``, within the masks and caps."""
    weights = links.usable * shares
    power = np.minimum(weights * (totals / weights.sum(axis=1))[:, None], links.mask)
    return power / links.cap_load(power).max(initial=1.0)


def typical_powers(links: Links) -> Array:
    """(K, N): even allocations of about the size that each link would choose."""
    savers = np.array([link.form == "power" for link in links])  # They come up from silence.
    power = spread(links, links.budget * np.where(savers, 1e-12, 1.0))
    for _ in range(6 if savers.any() else 2):
        floors = links.floors(power)
        power = spread(links, np.array([best_even_spread(links[k], z).sum() for k, z in enumerate(floors)]))
    return power


def reference_point(links: Links, start: Array | None) -> Array:
    """Where a model starts, and takes its scale from. A silent link has no scale, so it gets a rough one."""
    rough = typical_powers(links)
    return rough if start is None else np.where((start.sum(axis=1) > 1e-6 * rough.sum(axis=1))[:, None], start, rough)


def parted_powers(links: Links, power: Array) -> Array:
    """(K, N): where damped rounds of `best_even_spread` lead from ``power``. Strong interferers part ways."""
    power = power.copy()
    for turn in range(12):
        for k in range(len(power)):
            power[k] += (best_even_spread(links[k], links.measure(k, power).floor) - power[k]) * 3 / (4 + turn)
    return power / links.cap_load(power).max(initial=1.0)


def random_powers(links: Links, rng: np.random.Generator) -> Array:
    """(K, N): a random allocation within the budgets, masks and caps, from nearly even to very sparse."""
    shares = rng.gamma(rng.choice([0.05, 0.3, 2.0]), size=links.noise.shape) + 1e-12
    return spread(links, links.budget * 10 ** rng.uniform(-1.5, 0, len(shares)), shares)
