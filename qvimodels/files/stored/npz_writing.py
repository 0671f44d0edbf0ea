"""Writing NumPy archives that open without unpickling."""

import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import atomic


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an ``.npz``, or refuse if an array holds Python objects.

    The check is ours: before NumPy 2.2, ``savez`` takes ``allow_pickle=False`` for one more array to save.
    """
    for name, values in arrays.items():
        if np.asanyarray(values).dtype.hasobject:
            raise InputError(f"cannot write {path.name}: {name} holds Python objects, which are never pickled.")
    with atomic(path) as file:
        np.savez(file, **arrays)


def write_member(archive: zipfile.ZipFile, name: str, value: Any) -> None:
    """Add one array to an ``.npz`` that is open for writing."""
    with archive.open(f"{name}.npy", "w") as member:
        npy.write_array(member, np.array(value), allow_pickle=False)


def write_joined(archive: zipfile.ZipFile, name: str, pieces: Iterable[NDArray[Any]], length: int) -> None:
    """Write ``np.concatenate(pieces)``, whose first axis has ``length``, without forming it."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        for index, piece in enumerate(map(np.ascontiguousarray, pieces)):
            if index == 0:
                header = npy.header_data_from_array_1_0(piece) | {"shape": (length, *piece.shape[1:])}
                npy.write_array_header_1_0(member, header)
            member.write(piece.tobytes())
