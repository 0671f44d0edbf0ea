"""Which of an objective's ``terms``, ``value`` and ``reply`` still stand for its utility, after overrides."""

import math
from functools import partial
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.objectives.base import Objective, Terms
from qvimodels.game.parts.overrides import Shortcut

_MODEL = ("utility", "per")
_PROBES = 3  # allocations at which an overridden `value` is compared with the one that it replaces
_AGREEMENT = 1e-9  # leaves room for the same formula in another order


def consistent_methods(objective: Objective) -> dict[str, Any]:
    """The methods that a game calls, all of which describe the same objective."""
    found = {name: getattr(objective, name) for name in (*_MODEL, "terms", "value", "reply", "check_fits")}

    terms_shortcut = Shortcut(objective, "terms", _MODEL)
    terms_shortcut.require_model()
    if terms_shortcut.outdated:
        found["terms"] = partial(Objective.terms, objective)
    terms = found["terms"]()
    if terms and terms_shortcut.alone:
        found["utility"] = partial(_utility, terms)
        found["per"] = partial(_per, terms)

    model = (*_MODEL, "terms") if terms else _MODEL
    if Shortcut(objective, "reply", model).outdated:
        found["reply"] = None

    value_shortcut = Shortcut(objective, "value", model)
    has_own_value = getattr(objective.value, "__func__", None) is not Objective.value
    if value_shortcut.outdated or (terms and not has_own_value):
        found["value"] = partial(_value, terms)
    elif value_shortcut.earlier:
        found["check_fits"] = partial(_check_value, objective, value_shortcut.earlier)
    return found


def _utility(terms: Terms, link: Any) -> Any:
    if terms.form == "power":
        return -link.power.sum()
    return link.rate - np.broadcast_to(terms.price, link.power.shape) @ link.power


def _per(terms: Terms, link: Any) -> Any:
    return link.consumed_power if terms.form == "energy" else None


def _value(terms: Terms | None, rate: float, power: Array, consumed: float) -> float | None:
    return None if terms is None else float(terms.value(rate, power, consumed))


def _check_value(objective: Objective, earlier: Any, game: Any, link: int) -> None:
    """Nothing can be solved from ``value``. So one that is overridden alone must agree with the one it replaces."""
    objective.check_fits(game, link)
    for shares in np.random.default_rng(0).uniform(0.1, 1.0, (_PROBES, game.subchannels)):
        power = shares * game.budget[link] / game.subchannels
        rate = game.bandwidth * shares.sum()
        consumed = power.sum() / game.amplifier_efficiency[link] + game.circuit_power[link]
        ours = objective.value(rate, power, consumed)
        inherited = earlier(rate, power, consumed)
        if ours is not None and inherited is not None and not math.isclose(ours, inherited, rel_tol=_AGREEMENT):
            raise InputError(
                f"{type(objective).__name__} overrides value alone, and it differs from the inherited utility, which "
                "is what the link would maximise. Override utility too."
            )
