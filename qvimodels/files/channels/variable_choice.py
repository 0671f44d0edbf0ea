"""Which variable of a file holds the channels."""

import warnings
from collections.abc import Collection
from pathlib import Path

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.formats.detection import list_variables
from qvimodels.files.formats.variable import Variable, complex_from
from qvimodels.files.notation.names import ComplexPart, Component, complex_part

# How many variables a message lists, and for how many it says why they hold no numbers.
_MOST_LISTED = 40
_MOST_EXPLAINED = 10


def named_variable(path: Path, name: str) -> Variable:
    """The numeric variable of that name. ``A,B`` is the complex array with the real part A and the imaginary part B."""
    return _find(path, name, list_variables(path))


def pick_variable(
    path: Path,
    name: str | None,
    axis_count: int | None,
    *,
    square: bool = True,
    used_otherwise: Collection[str] = (),
    found: list[Variable] | None = None,
) -> Variable:
    """The variable of that name, or else the only one that could hold channels. Any other matrix draws a warning.

    Parameters
    ----------
    axis_count : int or None
        How many axes the user named.
    square : bool
        Whether to look for two axes of equal length, for the receivers and the transmitters.
    used_otherwise : names
        The variables that the user named as something else, such as the noise. They are picked last, and draw no
        warning.
    found : list, optional
        The file's variables, if they are listed already.
    """

    def unclaimed(variables: list[Variable]) -> list[Variable]:
        return [each for each in variables if not any(_is_called(each, used) for used in used_otherwise)]

    if found is None:
        found = list_variables(path)
    if name is not None and path.suffix.lower() != ".npy":  # The one array of an .npy has no name.
        return _find(path, str(name), found)
    numeric = [each for each in found if each.numeric and 0 not in each.shape]
    numeric += _complex_pairs(numeric)
    likely = [each for each in numeric if _could_be_channels(each, axis_count, square=square)]
    candidates = _outermost(unclaimed(likely) or likely or numeric)
    if not candidates:
        raise _no_numbers(path, found)
    if len(candidates) > 1:
        raise InputError(
            f"{path.name} has several variables that could be the channels: {_listed(candidates)}. Pick one with "
            "--variable, or a real and an imaginary part as --variable A,B."
        )

    [chosen] = candidates
    others = [each for each in _outermost(numeric) if len(_long_axes(each)) > 1 and each is not chosen]
    others += [each for each in found if each.damaged]
    passed_over = unclaimed(others)
    if passed_over:
        warnings.warn(
            f"{_listed([chosen])} in {path.name} is taken as the channels, and not {_listed(passed_over)}. Confirm "
            f"that with --variable {chosen.name.replace(' + i ', ',')}, or name another.",
            stacklevel=2,
        )
    return chosen


def _find(path: Path, name: str, found: list[Variable]) -> Variable:
    for each in found:
        if _is_called(each, name):
            if not each.numeric:
                reason = f": {each.note}" if each.note else ""
                raise InputError(f"{name} in {path.name} does not hold numbers{reason}.")
            return each
    if name.count(",") == 1:
        real, imaginary = name.split(",")
        return complex_from(_find(path, real, found), _find(path, imaginary, found))
    numeric_names = [each.name for each in found if each.numeric]
    if not numeric_names:
        raise _no_numbers(path, found)
    raise unknown(f"variable in {path.name}:", name, numeric_names[:_MOST_LISTED])


def _no_numbers(path: Path, found: list[Variable]) -> InputError:
    reasons = "; ".join(f"{each.name}: {each.note}" for each in found[:_MOST_EXPLAINED] if each.note)
    in_brackets = f" ({reasons})" if reasons else ""
    return InputError(f"{path.name} holds no array of numbers{in_brackets}.")


def _is_called(variable: Variable, name: str) -> bool:
    """HDF5's ``/data/H`` and MATLAB's ``data.H`` are the same name."""

    def dotted(text: str) -> str:
        return text.strip().strip("/").replace("/", ".")

    return any(dotted(own) == dotted(name) for own in (variable.name, variable.alias) if own)


def _complex_pairs(numeric: list[Variable]) -> list[Variable]:
    """One response for each two arrays of one shape that are named like ``H_re`` and ``H_im``."""
    by_part = {}
    for each in numeric:
        if part := complex_part(each.name):
            by_part[part] = each
    pairs = []
    for part, real in by_part.items():
        imaginary = by_part.get(ComplexPart(Component.IMAGINARY, part.stem))
        if part.component is Component.REAL and imaginary and real.shape == imaginary.shape:
            pairs.append(complex_from(real, imaginary))
    return pairs


def _long_axes(variable: Variable) -> list[int]:
    """The lengths of its axes, without those of 1."""
    return [size for size in variable.shape if size > 1]


def _could_be_channels(variable: Variable, axis_count: int | None, *, square: bool) -> bool:
    lengths = _long_axes(variable)
    is_scalar_or_vector = len(lengths) < 2
    if is_scalar_or_vector or (axis_count and len(variable.shape) > axis_count):
        return False
    has_equal_axes = len(set(lengths)) < len(lengths)
    return has_equal_axes or not square or len(variable.shape) == axis_count


def _outermost(found: list[Variable]) -> list[Variable]:
    """Those that are no part of another, as the entries of a cell and the parts of a complex array are."""
    inside = {member for each in found for member in each.members}
    return [each for each in found if each.name not in inside]


def _listed(found: list[Variable]) -> str:
    """Such as ``H (4 x 4), W (4 x 8)``."""
    descriptions = []
    for each in found[:_MOST_LISTED]:
        shape = "which could not be read" if each.damaged else " x ".join(map(str, each.shape))
        descriptions.append(f"{each.name} ({shape})")
    return ", ".join(descriptions)
