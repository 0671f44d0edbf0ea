"""The copy that a game keeps of a user's objective or constraint, so that a later change cannot reach it."""

import copy
import sys
from collections.abc import Callable
from contextlib import suppress
from numbers import Number
from types import CellType, FunctionType, MemberDescriptorType, MethodType
from typing import Any

import numpy as np

from qvimodels.common.validation import frozen
from qvimodels.game.parts.base import IMMUTABLE, SOURCE, AnyPart, Part, Source


def copy_for_game(part: AnyPart, methods: Callable[[AnyPart], dict[str, Any]]) -> AnyPart:
    """What a game holds for ``part``: itself if it cannot change, or else a read-only copy.

    The copy's ``methods`` run on a second, private copy. So they may store things on ``self``, and a list that is
    changed through the game does not reach them.
    """
    if type(part) in IMMUTABLE:
        return part
    source = vars(part).get(SOURCE)
    snapshot: Any = source.snapshot if source else _Copier().part(part)
    shown = _Copier(read_only=True).part(snapshot)
    vars(shown).update(methods(_Copier().part(snapshot)))
    vars(shown)["entry"] = lambda: as_given(shown).entry()
    vars(shown)["record"] = lambda: as_given(shown).record()
    vars(shown)[SOURCE] = source or Source(part, snapshot, lambda: as_given(snapshot))
    return shown


def as_given(part: Part) -> Part:
    """A new, changeable copy; of a game's copy, with the values that the game was built from."""
    if SOURCE in vars(part):
        part = vars(part)[SOURCE].snapshot
    return _Copier().part(part)


def attributes(value: Any) -> dict[str, Any]:
    """What an object holds, in its dictionary and in its slots."""
    found = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        if "__slots__" not in vars(kind):
            continue
        for name, slot in vars(kind).items():
            if isinstance(slot, MemberDescriptorType) and hasattr(value, name):
                found[name] = getattr(value, name)
    return found


class _Copier:
    """A deep copy that shares what holds no data or cannot be copied: functions, CVXPY variables, locks, files."""

    def __init__(self, *, read_only: bool = False) -> None:
        self._read_only = read_only
        self._copies: dict[int, Any] = {}  # by the id of the original, as `copy.deepcopy` has them

    def part(self, part: AnyPart) -> AnyPart:
        """Numbers that are set on its class become its own, since they can change too."""
        made = self._fill(object.__new__(type(part)), part)
        of_class = {name: value for kind in reversed(type(part).__mro__) for name, value in vars(kind).items()}
        for name, value in of_class.items():
            is_the_users = not name.startswith("__") and name not in vars(Part)
            if is_the_users and isinstance(value, Number | np.ndarray):
                vars(made).setdefault(name, self._value(value))
        return made

    def _fill(self, made: Any, source: Any) -> Any:
        self._copies[id(source)] = made
        for name, value in attributes(source).items():
            if name in getattr(source, "__dict__", ()):
                vars(made)[name] = self._value(value)
            else:
                object.__setattr__(made, name, self._value(value))
        return made

    def _value(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self._copies[id(value)] = self._new(value)
        return self._copies[id(value)]

    def _new(self, value: Any) -> Any:
        if isinstance(value, Part):
            return value if type(value) in IMMUTABLE or SOURCE in vars(value) else self.part(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            if value.flags.owndata and not value.flags.writeable:
                return value
            return frozen(value.view()) if self._read_only else value.copy()
        if isinstance(value, MethodType):
            return MethodType(value.__func__, self._referent(value.__self__))
        if isinstance(value, FunctionType):
            return self._function(value)
        if type(value) is tuple:
            return tuple(map(self._value, value))
        if type(value) is list:
            entries: list[Any] = []
            self._copies[id(value)] = entries  # Noted before it is filled, since it may hold itself.
            entries.extend(map(self._value, value))
            return entries
        if type(value) is dict:
            table: dict[Any, Any] = {}
            self._copies[id(value)] = table
            table.update((key, self._value(each)) for key, each in value.items())
            return table
        if type(value) is object:  # A sentinel is known by its identity.
            return value
        return self._other(value)

    def _referent(self, value: Any) -> Any:
        """What a copied method or closure refers to in place of ``value``: a part's copy, or else the same object."""
        return self._value(value) if isinstance(value, Part) else value

    def _function(self, function: FunctionType) -> FunctionType:
        """A closure over ``self`` is made again, over the copy."""
        cells = list(function.__closure__ or ())
        places = [place for place, cell in enumerate(cells) if self._holds_copied_part(cell)]
        if not places:
            return function
        for place in places:
            cells[place] = CellType(self._referent(cells[place].cell_contents))
        made = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, tuple(cells))
        made.__kwdefaults__ = function.__kwdefaults__
        return made

    def _holds_copied_part(self, cell: CellType) -> bool:
        with suppress(ValueError):  # The cell is empty.
            return isinstance(cell.cell_contents, Part) and id(cell.cell_contents) in self._copies
        return False

    def _other(self, value: Any) -> Any:
        cvxpy = sys.modules.get("cvxpy")
        if cvxpy and isinstance(value, cvxpy.Expression | cvxpy.Constraint):
            for variable in value.variables():  # A copy would be another variable, unknown to whatever shares it.
                self._copies.setdefault(id(variable), variable)
        with suppress(Exception):
            copies = dict(self._copies)  # A failure must leave no half-made copy behind.
            made = copy.deepcopy(value, copies)
            self._copies.update(copies)
            return made
        with suppress(Exception):  # Something in it cannot be copied, but the rest may be.
            made = copy.copy(value)
            if made is not value:
                return self._fill(made, value)
        return value
