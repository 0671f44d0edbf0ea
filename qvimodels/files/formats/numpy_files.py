"""The arrays of NumPy's ``.npy`` and ``.npz`` files. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.size_limits import require_entries
from qvimodels.files.formats.element_types import as_numbers, inner_shape, why_not_numbers
from qvimodels.files.formats.variable import Fetch, Index, Variable, fetch_from_whole


def npy_variable(path: Path) -> Variable:
    """The file's one array. It is mapped into memory, so that a part of it can be read alone."""
    with path.open("rb") as file:
        shape, dtype = _read_header(file)
        needed_bytes = file.tell() + math.prod(shape) * dtype.itemsize
    _refuse_objects(path, "the array", dtype)
    missing_bytes = needed_bytes - path.stat().st_size
    if missing_bytes > 0:
        require_entries(path.name, shape)
        raise InputError(f"{path.name} is truncated: its shape {shape} needs {missing_bytes:,} more bytes.")

    def fetch(index: Index) -> Any:
        outer = index[: len(shape)]
        within_element = index[len(shape) :]
        elements = np.asarray(np.load(path, mmap_mode="r")[outer])
        return as_numbers(elements)[(..., *within_element)]

    return _variable("the array", shape, dtype, fetch)


def npz_variables(path: Path) -> Iterator[Variable]:
    """Each array of the archive. It is read whole when any of it is asked for."""
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _read_header(file)
                name = member.removesuffix(".npy")
                load = partial(_load_from_archive, path, name, shape, dtype)
                yield _variable(name, shape, dtype, fetch_from_whole(load))


def _load_from_archive(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    _refuse_objects(path, name, dtype)
    require_entries(f"{name} in {path.name}", shape, dtype.itemsize)
    with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
        return as_numbers(npy.read_array(file, allow_pickle=False))


def _read_header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    version = npy.read_magic(file)
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _variable(name: str, shape: tuple[int, ...], dtype: np.dtype[Any], fetch: Fetch) -> Variable:
    # Pickled objects may be the channels, so they count as numbers here and are refused once they are asked for.
    why_not = "" if dtype.kind == "O" else why_not_numbers(dtype)
    return Variable(name, (*shape, *inner_shape(dtype)), numeric=not why_not, fetch=fetch, note=why_not)


def _refuse_objects(path: Path, name: str, dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{name} in {path.name} holds pickled Python objects, which are never loaded. Save plain arrays."
        )
