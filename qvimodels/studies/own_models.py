"""Studies of a utility, a rule or a rate model of the user's own: checking them early, and knowing them again.

Python code cannot be compared with what ran yesterday, since it may read globals and closures. But a game sees it only
through the CVXPY expressions that it returns, and those can be compared.
"""

import hashlib
from typing import Any

from qvimodels.coordinator.formula_route import require_some_route
from qvimodels.files.stored.part_arrays import is_python_code
from qvimodels.files.stored.part_types import WRITTEN_AS_TEXT
from qvimodels.game.game import Game
from qvimodels.game.parts.base import Part


def has_written_utility(settings: dict[str, Any]) -> bool:
    """Whether some objective among these arguments of `Game` has no built-in form."""
    return any(not isinstance(each, str) and each.terms() is None for each in settings["objective"])


def checked_model(game: Game) -> str | None:
    """A digest of what the game's Python code states, or None if its settings say it all.

    Raises
    ------
    InputError
        If a formula or a function cannot be written for some link, as when an array has the wrong shape. Also
        if no route can solve the game.
    """
    has_code = _has_python_code(game)
    if not game.has_custom and not has_code:
        return None
    from qvimodels.studies.model_statement import describe_model

    description = describe_model(game)
    if game.has_custom:
        require_some_route(game)
    return hashlib.sha256(description.encode()).hexdigest() if has_code else None


def _has_python_code(game: Game) -> bool:
    if game.rate_formula is not None and callable(game.rate_formula.formula):
        return True
    if any(map(is_python_code, (*game.objectives, *game.constraints))):
        return True
    # A savable class without a closed form is also known only by what its methods return.
    modelled: list[Part] = [each for each in game.objectives if each.terms() is None]
    modelled += [each for place, each in enumerate(game.constraints) if place not in game.stated]
    return any(type(part) not in WRITTEN_AS_TEXT for part in modelled)
