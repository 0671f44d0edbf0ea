"""The user's own utility."""

from collections.abc import Callable
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.objectives.base import Objective


class Utility(Objective):
    """Maximise a concave CVXPY expression, or its ratio to a positive convex one.

    Parameters
    ----------
    build : takes a link, as `Custom` does, and returns the expression. If that has variables of its own, it
        returns ``expression, [constraints]``
    per : takes the link and returns the denominator
    reply : a closed form of the best response, ``reply(game, link, power)``, which returns (N,) watts. The
        solve runs on it, and CVXPY certifies the answer
    """

    def __init__(
        self,
        build: Callable[[Any], Any],
        per: Callable[[Any], Any] | None = None,
        reply: Callable[[Any, int, Array], Any] | None = None,
    ) -> None:
        for name, function in ("build", build), ("per", per), ("reply", reply):
            if not callable(function) and (function is not None or name == "build"):
                raise InputError(f"Utility {name} is a {type(function).__name__}, but must be a function.")
        self._build, self._per, self.reply = build, per, reply

    def utility(self, link: Any) -> Any:
        return self._build(link)

    def per(self, link: Any) -> Any:
        return self._per and self._per(link)

    def __str__(self) -> str:
        return "utility"
