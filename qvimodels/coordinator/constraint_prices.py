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
    if not game.constraints:
        return []
    found = point.multipliers
    if found is None:
        found = Multipliers(point.prices, *Linearisation(game_data(game), point.power, point.prices).multipliers(), {})
    own, shared = _of_rules(game, found) if game.has_custom else ({}, {})
    return [
        constraint.price(Duals(own.get(place, {}), shared.get(place, []), _of_limit(game, place, point.prices, found)))
        for place, constraint in enumerate(game.constraints)
    ]


def _of_limit(game: Game, place: int, prices: Array, found: Multipliers) -> Any:
    if place not in game.stated:
        return None
    (kind, value, part), bits = game.stated[place], bits_per_nat(game)
    if kind == "shared":
        return prices[part] * bits / value
    return np.where(part, found.min_rate if kind == "min_rate" else found.mask * bits, 0.0)


def _of_rules(game: Game, found: Multipliers) -> tuple[dict[int, Any], dict[int, Any]]:
    from qvimodels.expressions.link_rules import link_rules
    from qvimodels.expressions.shared_rules import shared_rules

    own, shared, bits = dict[int, Any](), dict[int, Any](), bits_per_nat(game)
    for k, values in found.own.items():
        rules = link_rules(game, k)
        for rule, value in zip(rules.rules if rules else (), values, strict=False):
            own.setdefault(rule.place, {}).setdefault(k, []).append(value * bits)
    joint = shared_rules(game)
    for rule, value in zip(joint.rules if joint else (), found.shared, strict=False):
        shared.setdefault(rule.place, []).append(value * bits)
    return own, shared


def describe_caps(game: Game, power: Array, prices: list[Any]) -> list[str]:
    lines, load = [], links_of(game).cap_load(power)
    for place, (kind, _, rows) in game.stated.items():
        if kind == "shared":
            most, name = "up to " if np.ndim(prices[place]) else "", game.constraints[place].label.capitalize()
            lines.append(
                f"{name} {place}: {most}{load[rows].max():.1%} used, "
                f"at {most}{np.max(prices[place]):.5g} bit/s per watt."
            )
    return lines
