"""An array in a file, known from its header and read only on demand; and arrays made of several."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import cause_of, reading
from qvimodels.files.disk.size_limits import require_entries

Index = tuple[int | slice, ...]
MATLAB_NUMBERS = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}


@dataclass(frozen=True)
class Variable:
    """``fetch`` returns a part of the array, with axes as its author sees them."""

    name: str
    shape: tuple[int, ...]
    numeric: bool
    fetch: Callable[[Index], Any]
    matlab: bool = False  # MATLAB drops trailing axes of length 1
    axes: tuple[str, ...] | None = None  # where the file shows them
    members: tuple[str, ...] = ()  # the variables that it is made of
    note: str = ""  # how it was read, or why it cannot be
    doubt: str = ""  # a warning, for where the user has not named the axes
    alias: str = ""  # another name that picks it
    damaged: bool = False  # so that it may hold anything


def shape_of_part(shape: tuple[int, ...], index: Index) -> tuple[int, ...]:
    kept = [len(range(size)[part]) for size, part in zip(shape, index, strict=False) if isinstance(part, slice)]
    return (*kept, *shape[len(index) :])


def read_part(path: Path, variable: Variable, index: Index = ()) -> NDArray[Any]:
    require_entries(f"{variable.name} in {path.name}", shape_of_part(variable.shape, index))
    with reading(path):
        return np.asarray(variable.fetch(index))


def fetch_from_whole(load: Callable[[], Any]) -> Callable[[Index], Any]:
    """For formats that cannot be read in part: read once, and cut from that."""
    loaded = cache(load)
    return lambda index: loaded()[index] if index else loaded()


def unreadable(name: str, why: str, shape: tuple[int, ...] = ()) -> Variable:
    return Variable(name, shape, False, fetch_from_whole(list), note=why)


def damaged_variable(name: str, error: Exception) -> Variable:
    return replace(unreadable(name, f"reading it failed ({cause_of(error)})"), damaged=True)


def dense(what: str, value: Any) -> Any:
    """A sparse matrix as an array, and any other value as it is."""
    if not hasattr(value, "toarray"):
        return value
    require_entries(what, value.shape)
    if value.format == "csc":  # SciPy would write wherever a damaged index points.
        value.check_format()
        if (np.diff(value.indptr) < 0).any():
            raise ValueError("the columns of a sparse matrix are corrupt")
    return value.toarray()


def cell_array(values: list[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """``values`` go down the columns, as in MATLAB."""
    return np.fromiter(values, object, len(values)).reshape(shape, order="F")


def struct_array(fields: dict[str, NDArray[Any]]) -> Any:
    """Each field is a cell array, with an entry for each struct."""
    if not fields:
        return unreadable("", "it is empty")
    struct = np.empty(next(iter(fields.values())).shape, [(name, object) for name in fields])
    for name, entries in fields.items():
        struct[name] = entries
    return struct


def arrays_inside(name: str, value: Any) -> Iterator[Variable]:
    """The arrays in a value as MATLAB or Octave holds it: itself, or those in its cells and fields."""
    if isinstance(value, Variable):
        yield replace(value, name=name)
    elif hasattr(value, "toarray"):
        yield Variable(
            name, value.shape, value.dtype.kind in "iufc", fetch_from_whole(lambda: dense(name, value)), True
        )
    elif not isinstance(value, np.ndarray):
        yield unreadable(name, "it is an object")
    elif value.dtype.names:
        for field in value.dtype.names:
            names = [f"{name}{f'({place + 1})' * (value.size > 1)}.{field}" for place in range(value.size)]
            yield from _entries(f"{name}.{field}", value[field], names)
    elif value.dtype.hasobject:
        yield from _entries(name, value, [f"{name}{{{place + 1}}}" for place in range(value.size)])
    else:
        yield Variable(name, value.shape, value.dtype.kind in "iufc", value.__getitem__, True)


def _entries(name: str, holder: NDArray[Any], names: list[str]) -> Iterator[Variable]:
    """Each entry; and, where they are numbers of one shape, all of them as one array."""
    found = [
        each for label, entry in zip(names, holder.ravel("F"), strict=True) for each in arrays_inside(label, entry)
    ]
    yield from found
    alike = [each.name for each in found if each.numeric and each.shape == found[0].shape] == names
    if alike and len(found) > 1:
        inner, outer = ([size for size in shape if size > 1] for shape in (found[0].shape, holder.shape))

        def stacked() -> Any:
            require_entries(name, (*inner, *outer))
            values = np.stack([each.fetch(()).reshape(inner) for each in found], -1).reshape(inner + outer, order="F")
            return values if len(inner) > 1 or not inner else np.moveaxis(values, 0, -1)

        shape = (*inner, *outer) if len(inner) > 1 else (*outer, *inner)
        axes = ("rx", "tx", "subchannel") if len(shape) == 3 and shape[0] == shape[1] else None
        yield Variable(
            name, shape, True, fetch_from_whole(stacked), True, axes, tuple(names), f"{len(names)} entries stacked"
        )


def complex_from(real: Variable, imaginary: Variable) -> Variable:
    name = f"{real.name} + i {imaginary.name}"
    if real.shape != imaginary.shape:
        raise InputError(f"the parts of {name} differ in shape: {real.shape} and {imaginary.shape}.")
    return replace(
        real,
        name=name,
        fetch=lambda index: real.fetch(index) + 1j * imaginary.fetch(index),
        members=(real.name, imaginary.name),
    )


def reshaped(variable: Variable, shape: tuple[int, ...]) -> Variable:
    """The same entries, in row order. A block of rows can still be read alone."""

    def fetch(index: Index) -> Any:
        if index and shape[0] == variable.shape[0]:
            return np.reshape(variable.fetch(index[:1]), (-1, *shape[1:]))[(slice(None), *index[1:])]
        require_entries(variable.name, shape)
        return np.reshape(variable.fetch(()), shape)[index]

    assert math.prod(shape) == math.prod(variable.shape)
    return replace(variable, shape=shape, fetch=fetch, matlab=False)
