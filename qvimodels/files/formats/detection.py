"""What kind of file it is, and the arrays inside it. Nothing is unpickled."""

import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk import unsupported_formats
from qvimodels.files.disk.access import first_bytes, reading, wrong_type
from qvimodels.files.disk.size_limits import require_entries
from qvimodels.files.formats import hdf5, matlab, matlab_hdf5, octave, spreadsheets
from qvimodels.files.formats.element_types import as_numbers, inner_shape, why_not_numbers
from qvimodels.files.formats.variable import Index, Variable, fetch_from_whole

_TEXT, _ARRAYS = (".csv", ".tsv", ".txt", ".tab", ".dat"), (".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf")


def is_table(path: Path) -> bool:
    """Whether it holds a table, in text or a spreadsheet, rather than named arrays."""
    suffix, head = path.suffix.lower(), first_bytes(path)
    if octave.is_octave(head) and suffix not in (".tar", ".zip"):  # An archive can show the text of its first file.
        return False
    if suffix not in (known := (*_ARRAYS, *_TEXT, *spreadsheets.SUFFIXES)):
        unknown = InputError(f"{path.name} is of no known type. Channel files end in {', '.join(known)}.")
        raise unsupported_formats.by_name(path, head) or unsupported_formats.by_content(path, head) or unknown
    return suffix not in _ARRAYS or (suffix == ".mat" and bool(re.fullmatch(rb"\s*[-+\d][-+.\d\seENaIinf]*", head)))


def list_variables(path: Path) -> list[Variable]:
    suffix, head = path.suffix.lower(), first_bytes(path)
    with reading(path):
        if suffix == ".npy" and head.startswith(npy.MAGIC_PREFIX):
            return [_npy(path)]
        if suffix == ".npz" and head.startswith(b"PK"):
            return list(_npz(path))
        if suffix in (".mat", ".h5", ".hdf5", ".hdf") and b"\x89HDF" in (head[:4], head[512:516]):
            return matlab_hdf5.variables(path) if head.startswith(b"MATLAB") else hdf5.datasets(path)
        if octave.is_octave(head):
            return list(octave.variables(path))
        if suffix == ".mat" and head[126:128] in (b"IM", b"MI") and not head.startswith(b"MATLAB 7.3"):
            return matlab.version_5(path)
        if suffix == ".mat" and matlab.is_version_4(head):
            return list(matlab.version_4(path))
    if suffix == ".mat" and head.startswith(b"MATLAB"):
        raise InputError(f"{path.name} is truncated or damaged: it ends inside its header.")
    if head.startswith(b"Octave-1"):
        raise InputError(f"{path.name} is in Octave's binary format. Save it with -v7, -hdf5 or -text.")
    kinds = {".npy": "a NumPy array", ".npz": "a NumPy archive", ".mat": "a MATLAB file"}
    raise wrong_type(path, kinds.get(suffix, "an HDF5 file"))


def _header(file: Any) -> tuple[tuple[int, ...], np.dtype[Any]]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _refuse_objects(path: Path, name: str, dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{name} in {path.name} holds pickled Python objects, which are never loaded. Save plain arrays."
        )


def _npy(path: Path) -> Variable:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        missing = file.tell() + int(np.prod(shape, dtype=object)) * dtype.itemsize - path.stat().st_size
    _refuse_objects(path, "the array", dtype)
    if missing > 0:
        require_entries(path.name, shape)
        raise InputError(f"{path.name} is truncated: its shape {shape} needs {missing:,} more bytes.")

    def fetch(index: Index) -> Any:
        return as_numbers(np.asarray(np.load(path, mmap_mode="r")[index[: len(shape)]]))[(..., *index[len(shape) :])]

    return _array("the array", shape, dtype, fetch)


def _array(name: str, shape: tuple[int, ...], dtype: np.dtype[Any], fetch: Callable[[Index], Any]) -> Variable:
    """Pickled objects may be the channels, so they are refused only once they are asked for."""
    why_not = "" if dtype.kind == "O" else why_not_numbers(dtype)
    return Variable(name, (*shape, *inner_shape(dtype)), not why_not, fetch, note=why_not)


def _npz(path: Path) -> Iterator[Variable]:
    def load(member: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
        _refuse_objects(path, member.removesuffix(".npy"), dtype)
        require_entries(f"{member.removesuffix('.npy')} in {path.name}", shape, dtype.itemsize)
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return as_numbers(npy.read_array(file, allow_pickle=False))

    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
                fetch = fetch_from_whole(partial(load, member, shape, dtype))
                yield _array(member.removesuffix(".npy"), shape, dtype, fetch)
