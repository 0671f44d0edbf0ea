"""The arguments of an objective or a constraint as plain arrays, checked to build the same object again."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.stored.object_equality import differing_attributes
from qvimodels.files.stored.part_types import WRITTEN_AS_TEXT, part_type
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.objectives.base import Objective
from qvimodels.game.parts.base import IMMUTABLE, Part
from qvimodels.game.parts.copies import as_given

_SCALARS: dict[str, Callable[[Any], Any]] = {each.__name__: each for each in (bool, int, float, complex, str)}
_SEQUENCES: dict[str, Callable[[Any], Any]] = {"list": list, "tuple": tuple}
PARAMETER = "parameter_"  # starts the name of the array that holds one parameter of a formula


class StoredPart(NamedTuple):
    """An objective or a constraint as an archive holds it."""

    kind: str
    arrays: dict[str, Any]  # by argument
    types: dict[str, Any]  # what each argument was in Python; empty for a built-in class, which converts its own


def is_python_code(part: Part) -> bool:
    """Whether it makes no claim to be savable: it holds a function, or its class has no kind."""
    if type(part) in WRITTEN_AS_TEXT:
        return part.entry() is None
    return not vars(type(part)).get("kind")


def parameter_arrays(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {PARAMETER + name: value for name, value in parameters.items()}


def plain_entry(part: Part) -> dict[str, Any]:
    """An objective or a constraint as plain data: its type and its arguments. Refuses one that cannot be saved."""
    entry = part.entry()
    if entry is not None:
        return entry
    if type(part) in WRITTEN_AS_TEXT:
        raise InputError(
            f"a {type(part).__name__} with a function is Python code, which cannot be saved. Write it as a formula in "
            "text. Or save the game without it, with game.replace(...), and add it again after loading."
        )
    if not is_python_code(part):
        for name in part.fields():
            if not hasattr(part, name):
                raise _refusal(part, f"it does not keep its argument {name} as an attribute of that name.")
    raise InputError(
        f"a {type(part).__name__} is Python code, which cannot be saved. Save the game without it, with "
        "game.replace(...), and add it again after loading. A class of your own can be saved if it sets its own kind."
    )


def checked_entry(part: Part) -> dict[str, Any]:
    """`plain_entry`, checked to build the same object again."""
    entry = plain_entry(part)
    if type(part) not in (*IMMUTABLE, *WRITTEN_AS_TEXT):
        _require_same(part, entry)
    return entry


def stored_part(part: Part) -> StoredPart:
    """`plain_entry` as arrays, checked to build the same object again."""
    arguments = dict(plain_entry(part))
    kind = arguments.pop("type")
    if type(part) in WRITTEN_AS_TEXT:
        parameters = arguments.pop("parameters", {})
        return StoredPart(kind, arguments | parameter_arrays(parameters), {})
    if type(part) in IMMUTABLE:
        return StoredPart(kind, arguments, {})
    stored = StoredPart(kind, {}, {})
    loaded = {"type": kind}
    for name, value in arguments.items():
        try:
            stored.types[name] = _type_of(value)
            stored.arrays[name] = _array_of(value)
            loaded[name] = restored(stored.arrays[name], stored.types[name])
        except (TypeError, ValueError) as error:
            raise _refusal(
                part,
                f"its argument {name} is a {type(value).__name__} that no plain array can hold. Use a number, a "
                "string, None, an array, or a rectangular list or tuple.",
            ) from error
    _require_same(part, loaded)
    return stored


def restored(array: NDArray[Any], python_type: Any) -> Any:
    """The value that was stored as ``array``. The type of a sequence is a list: its name, then its entries' types."""
    if isinstance(python_type, list):
        name, *entries = python_type
        return _SEQUENCES[name](restored(*pair) for pair in zip(array, entries, strict=True))
    if python_type == "None":
        return None
    if python_type == "array":
        return np.array(array)
    if python_type == "numpy":
        return array[()]
    return _SCALARS[python_type](array.item())


def _type_of(value: Any) -> Any:
    """Its Python type as `restored` takes it: ``["tuple", "int", "None"]`` for ``(1, None)``."""
    if type(value) in (list, tuple):
        return [type(value).__name__, *map(_type_of, value)]
    if value is None:
        return "None"
    if type(value) is np.ndarray:
        return "array"
    if isinstance(value, np.generic):
        return "numpy"
    if type(value) not in _SCALARS.values():
        raise TypeError(f"it holds a {type(value).__name__}")
    return type(value).__name__


def _array_of(value: Any) -> NDArray[Any]:
    array = np.asarray(_without_none(value))
    if array.dtype.hasobject:
        raise TypeError("it holds Python objects")
    return array


def _without_none(value: Any) -> Any:
    """NaN holds the place of each None. The stored type tells them apart."""
    if type(value) in (list, tuple):
        return [_without_none(each) for each in value]
    return np.nan if value is None else value


def _require_same(part: Part, entry: dict[str, Any]) -> None:
    """Refuse to save ``part`` unless ``entry`` builds an object with the same attributes."""
    if "type" in part.fields():
        raise _refusal(part, "its argument type has the name under which files hold its kind. Rename it.")
    loaded_class = _class_when_loaded(part, entry)
    fields = loaded_class.fields()
    try:
        loaded = loaded_class.from_fields({name: entry[name] for name in fields if name in entry})
    except Exception as error:
        names = ", ".join(fields) or "no arguments"
        raise _refusal(part, f"building it again from {names} raised {type(error).__name__}: {error}") from error

    changed = differing_attributes(as_given(part), as_given(loaded))
    changed_arguments = [name for name in fields if name in changed or f"_{name}" in changed]
    if changed_arguments:
        raise _refusal(
            part,
            f"its argument {changed_arguments[0]} would load as another value. Keep each argument as it was given, and "
            "anything computed from it under another name.",
        )
    if changed:
        names = ", ".join(fields) or "none"
        raise _refusal(part, f"its attribute {changed[0]} does not follow from its arguments ({names}).")


def _class_when_loaded(part: Part, entry: dict[str, Any]) -> type[Part]:
    """The class that the entry's kind names. It must be that of ``part``."""
    own = type(part)
    family = Constraint if isinstance(part, Constraint) else Objective
    loaded = part_type(own.__name__, entry, family)
    # By name, since a notebook may have defined the class again.
    if (loaded.__module__, loaded.__qualname__) != (own.__module__, own.__qualname__):
        raise _refusal(
            part, f"its kind {entry['type']!r} would load as a {loaded.__name__}. Give it a kind of its own."
        )
    return loaded


def _refusal(part: Part, reason: str) -> InputError:
    return InputError(f"a {type(part).__name__} cannot be saved: {reason}")
