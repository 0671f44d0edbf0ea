"""Proofs that no allocation meets the constraints. Where none applies, nothing is claimed.

A solver only proposes multipliers or powers. The proof is an inequality that is then checked, with a margin.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from qvimodels.closed_form.data import RATE, GameData, game_data
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.closed_form.waterfilling.water_level import EXACT, waterfilling_best_response
from qvimodels.common.validation import Array
from qvimodels.coordinator.point import Point
from qvimodels.game.game import Game, bits_per_nat

# Each side of a proof is a sum of terms of one sign, whose rounding is a thousandth of this margin or less.
_MARGIN = 1 + 1e-9
_SLOPE_ROUNDING = 1e-15  # of each of the two terms of a slope, which take four operations
_MOST_NAMED = 10


def prove_infeasible(game: Game) -> str | None:
    """Why the game's constraints cannot all be met, or None if no proof is found."""
    proof = None
    data = game_data(game)
    data = data._replace(min_rate=data.required_rate, form=np.full(game.links, RATE), price=0 * data.price)
    if data.min_rate.any():
        proof = _even_alone(data, bits_per_nat(game)) or _perron_frobenius(data) or _under_the_caps(data)
    return proof or (_custom_rules(game) if game.has_custom else None)


def shortfalls(game: Game, point: Point) -> str:
    """Which links miss their minimum rates at ``point``, and by how much."""
    wanted, bits = game_data(game).required_rate, bits_per_nat(game)
    short = np.flatnonzero(point.nats < wanted * (1 - point.certificate.tol))
    parts = [
        f"link {k} falls short of its minimum rate by {(wanted[k] - point.nats[k]) * bits:.4g} bit/s "
        f"({1 - point.nats[k] / wanted[k]:.1%})"
        for k in short[:_MOST_NAMED]
    ]
    parts += [f"{len(short) - _MOST_NAMED} more links fall short"] * (len(short) > _MOST_NAMED)
    return f"At the best point found, {'; '.join(parts)}." if parts else ""


def _most_rate(floor: Array, top: Array, price: Array | float, guess: Array) -> tuple[float, float]:
    """A rate and a cost, whose difference no ``rate - price @ power`` exceeds for powers up to ``top``.

    That is concave, so it lies below its tangent at ``guess``, however few digits the guess has.
    """
    power = np.minimum(guess, top)
    gain = 1 / (floor + power)
    slope = gain - price
    doubt = _SLOPE_ROUNDING * (gain + price)
    rise = np.maximum(slope + doubt, 0.0) * (top - power) + np.maximum(doubt - slope, 0.0) * power
    return float((np.log1p(power / floor) + rise).sum()), float((price * power).sum())


def _even_alone(data: GameData, bits: float) -> str | None:
    power, parts = np.empty(data.noise.shape[1]), []
    for k, floor in enumerate(data.noise * data.inverse):
        top = np.minimum(data.mask[k], data.budget[k])
        price = 1 / waterfilling_best_response(floor, data.mask[k], data.budget[k], RATE, 0.0, 0.0, 0.0, EXACT, power)
        rate, cost = _most_rate(floor, top, price, power)
        most = min(rate + max(price * data.budget[k] - cost, 0.0), np.log1p(top / floor).sum())
        if most * _MARGIN < data.min_rate[k]:
            parts.append(f"link {k} needs {data.min_rate[k] * bits:.6g} bit/s but reaches at most {most * bits:.6g}")
    return f"Even without interference, {'; '.join(parts)}." if parts else None


def _linear_system(data: GameData) -> tuple[Any, Array, Array]:
    """The links with a minimum, and C and u."""
    bound = np.flatnonzero(data.min_rate)
    needed = np.expm1(data.min_rate[bound]) * data.inverse[bound, 0]
    matrix = needed[:, None] * data.gains[np.ix_(bound, bound)][:, :, 0] * (1 - np.eye(len(bound)))
    return bound, matrix, needed * data.noise[bound, 0]


def _fixed_point(matrix: Array, alone: Array) -> Array:
    """The p with ``p = C p + u``, or NaN. Each entry keeps its own digits, though they span many decades."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        system = np.eye(len(alone)) - matrix * alone / alone[:, None]
        rise = np.linalg.solve(system, np.ones(len(alone)))
        return alone * (rise + np.linalg.solve(system, 1 - system @ rise))
    return np.full(len(alone), np.nan)


def least_powers(data: GameData) -> Array | None:
    """On one subchannel, the powers at which every link just meets its minimum, if there are any."""
    if data.noise.shape[1] > 1 or not data.min_rate.all():
        return None
    least = _fixed_point(*_linear_system(data)[1:])
    return np.minimum(least[:, None], np.minimum(data.budget[:, None], data.mask)) if (least > 0).all() else None


def _perron_frobenius(data: GameData) -> str | None:
    """On one subchannel, minimum rates are linear: ``p >= C p + u``.

    No p does that if ``C v >= v`` for some ``v >= 0`` other than 0, and every p that does is above any y with
    ``y <= C y + u``. The fixed point of a slightly smaller system is such a y, or its negative part such a v.
    """
    if data.noise.shape[1] > 1:
        return None
    bound, matrix, alone = _linear_system(data)
    point = _fixed_point(matrix / _MARGIN**2, alone / _MARGIN**2)
    if not np.isfinite(point).all():
        return None
    growing = np.maximum(-point, 0.0)
    if growing.any() and (matrix @ growing >= growing * _MARGIN).all():
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        return f"No powers meet the minimum rates: the Perron-Frobenius spectral radius is {radius:.4g}, above 1."
    if growing.any() or (matrix @ point + alone < point * _MARGIN).any():
        return None
    least = np.zeros_like(data.noise)
    least[bound, 0] = point
    most = np.minimum(data.budget, data.mask[:, 0])
    for k in np.flatnonzero(least[:, 0] > most * _MARGIN):
        return (
            f"By the Perron-Frobenius test, the minimum rates need at least {least[k, 0]:.6g} W from link {k}, "
            f"which may send {most[k]:.6g} W."
        )
    if (load := data.cap_load(least).max(initial=0.0)) > _MARGIN:
        return f"By the Perron-Frobenius test, the minimum rates need at least {load:.4g} times an interference cap."
    return None


def _under_the_caps(data: GameData) -> str | None:
    """Weak duality, with the links deaf to each other: at any prices, the least that the links must pay for
    their minimum rates cannot exceed the worth of the caps."""
    if not data.cap_rows:
        return None
    # A minimum that takes a link's whole budget has no finite multiplier, but a slightly lower one has.
    replies = Linearisation(data._replace(min_rate=data.min_rate / _MARGIN**2), np.zeros(data.noise.shape))
    watt_price = data.watt_price(replies.prices)
    top = np.minimum(data.mask, data.budget[:, None])
    bill = 0.0
    for k in np.flatnonzero(replies.state["weight"] > 0):
        theta = replies.state["theta"][k]
        weight = replies.state["weight"][k]
        rate, cost = _most_rate(replies.floors[k], top[k], theta + weight * watt_price[k], replies.power[k])
        bill += max((data.min_rate[k] + cost) / _MARGIN - rate - theta * data.budget[k], 0.0) / weight
    if bill > replies.prices.sum() * _MARGIN:
        return (
            "Even without interference between the links, their minimum rates cannot be met within the "
            f"interference caps: meeting them takes {data.cap_load(replies.power).max():.4g} times a limit."
        )
    return None


def _custom_rules(game: Game) -> str | None:
    from qvimodels.convex.feasibility import is_infeasible
    from qvimodels.convex.situation import situation_of
    from qvimodels.expressions.link_rules import link_rules

    # Convexity lets a rule ask only for more rate, so silence is the best case, unless it reads the others.
    for k in range(game.links):
        rules = link_rules(game, k)
        if not (rules and rules.rules) or rules.coupled:
            continue
        if is_infeasible(situation_of(game, k, np.zeros(game.noise.shape))):
            return f"Even without interference, CVXPY proves that no allocation of link {k} meets its constraints."
    return None
