"""An array in a file, known from its header and read only on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import cause_of, reading
from qvimodels.files.disk.size_limits import require_entries

Index = tuple[int | slice, ...]  # into the leading axes; the empty index is the whole array
Fetch = Callable[[Index], Any]
NUMERIC_KINDS = "iufc"  # of NumPy's types: signed and unsigned integers, floats and complex numbers
MATLAB_NUMBERS = {"double", "single", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"}


@dataclass(frozen=True)
class Variable:
    """One array of a file, with its axes in the order in which its author sees them. `read_part` gets its values."""

    name: str
    shape: tuple[int, ...]
    numeric: bool
    fetch: Fetch  # reads a part of the array
    matlab: bool = False  # from MATLAB or Octave, which drop trailing axes of length 1
    axes: tuple[str, ...] | None = None  # their names, where the file shows them
    members: tuple[str, ...] = ()  # the variables that it is made of
    note: str = ""  # how it was read, or why it cannot be
    axes_warning: str = ""  # for where the user has not named the axes
    alias: str = ""  # another name that picks it
    damaged: bool = False  # reading it failed, so it may hold anything


def read_part(path: Path, variable: Variable, index: Index = ()) -> NDArray[Any]:
    """The values at ``index``, if they are within the limit on entries. By default, all of them."""
    require_entries(f"{variable.name} in {path.name}", shape_of_part(variable.shape, index))
    with reading(path):
        return np.asarray(variable.fetch(index))


def shape_of_part(shape: tuple[int, ...], index: Index) -> tuple[int, ...]:
    """The shape of ``array[index]``, for an array of this ``shape``."""
    sliced = [len(range(size)[part]) for size, part in zip(shape, index, strict=False) if isinstance(part, slice)]
    return (*sliced, *shape[len(index) :])


def fetch_from_whole(load: Callable[[], Any]) -> Fetch:
    """For formats that cannot be read in part: ``load`` the array once, and cut each part from that."""
    load_once = cache(load)

    def fetch(index: Index) -> Any:
        return load_once()[index] if index else load_once()

    return fetch


def unreadable(name: str, why: str, shape: tuple[int, ...] = ()) -> Variable:
    """A variable that holds no numbers. It is listed, so that an error can say ``why``."""
    return Variable(name, shape, numeric=False, fetch=fetch_from_whole(list), note=why)


def damaged_variable(name: str, error: Exception) -> Variable:
    """A variable whose reading raised ``error``. It is listed, since it may have been the channels."""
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


def complex_from(real: Variable, imaginary: Variable) -> Variable:
    """The variable ``real + 1j * imaginary``."""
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
    """The same entries, in row-major order. If the first axis keeps its length, a block of it is still read alone."""

    def fetch(index: Index) -> Any:
        if index and shape[0] == variable.shape[0]:
            rows, *within_row = index
            block = np.reshape(variable.fetch((rows,)), (-1, *shape[1:]))
            return block[(slice(None), *within_row)]
        require_entries(variable.name, shape)
        return np.reshape(variable.fetch(()), shape)[index]

    assert math.prod(shape) == math.prod(variable.shape)
    return replace(variable, shape=shape, fetch=fetch, matlab=False)
