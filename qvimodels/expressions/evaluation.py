"""Judging an allocation by what each objective and constraint says of itself, without any closed form.

Throughout, ``power`` is the (links, subchannels) allocation in watts. ``own`` and ``best`` are (subchannels,)
allocations that link ``k`` might send in place of its row.
"""

from collections.abc import Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.expressions.link_rules import link_rules, stated_link_rules
from qvimodels.expressions.rule import Rule
from qvimodels.expressions.shared_rules import shared_rules, stated_shared_rules
from qvimodels.expressions.trees import Leaves, value_of
from qvimodels.expressions.utility_values import UtilityParts, constant_terms, general_utility_parts, plain_utility
from qvimodels.game import measures
from qvimodels.game.game import Game
from qvimodels.game.links import Measurement, links_of

TINY = 1e-300  # stands for a divisor of 0


def with_row_replaced(power: Array, k: int, own: Array) -> Array:
    """A copy of ``power`` in which link ``k`` sends ``own``, with any negative entry raised to 0."""
    changed = power.copy()
    changed[k] = np.maximum(own, 0.0)
    return changed


def utility_parts(game: Game, k: int, power: Array, own: Array, total: float = 0.0) -> UtilityParts:
    """Link ``k``'s utility as a numerator and a denominator, without the terms that it cannot change.

    ``total`` is that of the allocations that ``own`` is compared with, in watts. See `general_utility_parts`.
    """
    sent = np.maximum(own, 0.0)
    measured = links_of(game).measure(k, power)
    rate = links_of(game).bits * links_of(game)[k].rate(sent, measured.floor)
    consumed = sent.sum() / game.amplifier_efficiency[k] + game.circuit_power[k]
    value = game.objectives[k].value(rate, sent, consumed)
    if value is None:
        rules = link_rules(game, k)
        assert rules is not None
        return general_utility_parts(rules, sent, measured, total)
    if game.is_energy[k]:
        return UtilityParts(float(value * consumed), float(consumed))
    return UtilityParts(float(value), 1.0)


def utility(game: Game, k: int, power: Array, own: Array) -> float:
    """Link ``k``'s whole utility, in its objective's units. `Game.utility` finds this function by its name."""
    rules = link_rules(game, k)
    measured = links_of(game).measure(k, power)
    if rules and rules.objective and not rules.objective.has_auxiliaries:
        return plain_utility(rules, rules.objective.written_numerator, np.maximum(own, 0.0), measured)
    constant = constant_terms(rules, measured) if rules else 0.0
    return utility_parts(game, k, power, own).ratio + constant


def utility_lost(game: Game, k: int, power: Array, own: Array, best: Array, watt_price: Array | None = None) -> float:
    """The `measures.utility_lost` of link ``k``. With a ``watt_price``, in nats for each watt, the payment counts."""
    links = links_of(game)
    if measures.both_silent(own, best, links.negligible_power(k)):
        return 0.0
    total = max(own.sum(), best.sum())
    known: dict[bytes, UtilityParts] = {}  # Each can take a CVXPY solve.

    def parts_at(sent: Array) -> UtilityParts:
        key = sent.tobytes()
        if key not in known:
            known[key] = utility_parts(game, k, power, sent, total)
        return known[key]

    price = None
    if watt_price is not None:  # A payment comes off the numerator.
        price = watt_price * links.bits / (parts_at(best).denominator or 1.0)
    return measures.utility_lost(lambda sent: parts_at(sent).ratio, own, best, price)


def excesses(game: Game, k: int, power: Array, own: Array, best: Array | None = None) -> dict[str, float]:
    """How far ``own`` goes beyond each limit that link ``k`` has, by the limit's name. Negative is slack.

    Each is a share:

    - the budget, and a constraint with a closed form: of its limit, or of the link's total power if that limit is 0;
    - a best-effort minimum, if ``best`` is given: of as much of the minimum as that best response reaches;
    - a general rule: of its size for a check, which `rule_violations` defines.
    """
    link = links_of(game)[k]
    measured = links_of(game).measure(k, power)
    changed = with_row_replaced(power, k, own)
    sent = changed[k]
    worst = {"budget": sent.sum() / link.budget - 1}

    def note(rule: Rule, excess: Array) -> None:
        name = game.constraints[rule.place].label if rule.from_constraint else "utility's own constraint"
        worst[name] = max(worst.get(name, -np.inf), excess.max())

    for rule, excess in _stated_excesses(game, k, changed, measured):
        note(rule, excess)
    if link.best_effort and best is not None:
        reachable = min(link.rate(best, measured.floor), link.min_rate)
        worst["best-effort minimum"] = 1 - link.rate(sent, measured.floor) / max(reachable, TINY)
    for rule, excess in _general_excesses(game, k, changed, measured):
        note(rule, excess)
    return {name: float(excess) for name, excess in worst.items()}


def violation(game: Game, power: Array) -> float:
    """The worst of all links' `excesses`, or 0 if ``power`` is feasible."""
    worst_by_link = [max(excesses(game, k, power, own).values()) for k, own in enumerate(power)]
    return max(0.0, *worst_by_link)


def _stated_excesses(game: Game, k: int, power: Array, measured: Measurement) -> Iterator[tuple[Rule, Array]]:
    if not game.stated:
        return
    own_rules = stated_link_rules(game, k)
    own_values = own_rules.values(power[k], measured)
    for rule in own_rules.rules:
        yield rule, _share_of_limit(rule, own_values, power[k].sum())
    shared = stated_shared_rules(game)
    for rule in shared.rules:
        yield rule, _share_of_limit(rule, shared.leaves(power), power[k].sum())


def _share_of_limit(rule: Rule, values: Leaves, total_power: float) -> Array:
    """``(left - right) / |limit|``, for a rule that has its limit as a constant side."""
    left = value_of(rule.left, values)
    right = value_of(rule.right, values)
    limit = np.abs(right if rule.right.is_constant() else left)
    return (left - right) / np.where(limit > 0, limit, max(total_power, TINY))


def _general_excesses(game: Game, k: int, power: Array, measured: Measurement) -> Iterator[tuple[Rule, Array]]:
    if own_rules := link_rules(game, k):
        yield from zip(own_rules.rules, own_rules.excesses_at(power[k], measured), strict=True)
    if shared := shared_rules(game):
        yield from zip(shared.rules, shared.excesses_at(power), strict=True)
