"""Which methods of a subclass still agree with the model that it overrides."""

from collections.abc import Iterable
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.game.parts.base import Part


class Shortcut:
    """Whether a method such as ``state`` still stands for the ``model``, the methods that say the same in CVXPY.

    For example, a subclass of `MinRate` that overrides ``rules`` inherits a ``state`` that no longer describes it.
    A level, below, is the object itself or one of its classes.

    Attributes
    ----------
    outdated
        It is defined higher in the class hierarchy than the model, or beside it, so it does not count.
    alone
        No model was written for it: it overrides an earlier shortcut, or there is no model.
    earlier
        The highest definition that it overrides without a new model, bound to the part; or None.
    """

    def __init__(self, part: Part, name: str, model: Iterable[str]) -> None:
        self._part = part
        self._name = name
        self._model = tuple(model)
        self.outdated = False
        self.alone = False
        self.earlier: Any = None
        # The object, then its classes; but not `Objective` and `Constraint`, whose methods are only defaults.
        levels = [part, *(kind for kind in type(part).__mro__ if Part not in kind.__bases__)]
        authors = _defining(levels, name)
        if not authors:
            return
        author = authors[0]
        self._author = author
        known = levels[_place(levels, author) :]
        # A class with a model knows only its own bases. A mixin without one speaks of whatever it is mixed into.
        if author is not part and self._writers(author.__mro__):
            known = [kind for kind in known if kind in author.__mro__]
        self.outdated = any(_place(known, writer) is None for writer in self._writers(levels))
        self._read_overrides(known)

    def _writers(self, levels: Iterable[Any]) -> list[Any]:
        """Where each method of the model comes from."""
        written = [level for level in levels if Part not in getattr(level, "__bases__", ())]
        return [level for name in self._model for level in _defining(written, name)[:1]]

    def _read_overrides(self, known: list[Any]) -> None:
        """Set ``alone`` and ``earlier``, from the levels that the shortcut's author knows."""
        places = [_place(known, writer) or 0 for writer in self._writers(known)]
        since_model = known[: min(places) + 1] if places else known
        overridden = _defining(since_model, self._name)[1:]
        self.alone = bool(overridden) or not places
        if overridden:
            found = vars(overridden[-1])[self._name]
            self.earlier = found.__get__(self._part, type(self._part)) if hasattr(found, "__get__") else found

    def require_model(self) -> None:
        """Refuse a part whose model builds on a class that has said what it means only in the shortcut."""
        if self.outdated and self.alone:
            model = " or ".join(self._model)
            raise InputError(
                f"{type(self._part).__name__} overrides {model}, but inherits from {self._author.__name__} a "
                f"{self._name} that has no CVXPY form. Write {model} in {self._author.__name__} too."
            )


def _defining(levels: Iterable[Any], name: str) -> list[Any]:
    return [level for level in levels if name in vars(level)]


def _place(levels: list[Any], level: Any) -> int | None:
    return next((place for place, each in enumerate(levels) if each is level), None)
