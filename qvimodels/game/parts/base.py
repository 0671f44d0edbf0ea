"""What objectives and constraints have in common: a name, and a way to be saved."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, SupportsIndex, TypeVar

AnyPart = TypeVar("AnyPart", bound="Part")
IMMUTABLE: set[type] = set()
SOURCE = "_game_source"  # the attribute under which a game's copy of a part keeps its `Source`


def immutable(kind: type[AnyPart]) -> type[AnyPart]:
    """Mark a built-in class whose instances games can share. The mark is not inherited."""
    IMMUTABLE.add(kind)
    return kind


class Part:
    """An objective or a constraint.

    Set ``kind`` to make a class savable. It is saved as the arguments of its constructor, which it must keep
    unchanged as attributes of the same names, and is opened again wherever the class has been imported.

    Attributes
    ----------
    kind
        Its type in files.
    units
        For the arguments that may be typed with a unit, ``"power"`` or ``"rate"``.
    since
        The oldest version of the file formats that holds it.
    """

    kind: ClassVar[str | None] = None
    units: ClassVar[dict[str, str]] = {}
    since: ClassVar[int] = 2

    @classmethod
    def kinds(cls) -> dict[str, Any]:
        """The savable classes below this one, by their ``kind``. A subclass cannot take its parent's."""
        own: dict[str, Any] = {}
        if vars(cls).get("kind"):
            own[str(cls.kind)] = cls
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

    @classmethod
    def from_fields(cls, values: Mapping[str, Any]) -> Self:
        """An instance, from the values of some of its `fields`."""
        return cls(**values)

    def entry(self) -> dict[str, Any] | None:
        """As plain data, or None if it cannot be saved."""
        has_own_kind = bool(vars(type(self)).get("kind"))
        if not has_own_kind or not all(hasattr(self, name) for name in self.fields()):
            return None
        return {"type": self.kind} | {name: getattr(self, name) for name in self.fields()}

    def format_needed(self) -> int:
        """The oldest version of the file formats that holds this instance."""
        return self.since

    def record(self) -> dict[str, Any]:
        """What a saved result says of it."""
        name = vars(type(self)).get("kind") or type(self).__name__.lower()
        return self.entry() or {"type": name}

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
        if SOURCE in vars(self):
            return vars(self)[SOURCE].restored().__reduce_ex__(protocol)
        return super().__reduce_ex__(protocol)


def _require_changeable(part: Part, name: str) -> None:
    if SOURCE in vars(part) or type(part) in IMMUTABLE:
        raise AttributeError(
            f"{name} of this {type(part).__name__} cannot change, since a Game is immutable. Make another "
            f"{type(part).__name__}, and pass it to game.replace(...)."
        )


class Source(NamedTuple):
    """Where a game's copy came from."""

    original: Part  # the caller's object, of which only the identity counts
    snapshot: Part  # what it was when the game was built
    restored: Callable[[], Part]  # makes a changeable copy of that


def original(part: Part) -> Part:
    """The object that a game's copy was made from. Any other part is its own original."""
    return vars(part)[SOURCE].original if SOURCE in vars(part) else part
