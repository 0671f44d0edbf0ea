"""Rough sizes of a link's power, at which the modelled routes start and by which they scale their variables.

They come from a coarse search over even spreads, never from waterfilling: a check must not lean on
the closed form that it checks.
"""

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.game.links import Link, Links

_LEAST_SHARE = 1e-12  # of the budget: the smallest total that is tried
_LEAST_WEIGHT = 1e-12  # of a subchannel in a random allocation, so that a link's weights are never all 0
_SHARES_TRIED = np.logspace(-12, 0, 49)[:, None]  # of the budget, four to a decade
_COUNTS_TRIED = 5  # numbers of subchannels, from one to all
_HEADROOM = 1e4  # A link without a budget is searched up to this multiple of the size of its most efficient power.
_RESIZINGS = 2
_RESIZINGS_FROM_SILENCE = 6  # Links that minimise their power raise each other's needs step by step.
_SILENT_SHARE = 1e-6  # of its typical total, below which a link's start gives it no scale
_SPARSITIES = (0.05, 0.3, 2.0)  # shapes of the gamma distribution, from very sparse to nearly even
_DECADES_BELOW_BUDGET = 1.5  # the range of a random total


def best_even_spread(link: Link, floor: Array, watt_price: Array | float = 0.0) -> Array:
    """The best even spread of some total over some number of the link's best subchannels: (N,) watts.

    Spreads are compared first by how much of the minimum rate they reach, and then by their utility.
    """
    price = watt_price + link.price
    ranking = _subchannels_best_first(link, floor, price)
    most = link.budget
    if not np.isfinite(most):
        most = _HEADROOM * (link.psi + np.sqrt(link.psi * floor.min()))

    best = np.zeros_like(floor)
    best_score = (-np.inf, -np.inf)
    counts = np.geomspace(1, len(ranking), _COUNTS_TRIED).round().astype(int)
    for count in np.unique(counts):
        chosen = ranking[:count]
        spreads = np.minimum(_SHARES_TRIED * most / count, link.mask[chosen])
        rate = link.rate_model[chosen].nats(spreads, floor[chosen]).sum(axis=1)
        rate += link.rate_model.nats_in_silence * (len(floor) - count)
        cost = spreads @ price[chosen]
        utility = -cost if link.form == "power" else rate - cost
        if link.is_energy:
            utility /= link.psi + spreads.sum(axis=1)
        reached = np.minimum(rate, link.min_rate) if link.min_rate else np.zeros_like(rate)
        pick = np.lexsort((utility, reached))[-1]
        score = (reached[pick], utility[pick])
        if score > best_score:
            best_score = score
            best = np.zeros_like(floor)
            best[chosen] = spreads[pick]
    return best


def _subchannels_best_first(link: Link, floor: Array, price: Array) -> NDArray[np.intp]:
    """The usable subchannels: by the cost of a first nat if the link minimises its power, else of a first watt."""
    usable = np.isfinite(floor)
    first_cost = price * floor if link.form == "power" else price - 1 / floor
    return np.argsort(np.where(usable, first_cost, np.inf))[: usable.sum()]


def spread(links: Links, totals: Array, shares: Array | float = 1.0) -> Array:
    """(K, N): ``totals`` spread over the usable subchannels in proportion to ``shares``, within the masks and caps."""
    weights = links.usable * shares
    power = weights * (totals / weights.sum(axis=1))[:, None]
    return links.within_caps(np.minimum(power, links.mask))


def typical_powers(links: Links) -> Array:
    """(K, N): even allocations of about the size that each link would choose."""
    minimising = np.array([link.form == "power" for link in links])
    power = spread(links, links.budget * np.where(minimising, _LEAST_SHARE, 1.0))
    for _ in range(_RESIZINGS_FROM_SILENCE if minimising.any() else _RESIZINGS):
        totals = [best_even_spread(link, floor).sum() for link, floor in zip(links, links.floors(power), strict=True)]
        power = spread(links, np.array(totals))
    return power


def reference_point(links: Links, start: Array | None) -> Array:
    """(K, N): where a model starts, and takes its scale from. A silent link has no scale, so it gets a typical one."""
    typical = typical_powers(links)
    if start is None:
        return typical
    sending = start.sum(axis=1) > _SILENT_SHARE * typical.sum(axis=1)
    return np.where(sending[:, None], start, typical)


def random_powers(links: Links, rng: np.random.Generator) -> Array:
    """(K, N): a random allocation within the budgets, masks and caps, from nearly even to very sparse."""
    shares = rng.gamma(rng.choice(_SPARSITIES), size=links.noise.shape) + _LEAST_WEIGHT
    totals = links.budget * 10 ** rng.uniform(-_DECADES_BELOW_BUDGET, 0, len(links))
    return spread(links, totals, shares)


def on_one_subchannel(usable: NDArray[np.bool_], power: Array, rng: np.random.Generator) -> Array:
    """Each link's total on a random one of its ``usable`` subchannels; or, for some links, silence."""
    chosen = np.argmax(usable * rng.uniform(0.5, 1.0, usable.shape), axis=1)
    sends = rng.uniform(size=len(power)) > 0.5 / (1 + usable.sum(axis=1))
    gathered = np.zeros_like(power)
    gathered[np.arange(len(power)), chosen] = sends * power.sum(axis=1)
    return gathered
