"""What objectives and constraints have in common: a name, and a way to be saved."""

import inspect
from typing import Any, ClassVar


class Part:
    """Set ``kind`` to make a class savable. It is saved as the arguments of its constructor, which it must keep
    as attributes of the same names, and is opened again wherever the class has been imported.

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
        """The savable classes below this one, by their ``kind``."""
        found: dict[str, Any] = {str(cls.kind): cls} if vars(cls).get("kind") else {}
        for each in cls.__subclasses__():
            found |= each.kinds()
        return found

    @classmethod
    def fields(cls) -> dict[str, bool]:
        """The arguments of the constructor, and whether each is required."""
        return {name: each.default is each.empty for name, each in inspect.signature(cls).parameters.items()}

    def entry(self) -> dict[str, Any] | None:
        """As plain data, or None if it cannot be saved."""
        if not vars(type(self)).get("kind"):
            return None
        return {"type": self.kind} | {name: getattr(self, name) for name in self.fields()}

    def format_needed(self) -> int:
        return self.since

    def record(self) -> dict[str, Any]:
        """What a saved result says of it."""
        return self.entry() or {"type": type(self).__name__.lower()}
