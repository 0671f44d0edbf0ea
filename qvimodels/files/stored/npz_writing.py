"""Writing NumPy archives that open without unpickling."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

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
