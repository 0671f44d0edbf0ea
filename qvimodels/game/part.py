"""What objectives and constraints have in common: a name, a way to be saved, and the copy that a game keeps."""

import copy
import inspect
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from numbers import Number
from types import CellType, FunctionType, MemberDescriptorType, MethodType
from typing import Any, ClassVar, NamedTuple, SupportsIndex, TypeVar

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import frozen

AnyPart = TypeVar("AnyPart", bound="Part")
IMMUTABLE: set[type] = set()


def immutable(kind: type[AnyPart]) -> type[AnyPart]:
    """Mark a built-in class whose instances games can share. The mark is not inherited."""
    IMMUTABLE.add(kind)
    return kind


class Part:
    """Set ``kind`` to make a class savable. It is saved as the arguments of its constructor, which it must keep
    unchanged as attributes of the same names, and is opened again wherever the class has been imported.

    Attributes
    ----------
    kind : its type in files
    units : for the arguments that may be typed with a unit, ``"power"`` or ``"rate"``
    since : the oldest version of the file formats that holds it
    """

    kind: ClassVar[str | None] = None
    units: ClassVar[dict[str, str]] = {}
    since: ClassVar[int] = 2

    @classmethod
    def kinds(cls) -> dict[str, Any]:
        """The savable classes below this one, by their ``kind``. A subclass cannot take its parent's."""
        own: dict[str, Any] = {str(cls.kind): cls} if vars(cls).get("kind") else {}
        found = dict(own)
        for each in cls.__subclasses__():
            found |= each.kinds()
        return found | own

    @classmethod
    def fields(cls) -> dict[str, bool]:
        """The named arguments of the constructor, and whether each is required."""
        return {
            name: each.default is each.empty
            for name, each in inspect.signature(cls).parameters.items()
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        }

    def entry(self) -> dict[str, Any] | None:
        """As plain data, or None if it cannot be saved."""
        if not vars(type(self)).get("kind") or not all(hasattr(self, name) for name in self.fields()):
            return None
        return {"type": self.kind} | {name: getattr(self, name) for name in self.fields()}

    def format_needed(self) -> int:
        return self.since

    def record(self) -> dict[str, Any]:
        """What a saved result says of it."""
        return self.entry() or {"type": vars(type(self)).get("kind") or type(self).__name__.lower()}

    def __setattr__(self, name: str, value: object) -> None:
        _require_changeable(self, name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        _require_changeable(self, name)
        super().__delattr__(name)

    def __eq__(self, other: object) -> bool:
        """A game's copy equals the object that it was made from."""
        return original(self) is original(other) if isinstance(other, Part) else NotImplemented

    def __hash__(self) -> int:
        return object.__hash__(original(self))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Copied or pickled, a game's copy is an ordinary object again."""
        if _SOURCE in vars(self):
            return as_given(self).__reduce_ex__(protocol)
        return super().__reduce_ex__(protocol)


def _require_changeable(part: Part, name: str) -> None:
    if _SOURCE in vars(part) or type(part) in IMMUTABLE:
        raise AttributeError(
            f"{name} of this {type(part).__name__} cannot change, since a Game is immutable. Make another "
            f"{type(part).__name__}, and pass it to game.replace(...)."
        )


class _Source(NamedTuple):
    original: Part  # the caller's object, of which only the identity counts
    snapshot: Part  # what it was when the game was built


_SOURCE = "_game_source"


def kept(part: AnyPart, methods: Callable[[AnyPart], dict[str, Any]]) -> AnyPart:
    """What a game holds for ``part``: itself if it cannot change, or else a read-only copy.

    The copy's ``methods`` run on a second, private copy. So they may store things on ``self``, and a list that is
    changed through the game does not reach them.
    """
    if type(part) in IMMUTABLE:
        return part
    source = vars(part).get(_SOURCE) or _Source(part, _Copier().part(part))
    snapshot: Any = source.snapshot
    shown = _Copier(read_only=True).part(snapshot)
    vars(shown).update(methods(_Copier().part(snapshot)))
    vars(shown)["entry"] = lambda: as_given(shown).entry()
    vars(shown)["record"] = lambda: as_given(shown).record()
    vars(shown)[_SOURCE] = source
    return shown


def original(part: Part) -> Part:
    """The object that a game's copy was made from. Any other part is its own original."""
    return vars(part)[_SOURCE].original if _SOURCE in vars(part) else part


def as_given(part: Part) -> Part:
    """A new, changeable copy; of a game's copy, with the values that the game was built from."""
    return _Copier().part(vars(part)[_SOURCE].snapshot if _SOURCE in vars(part) else part)


def attributes(value: Any) -> dict[str, Any]:
    """What an object holds, in its dictionary and in its slots."""
    found = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        for name, slot in vars(kind).items():
            if "__slots__" in vars(kind) and isinstance(slot, MemberDescriptorType) and hasattr(value, name):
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
            if not name.startswith("__") and name not in vars(Part) and isinstance(value, Number | np.ndarray):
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
            return value if type(value) in IMMUTABLE or _SOURCE in vars(value) else self.part(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            if value.flags.owndata and not value.flags.writeable:
                return value
            return frozen(value.view()) if self._read_only else value.copy()
        if isinstance(value, MethodType):
            return MethodType(value.__func__, self._owner(value.__self__))
        if isinstance(value, FunctionType):
            return self._function(value)
        if type(value) is tuple:
            return tuple(map(self._value, value))
        if type(value) is list:
            entries = self._copies[id(value)] = []  # Noted first, since it may hold itself.
            entries.extend(map(self._value, value))
            return entries
        if type(value) is dict:
            table = self._copies[id(value)] = {}
            table.update((key, self._value(each)) for key, each in value.items())
            return table
        return value if type(value) is object else self._other(value)

    def _owner(self, value: Any) -> Any:
        """The copy of a part that a method or a closure refers to. Anything else is left to it."""
        return self._value(value) if isinstance(value, Part) else value

    def _function(self, function: FunctionType) -> FunctionType:
        """A closure over ``self`` is made again, over the copy."""
        cells = list(function.__closure__ or ())
        places = [place for place, cell in enumerate(cells) if self._holds_copied_part(cell)]
        if not places:
            return function
        for place in places:
            cells[place] = CellType(self._owner(cells[place].cell_contents))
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
            if (made := copy.copy(value)) is not value:
                return self._fill(made, value)
        return value


class Shortcut:
    """Whether a method such as ``state`` still stands for the ``model``, the methods that say the same in CVXPY.

    Attributes
    ----------
    outdated : it is defined higher in the class hierarchy than the model, or beside it, so it does not count
    alone : no model was written for it: it overrides an earlier shortcut, or there is no model
    earlier : the highest definition that it overrides without a new model, bound to the part; or None
    """

    def __init__(self, part: Part, name: str, model: Iterable[str]) -> None:
        self._part = part
        self._name = name
        self._model = tuple(model)
        self.outdated = self.alone = False
        self.earlier: Any = None
        # The object, then its classes; but not `Objective` and `Constraint`, whose methods are only defaults.
        levels = [part, *(kind for kind in type(part).__mro__ if Part not in kind.__bases__)]
        if not (authors := _defining(levels, name)):
            return
        self._author = author = authors[0]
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
