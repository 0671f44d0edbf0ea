"""From the solvers' multipliers to the prices that users read."""

from typing import Any

import numpy as np

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.common.validation import Array
from qvimodels.coordinator.point import Point
from qvimodels.game.constraints.base import Duals
from qvimodels.game.game import Game, bits_per_nat
from qvimodels.game.links import Multipliers, links_of


def constraint_prices(game: Game, point: Point) -> list[Any]:
    """One entry for each constraint, shaped by its own ``price``. Nats become bit/s here."""
    if not game.constraints:
        return []
    multipliers = point.multipliers or _from_waterfilling(game, point)
    own = _of_link_rules(game, multipliers) if game.has_custom else {}
    shared = _of_shared_rules(game, multipliers) if game.has_custom else {}
    prices = []
    for place, constraint in enumerate(game.constraints):
        stated = _of_stated_limit(game, place, point.prices, multipliers)
        prices.append(constraint.price(Duals(own.get(place, {}), shared.get(place, []), stated)))
    return prices


def _from_waterfilling(game: Game, point: Point) -> Multipliers:
    min_rate, mask = Linearisation(game_data(game), point.power, point.prices).multipliers()
    return Multipliers(caps=point.prices, min_rate=min_rate, mask=mask, own={})


def _of_stated_limit(game: Game, place: int, cap_prices: Array, multipliers: Multipliers) -> Array | None:
    """Of a constraint that has a closed form. A mask or a minimum has a price only where it is the tightest."""
    if place not in game.stated:
        return None
    stated = game.stated[place]
    if stated.kind == "shared":
        return cap_prices[stated.part] * bits_per_nat(game) / stated.value
    if stated.kind == "min_rate":
        return np.where(stated.part, multipliers.min_rate, 0.0)
    return np.where(stated.part, multipliers.mask * bits_per_nat(game), 0.0)


def _of_link_rules(game: Game, multipliers: Multipliers) -> dict[int, dict[int, list[Array]]]:
    """By the constraint's place, and then by the link."""
    from qvimodels.expressions.link_rules import link_rules

    found: dict[int, dict[int, list[Array]]] = {}
    for k, values in multipliers.own.items():
        if rules := link_rules(game, k):
            for rule, value in zip(rules.rules, values, strict=False):
                by_link = found.setdefault(rule.place, {})
                by_link.setdefault(k, []).append(value * bits_per_nat(game))
    return found


def _of_shared_rules(game: Game, multipliers: Multipliers) -> dict[int, list[Array]]:
    """By the constraint's place."""
    from qvimodels.expressions.shared_rules import shared_rules

    found: dict[int, list[Array]] = {}
    if rules := shared_rules(game):
        for rule, value in zip(rules.rules, multipliers.shared, strict=False):
            found.setdefault(rule.place, []).append(value * bits_per_nat(game))
    return found


def describe_caps(game: Game, power: Array, prices: list[Any]) -> list[str]:
    """A sentence for each cap or shared budget: how full it is, and its price."""
    load = links_of(game).cap_load(power)
    lines = []
    for place, stated in game.stated.items():
        if stated.kind == "shared":
            name = game.constraints[place].label.capitalize()
            up_to = "up to " if np.ndim(prices[place]) else ""
            lines.append(
                f"{name} {place}: {up_to}{load[stated.part].max():.1%} used, "
                f"at {up_to}{np.max(prices[place]):.5g} bit/s per watt."
            )
    return lines
