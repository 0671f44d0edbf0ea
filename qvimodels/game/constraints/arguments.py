"""From what the caller passed as ``constraints`` to those that a game holds."""

from collections.abc import Iterable
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.constraints.shortcuts import consistent_methods
from qvimodels.game.parts.copies import copy_for_game


def checked_constraints(value: Any, links: int, subchannels: int) -> tuple[Constraint, ...]:
    if value is None:
        return ()
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    constraints = tuple(value) if is_list else (value,)
    for place, constraint in enumerate(constraints):
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"constraints[{place}] is a {type(constraint).__name__}, but must be a MinRate, SpectralMask, "
                "InterferenceCap, SharedBudget, Custom, Shared or other Constraint."
            )
    constraints = tuple(copy_for_game(constraint, consistent_methods) for constraint in constraints)
    for constraint in constraints:
        constraint.check_fits(links, subchannels)
    return constraints
