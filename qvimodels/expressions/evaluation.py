"""Judge an allocation by what each objective and constraint says of itself, without any closed form."""

from __future__ import annotations

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.expressions.link_rules import link_rules, stated_rules
from qvimodels.expressions.rules import Rule
from qvimodels.expressions.shared_rules import shared_rules, stated_shared_rules
from qvimodels.expressions.trees import value_of
from qvimodels.game import measures
from qvimodels.game.game import Game
from qvimodels.game.links import links_of


def with_own(power: Array, k: int, own: Array) -> Array:
    changed = power.copy()
    changed[k] = np.maximum(own, 0.0)
    return changed


def fraction(game: Game, k: int, power: Array, own: Array, total: float = 0.0) -> tuple[float, float]:
    """Link ``k``'s utility as a numerator and a denominator, if it sends ``own`` and the others ``power``.

    Terms that it cannot move are left out. ``total`` is that of the allocations that ``own`` is compared with.
    """
    sent, heard = np.maximum(own, 0.0), links_of(game).measure(k, power)
    rate = game.bandwidth * np.log1p(sent / heard.floor).sum() / np.log(2)
    consumed = sent.sum() / game.amplifier_efficiency[k] + game.circuit_power[k]
    if (value := game.objectives[k].value(rate, sent, consumed)) is not None:
        return (float(value * consumed), float(consumed)) if game.is_energy[k] else (float(value), 1.0)
    rules = link_rules(game, k)
    assert rules is not None
    return rules.fraction_at(sent, heard, total)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if top else 0.0


def utility(game: Game, k: int, power: Array, own: Array) -> float:
    rules = link_rules(game, k)
    offset = rules.offset_at(links_of(game).measure(k, power)) if rules else 0.0
    return _ratio(*fraction(game, k, power, own)) + offset


def utility_lost(game: Game, k: int, power: Array, own: Array, best: Array, watt_price: Array | None = None) -> float:
    """The `measures.utility_lost` of link ``k``. With a ``watt_price``, in nats for each watt, the payment counts."""
    links = links_of(game)
    if measures.both_silent(own, best, links.negligible_power(k)):
        return 0.0
    total = max(own.sum(), best.sum())
    known: dict[bytes, tuple[float, float]] = {}  # Each can take a CVXPY solve.

    def fraction_of(sent: Array) -> tuple[float, float]:
        if sent.tobytes() not in known:
            known[sent.tobytes()] = fraction(game, k, power, sent, total)
        return known[sent.tobytes()]

    price = None
    if watt_price is not None:
        _, denominator = fraction_of(best)
        price = watt_price * links.bits / (denominator or 1.0)
    return measures.utility_lost(lambda sent: _ratio(*fraction_of(sent)), own, best, price)


def apart(game: Game, k: int, own: Array, other: Array) -> float:
    return links_of(game).distance(k, own, other)


def excesses(game: Game, k: int, power: Array, own: Array, best: Array | None = None) -> dict[str, float]:
    """How far ``own`` goes beyond each limit that link ``k`` has, as a share. Negative is slack.

    A best-effort minimum counts as far as the ``best`` reply meets it.
    """
    link, heard, changed = links_of(game)[k], links_of(game).measure(k, power), with_own(power, k, own)
    sent = changed[k]
    found = {"budget": sent.sum() / link.budget - 1}

    def note(rule: Rule, excess: Array) -> None:
        name = game.constraints[rule.place].label if rule.place >= 0 else "utility's own constraint"
        found[name] = max(found.get(name, -np.inf), excess.max())

    if game.stated:
        simple, shared = stated_rules(game, k), stated_shared_rules(game)
        for rules, values in (simple, simple.values(sent, heard)), (shared, shared.leaves(changed)):
            for rule in rules.rules:  # Each has a constant side, its limit, and is judged as a share of that.
                left, right = value_of(rule.left, values), value_of(rule.right, values)
                limit = np.abs(right if rule.right.is_constant() else left)
                note(rule, (left - right) / np.where(limit > 0, limit, max(sent.sum(), 1e-300)))
    if link.best_effort and best is not None:
        nats, reached = (np.log1p(each / heard.floor).sum() for each in (sent, best))
        found["best-effort minimum"] = 1 - nats / max(min(reached, link.min_rate), 1e-300)
    if general := link_rules(game, k):
        for rule, excess in zip(general.rules, general.excesses_at(sent, heard), strict=True):
            note(rule, excess)
    if joint := shared_rules(game):
        for rule, excess in zip(joint.rules, joint.excesses_at(changed), strict=True):
            note(rule, excess)
    return {name: float(value) for name, value in found.items()}


def violation(game: Game, power: Array) -> float:
    """The worst breach of any constraint, as a share."""
    return max(0.0, *(max(excesses(game, k, power, own).values()) for k, own in enumerate(power)))
