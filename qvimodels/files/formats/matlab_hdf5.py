"""The variables of MATLAB's version 7.3, which is HDF5. Arrays are read on demand, and in part."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.files.formats.cells_and_structs import arrays_inside, cell_array, scalar_struct, struct_array
from qvimodels.files.formats.hdf5_items import ContainerWalk, array_in, members, sparse_in, text_of
from qvimodels.files.formats.variable import MATLAB_NUMBERS, Variable, damaged_variable, unreadable

_MOST_AXES = 32  # as in NumPy


def variables(path: Path) -> list[Variable]:
    import h5py

    found: list[Variable] = []
    with h5py.File(path, "r") as file:
        walk = ContainerWalk(path, _value)
        for name, item in members(file).items():
            if not name.startswith("#"):  # Those hold the entries of cells, and what is inside objects.
                try:
                    found.extend(arrays_inside(name, walk.value(item)))
                except Exception as error:
                    found.append(damaged_variable(name, error))
    return found


def _value(walk: ContainerWalk, item: Any) -> Any:
    """An array, or a cell or struct of them."""
    import h5py

    kind = text_of(item.attrs.get("MATLAB_class", "double"))
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return _sparse(walk.path, item, kind)
        return _struct(walk, item)
    if item.attrs.get("MATLAB_empty"):
        return _empty(item, kind)
    if kind == "cell":
        return _cell(walk, item)
    if kind not in MATLAB_NUMBERS:
        return unreadable("", f"it is of class {kind}", item.shape[::-1])
    return array_in(walk.path, item, reverse=True)


def _empty(item: Any, kind: str) -> Any:
    """An empty array is stored as its shape."""
    if kind not in (*MATLAB_NUMBERS, "canonical empty") or item.size > _MOST_AXES:
        return unreadable("", "it is empty")
    shape = tuple(map(int, item[()].ravel()))
    return unreadable("", "it is empty") if math.prod(shape) else np.empty(shape)


def _sparse(path: Path, group: Any, kind: str) -> Variable:
    """The attribute holds the number of rows, ``ir`` the row of each value, and ``jc`` where each column starts."""
    parts = members(group)
    shape = (int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1)
    if kind not in MATLAB_NUMBERS:
        return unreadable("", f"it is of class {kind}", shape)
    return sparse_in(path, shape, values=parts.get("data"), rows=parts.get("ir"), column_starts=parts["jc"])


def _struct(walk: ContainerWalk, group: Any) -> Any:
    """One struct holds its fields. In an array of them, each field is an array of references without a class."""
    fields = members(group)
    if all(map(_is_bare_references, fields.values())):
        return struct_array({name: _cell(walk, item) for name, item in fields.items()})
    return scalar_struct({name: walk.value(item) for name, item in fields.items()})


def _is_bare_references(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) and "MATLAB_class" not in item.attrs


def _cell(walk: ContainerWalk, references: Any) -> Any:
    """A cell array of the items that a dataset of references points to."""
    walk.count(references, references.size)
    file = references.file
    return cell_array([walk.value(file[each]) for each in references[()].ravel()], references.shape[::-1])
