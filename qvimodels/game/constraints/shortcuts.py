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


def consistent_methods(constraint: Constraint) -> dict[str, Any]:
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
    """The mask and the minimum rate that ``state`` adds, in CVXPY."""
    limits = _limits(constraint, link.others.shape)
    if not limits.stated:
        return constraint.rules(link)
    rules = []
    mask = limits.mask[link.index]
    limited = np.flatnonzero(np.isfinite(mask))
    if len(limited):
        rules.append(link.power[limited] <= mask[limited])
    if bits := limits.required_rate[link.index]:
        rules.append(link.rate >= bits)
    return rules


def _shared_rules(constraint: Constraint, net: Any) -> Any:
    """The shared limits that ``state`` adds, in CVXPY."""
    import cvxpy as cp

    limits = _limits(constraint, net.power.shape)
    if not limits.stated:
        return constraint.shared_rules(net)
    rules = []
    for weights, limit, rows in limits.shared:
        per_subchannel = rows[-1] > rows[0]
        shares = cp.multiply(weights / limit, net.power)
        rules.append(cp.sum(shares, axis=0 if per_subchannel else None) <= 1)
    return rules
