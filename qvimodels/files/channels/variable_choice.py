"""Which variable of a file holds the channels."""

import warnings
from collections.abc import Collection
from pathlib import Path

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.formats.detection import list_variables
from qvimodels.files.formats.variable import Variable, complex_from
from qvimodels.files.tables.labels import part_named

_MOST_LISTED = 40
_MOST_EXPLAINED = 10


def named_variable(path: Path, name: str, found: list[Variable] | None = None) -> Variable:
    found = list_variables(path) if found is None else found
    for each in found:
        if _is_called(each, name):
            if not each.numeric:
                raise InputError(f"{name} in {path.name} does not hold numbers{f': {each.note}' * bool(each.note)}.")
            return each
    if name.count(",") == 1:
        return complex_from(*(named_variable(path, part, found) for part in name.split(",")))
    if not any(each.numeric for each in found):
        raise _no_numbers(path, found)
    raise unknown(f"variable in {path.name}:", name, [each.name for each in found if each.numeric][:_MOST_LISTED])


def pick_variable(
    path: Path, name: str | None, axes: int | None, *, square: bool = True, used_otherwise: Collection[str] = ()
) -> Variable:
    """The variable of that name, or the only one that could hold channels with so many ``axes``.

    Any other matrix draws a warning, unless it is ``used_otherwise``: named by the user as the noise, say.
    """
    found = list_variables(path)
    if name is not None and path.suffix.lower() != ".npy":
        return named_variable(path, str(name), found)
    numeric = [each for each in found if each.numeric and 0 not in each.shape]
    numeric += _complex_pairs(numeric)
    candidates = _outermost([each for each in numeric if _could_be_channels(each, axes, square)] or numeric)
    if not candidates:
        raise _no_numbers(path, found)
    if len(candidates) > 1:
        raise InputError(
            f"{path.name} has several variables that could be the channels: {_listed(candidates)}. Pick one with "
            "--variable, or a real and an imaginary part as --variable A,B."
        )
    [chosen] = candidates
    rivals = [each for each in _outermost(numeric) if len(_long_axes(each)) > 1 and each is not chosen]
    rivals += [each for each in found if each.damaged]
    if passed_over := [each for each in rivals if not any(_is_called(each, name) for name in used_otherwise)]:
        warnings.warn(
            f"{_listed([chosen])} in {path.name} is taken as the channels, and not {_listed(passed_over)}. Confirm "
            f"that with --variable {chosen.name.replace(' + i ', ',')}, or name another.",
            stacklevel=2,
        )
    return chosen


def _no_numbers(path: Path, found: list[Variable]) -> InputError:
    others = "; ".join(f"{each.name}: {each.note}" for each in found[:_MOST_EXPLAINED] if each.note)
    return InputError(f"{path.name} holds no array of numbers{f' ({others})' * bool(others)}.")


def _is_called(variable: Variable, name: str) -> bool:
    def dotted(text: str) -> str:
        return text.strip().strip("/").replace("/", ".")

    return any(dotted(own) == dotted(name) for own in (variable.name, variable.alias) if own)


def _complex_pairs(numeric: list[Variable]) -> list[Variable]:
    """One response for each two arrays that are named like ``H_re`` and ``H_im``."""
    parts = {part: each for each in numeric if (part := part_named(each.name))}
    return [
        complex_from(real, imaginary)
        for (side, stem), real in parts.items()
        if side == 0 and (imaginary := parts.get((1, stem))) and real.shape == imaginary.shape
    ]


def _long_axes(variable: Variable) -> list[int]:
    return [size for size in variable.shape if size > 1]


def _could_be_channels(variable: Variable, axes: int | None, square: bool) -> bool:
    long = _long_axes(variable)
    if axes and len(variable.shape) > axes:
        return False
    return len(long) > 1 and (not square or len(set(long)) < len(long) or len(variable.shape) == axes)


def _outermost(found: list[Variable]) -> list[Variable]:
    """Without those that another is made of."""
    inside = {member for each in found for member in each.members}
    return [each for each in found if each.name not in inside]


def _listed(found: list[Variable]) -> str:
    return ", ".join(
        f"{each.name} ({'which could not be read' if each.damaged else ' x '.join(map(str, each.shape))})"
        for each in found[:_MOST_LISTED]
    )
