"""From the solvers' multipliers to the prices that users read."""

from typing import Any

import numpy as np

from qvimodels.closed_form.data import Multipliers, binding_parts, bits_per_nat
from qvimodels.closed_form.linearisation import Replies
from qvimodels.coordinator.results import Equilibrium, Point
from qvimodels.game.constraints.base import InterferenceCap, MinRate, SpectralMask
from qvimodels.game.game import Game


def constraint_prices(game: Game, point: Point) -> list[Any]:
    if not game.constraints:
        return []
    found, bits = point.multipliers, bits_per_nat(game)
    if found is None:
        found = Multipliers(point.prices, *Replies(game._data, point.power, point.prices).multipliers(), {})
    prices: list[Any] = []
    for place, (constraint, part) in enumerate(zip(game.constraints, binding_parts(game), strict=True)):
        if isinstance(constraint, MinRate):
            prices.append(np.where(part, found.min_rate, 0.0))
        elif isinstance(constraint, SpectralMask):
            prices.append(np.where(part, found.mask * bits, 0.0))
        elif isinstance(constraint, InterferenceCap):
            per_watt = point.prices[part] * bits / constraint.limit
            prices.append(per_watt if constraint.per_subchannel else float(per_watt[0]))
        else:
            prices.append(_custom_prices(game, place, found))
    return prices


def _custom_prices(game: Game, place: int, found: Multipliers) -> dict[int, list[Any]]:
    from qvimodels.game.rules import link_rules

    prices: dict[int, list[Any]] = {}
    for k, values in found.custom.items():
        rules = link_rules(game, k)
        for rule, value in zip(rules.rules if rules else (), values, strict=False):
            if rule.place == place:
                prices.setdefault(k, []).append(value * bits_per_nat(game))
    return prices


def describe_caps(result: Equilibrium) -> list[str]:
    lines, game = [], result.game
    load = game._data.cap_load(result.power)
    for place, (constraint, rows) in enumerate(zip(game.constraints, binding_parts(game), strict=True)):
        if isinstance(constraint, InterferenceCap):
            most = "up to " if constraint.per_subchannel else ""
            price = np.max(result.prices[place])
            lines.append(f"Cap {place}: {most}{load[rows].max():.1%} used, at {most}{price:.5g} bit/s per watt.")
    return lines
