"""Rough sizes of a link's power, by which the modelled routes scale their variables.

They come from a coarse search over even spreads, never from waterfilling: a check must not lean on
the closed form that it checks.
"""

import numpy as np

from qvimodels.closed_form.data import GameData, Link
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array, limit_from_environment

SIZE_VARIABLE = "QVIMODELS_MAX_MODEL_SIZE"
DEFAULT_MODEL_SIZE = 200_000
_SHARES = np.logspace(-12, 0, 49)[:, None]


def rough_reply(link: Link, floor: Array, tariff: Array | float = 0.0) -> Array:
    """The best even spread of some total over some number of the link's best subchannels."""
    order = np.argsort(np.where(np.isfinite(floor), tariff - 1 / floor, np.inf))[: np.isfinite(floor).sum()]
    cost = np.broadcast_to(tariff, floor.shape)[order]
    most = link.budget if np.isfinite(link.budget) else 1e4 * (link.psi + np.sqrt(link.psi * floor.min()))
    best, best_score = np.zeros_like(floor), (-np.inf, -np.inf)
    for used in np.unique(np.geomspace(1, len(order), 5).round().astype(int)):
        chosen = order[:used]
        power = np.minimum(_SHARES * most / used, link.mask[chosen])
        rate = np.log1p(power / floor[chosen]).sum(axis=1)
        utility = (rate - power @ cost[:used]) / (link.psi + power.sum(axis=1) if link.psi else 1.0)
        reached = np.minimum(rate, link.min_rate)
        pick = np.lexsort((utility, reached))[-1]
        if (reached[pick], utility[pick]) > best_score:
            best, best_score = np.zeros_like(floor), (reached[pick], utility[pick])
            best[chosen] = power[pick]
    return best


def spread(data: GameData, totals: Array, shares: Array | float = 1.0) -> Array:
    """Totals spread over the usable subchannels in proportion to ``shares``, within the masks and caps."""
    weights = np.isfinite(data.inverse) * shares
    power = np.minimum(weights * (totals / weights.sum(axis=1))[:, None], data.mask)
    return power / max(data.cap_load(power).max(initial=1.0), 1.0)


def rough_profile(data: GameData) -> Array:
    """(K, N): even allocations of about the size that each link would choose."""
    power = spread(data, data.budget)
    for _ in range(2):
        floors = data.floors(power)
        power = spread(data, np.array([rough_reply(data.link(k), z).sum() for k, z in enumerate(floors)]))
    return power


def reference_point(data: GameData, start: Array | None) -> Array:
    """Where a model starts, and takes its scale from. A silent link has no scale, so it gets a rough one."""
    rough = rough_profile(data)
    return rough if start is None else np.where((start.sum(axis=1) > 1e-6 * rough.sum(axis=1))[:, None], start, rough)


def rough_play(data: GameData, power: Array) -> Array:
    """(K, N): where damped rounds of `rough_reply` lead from ``power``. Strong interferers part ways."""
    power = power.copy()
    for turn in range(12):
        for k in range(len(power)):
            power[k] += (rough_reply(data.link(k), data.measure(k, power).floor) - power[k]) * 3 / (4 + turn)
    return power / max(data.cap_load(power).max(initial=1.0), 1.0)


def random_profile(data: GameData, rng: np.random.Generator) -> Array:
    """(K, N): a random allocation within the budgets, masks and caps, from nearly even to very sparse."""
    shares = rng.gamma(rng.choice([0.05, 0.3, 2.0]), size=data.noise.shape) + 1e-12
    return spread(data, data.budget * 10 ** rng.uniform(-1.5, 0, len(shares)), shares)


def require_model_size(data: GameData, *, whole_game: bool = True) -> None:
    """Refuse a game whose model would exhaust memory, before any of it is built."""
    limit = limit_from_environment(SIZE_VARIABLE, DEFAULT_MODEL_SIZE)
    size, measure = (data.gains.size, "K x K x N") if whole_game else (data.noise.shape[1], "N")
    if size > limit:
        raise InputError(
            f"this game is too large for the modelled routes: {measure} is {size:,}, and the limit is "
            f"{limit:,.0f}. Use the closed form, or raise the limit with the environment variable {SIZE_VARIABLE}."
        )
