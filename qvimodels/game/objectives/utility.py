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
    build
        Takes a link, as `Custom` does, and returns the expression. If that has variables of its own, it
        returns ``expression, [constraints]``.
    per
        Takes the link and returns the denominator.
    reply
        The best response in closed form, ``reply(game, link, power)``, which returns (N,) watts. The
        solve runs on it, and CVXPY certifies the answer.
    """

    def __init__(
        self,
        build: Callable[[Any], Any],
        per: Callable[[Any], Any] | None = None,
        reply: Callable[[Any, int, Array], Any] | None = None,
    ) -> None:
        _require_function("build", build)
        if per is not None:
            _require_function("per", per)
        if reply is not None:
            _require_function("reply", reply)
        self._build = build
        self._per = per
        self.reply = reply

    def utility(self, link: Any) -> Any:
        return self._build(link)

    def per(self, link: Any) -> Any:
        return None if self._per is None else self._per(link)

    def __str__(self) -> str:
        return "utility"


def _require_function(name: str, function: object) -> None:
    if not callable(function):
        raise InputError(f"Utility {name} is a {type(function).__name__}, but must be a function.")
