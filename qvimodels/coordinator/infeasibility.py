"""Proofs that no allocation meets the constraints. Where none applies, nothing is claimed."""

from contextlib import suppress
from typing import Any

import numpy as np

from qvimodels.closed_form.data import RATE, GameData, game_data
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.closed_form.waterfilling import EXACT, link_rate, reply
from qvimodels.common.validation import Array
from qvimodels.coordinator.point import Point
from qvimodels.game.game import Game, bits_per_nat

_MARGIN = 1 + 1e-9  # A proof must not rest on rounding.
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


def _even_alone(data: GameData, bits: float) -> str | None:
    power, parts = np.empty(data.noise.shape[1]), []
    for k, floor in enumerate(data.noise * data.inverse):
        reply(floor, data.mask[k], data.budget[k], RATE, 0.0, 0.0, 0.0, EXACT, power)
        most = link_rate(floor, power)
        if most * _MARGIN < data.min_rate[k]:
            parts.append(f"link {k} needs {data.min_rate[k] * bits:.6g} bit/s but reaches at most {most * bits:.6g}")
    return f"Even without interference, {'; '.join(parts)}." if parts else None


def _linear_system(data: GameData) -> tuple[Any, Array, Array]:
    """The links with a minimum, and C and u."""
    bound = np.flatnonzero(data.min_rate)
    needed = np.expm1(data.min_rate[bound]) * data.inverse[bound, 0]
    matrix = needed[:, None] * data.gains[np.ix_(bound, bound)][:, :, 0] * (1 - np.eye(len(bound)))
    return bound, matrix, needed * data.noise[bound, 0]


def least_powers(data: GameData) -> Array | None:
    """On one subchannel, the powers at which every link just meets its minimum, if there are any."""
    if data.noise.shape[1] > 1 or not data.min_rate.all():
        return None
    _, matrix, alone = _linear_system(data)
    with suppress(np.linalg.LinAlgError):
        least = np.linalg.solve(np.eye(len(alone)) - matrix, alone)
        if (least > 0).all():
            return np.minimum(least[:, None], np.minimum(data.budget[:, None], data.mask))
    return None


def _perron_frobenius(data: GameData) -> str | None:
    """On one subchannel, minimum rates are linear: ``p >= C p + u``, whose least solution is known."""
    if data.noise.shape[1] > 1:
        return None
    bound, matrix, alone = _linear_system(data)
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    if radius > _MARGIN:
        return f"No powers meet the minimum rates: the Perron-Frobenius spectral radius is {radius:.4g}, above 1."
    # A slightly smaller matrix has a smaller solution, and has one even where the radius is exactly 1.
    least = np.zeros_like(data.noise)
    least[bound, 0] = np.linalg.solve(np.eye(len(bound)) - matrix / _MARGIN**2, alone)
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
    """Weak duality, with the links deaf to each other: at any prices, the rates that the links reach, less
    the cost of the load beyond the caps, bound the sum rate of every feasible allocation."""
    if not data.cap_rows:
        return None
    replies = Linearisation(data, np.zeros(data.noise.shape))
    beyond = data.cap_load(replies.power) - _MARGIN
    if np.log1p(replies.power / replies.floors).sum() - replies.prices @ beyond < data.min_rate.sum() / _MARGIN:
        return (
            "Even without interference between the links, their minimum rates cannot be met within the "
            f"interference caps: meeting them takes {1 + beyond.max():.4g} times a limit."
        )
    return None


def _custom_rules(game: Game) -> str | None:
    from qvimodels.convex.replies import best_reply
    from qvimodels.convex.situation import situation_of
    from qvimodels.game.link_rules import link_rules

    # Convexity lets a rule ask only for more rate, so silence is the best case, unless it reads the others.
    for k in range(game.links):
        rules = link_rules(game, k)
        at = situation_of(game, k, np.zeros(game.noise.shape))
        if (
            rules
            and rules.rules
            and not rules.coupled
            and best_reply(at._replace(link=at.link.eager(), shared=None)) is None
        ):
            return f"Even without interference, CVXPY proves that no allocation of link {k} meets its constraints."
    return None
