"""From what the caller passed as ``objective`` to one `Objective` for each link."""

from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.game.objectives.base import Objective
from qvimodels.game.objectives.energy import Energy
from qvimodels.game.objectives.power import Power
from qvimodels.game.objectives.rate import Rate
from qvimodels.game.objectives.shortcuts import consistent_methods
from qvimodels.game.parts.base import IMMUTABLE
from qvimodels.game.parts.copies import copy_for_game

BY_NAME: dict[str, Objective] = {str(each): each for each in (Rate(), Energy(), Power())}


def checked_objectives(value: Any, links: int) -> tuple[Objective, ...]:
    given = np.asarray(value, dtype=object)
    check.require_shape("objective", given, (), (links,))
    found = []
    copies: dict[int, Objective] = {}  # One for each object, however many links share it.
    for index, each in enumerate(given.flat):
        if type(each) in IMMUTABLE and isinstance(each, Objective):
            found.append(each)
        elif isinstance(each, Objective):
            if id(each) not in copies:
                copies[id(each)] = copy_for_game(each, consistent_methods)
            found.append(copies[id(each)])
        elif isinstance(each, str) and each in BY_NAME:
            found.append(BY_NAME[each])
        else:
            raise _refusal(f"objective[{index}]" if given.ndim else "objective", each)
    return tuple(found if given.ndim else found * links)


def _refusal(name: str, value: Any) -> InputError:
    if callable(value):
        return InputError(f"{name} is a function or a class. Pass an instance, or wrap a function in Utility.")
    error = unknown(name, value, BY_NAME)
    if isinstance(value, str) and any(symbol in value for symbol in "(*/"):
        return InputError(f"{error} A formula goes in Utility(...), or in a file or a flag under the name utility.")
    return error
