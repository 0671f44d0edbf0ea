"""Whether a constraint's ``state`` still stands for its rules, after overrides."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.limits import Limits
from qvimodels.game.parts.overrides import Shortcut

_MODEL = ("rules", "shared_rules")


def methods(constraint: Constraint) -> dict[str, Any]:
    """The methods that a game calls, all of which describe the same constraint."""
    found = {name: getattr(constraint, name) for name in (*_MODEL, "state", "price", "check_fits")}
    shortcut = Shortcut(constraint, "state", _MODEL)
    shortcut.require_model()
    if shortcut.outdated:
        found["state"] = partial(_state_nothing, constraint)
        if Shortcut(constraint, "price", _MODEL).outdated:  # It expects the multiplier of what was stated.
            found["price"] = partial(Constraint.price, constraint)
    elif shortcut.alone:
        found["rules"] = partial(_rules, constraint)
        found["shared_rules"] = partial(_shared_rules, constraint)
    return found


def _limits(constraint: Constraint, shape: tuple[int, ...]) -> Limits:
    limits = Limits(*shape)
    constraint.state(limits)
    return limits


def _state_nothing(constraint: Constraint, limits: Limits) -> None:
    """In place of an outdated ``state``. Best effort cannot be written as a rule, so it would be lost."""
    with suppress(AttributeError):  # The subclass need not hold what its parent would state.
        inherited = _limits(constraint, limits.mask.shape)
        if (inherited.min_rate > inherited.required_rate).any():
            raise InputError(
                f"{type(constraint).__name__} overrides the rules of a minimum rate with best_effort, which has no "
                "CVXPY form. Give MinRate(..., best_effort=True) and your rules as two constraints."
            )


def _rules(constraint: Constraint, link: Any) -> Any:
    limits = _limits(constraint, link.others.shape)
    if not limits.stated:
        return constraint.rules(link)
    rules = []
    mask = limits.mask[link.index]
    if len(limited := np.flatnonzero(np.isfinite(mask))):
        rules.append(link.power[limited] <= mask[limited])
    if bits := limits.required_rate[link.index]:
        rules.append(link.rate >= bits)
    return rules


def _shared_rules(constraint: Constraint, net: Any) -> Any:
    import cvxpy as cp

    limits = _limits(constraint, net.power.shape)
    if not limits.stated:
        return constraint.shared_rules(net)
    return [
        cp.sum(cp.multiply(weights / limit, net.power), axis=0 if rows[-1] > rows[0] else None) <= 1
        for weights, limit, rows in limits.shared
    ]
