"""Octave's ``save -hdf5``: each variable is a group that holds its ``type`` and its ``value``."""

import math
from dataclasses import replace
from typing import Any

from qvimodels.files.formats.cells_and_structs import cell_array, scalar_struct, struct_array
from qvimodels.files.formats.hdf5_items import ContainerWalk, array_in, members, sparse_in, text_of
from qvimodels.files.formats.variable import Variable, unreadable

_NOTE = "axes as Octave shows them"


def is_variable(item: Any) -> bool:
    """Whether an item of the file is a group that Octave wrote for one variable."""
    import h5py

    if not isinstance(item, h5py.Group):
        return False
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        return True
    # Early versions leave no mark, but only two datasets: the type as text, and the value.
    if len(item) != 2:
        return False
    parts = members(item)
    if parts.keys() != {"type", "value"}:
        return False
    return all(isinstance(part, h5py.Dataset) for part in parts.values()) and parts["type"].dtype.kind in "SO"


def value(walk: ContainerWalk, group: Any) -> Any:
    """An array, or a cell or struct of them."""
    import h5py

    parts = members(group)
    kind = text_of(parts["type"][()]) if parts["type"].shape == () else ""
    stored = parts["value"]
    if kind.endswith("string"):
        return unreadable("", "it holds text")
    if kind.endswith("range"):
        return unreadable("", "it is a range. In Octave, save [x] in place of x")
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return unreadable("", "it is empty")
    if isinstance(stored, h5py.Dataset):
        return _array(walk, group, stored)
    inside = members(stored)
    walk.count(stored, len(inside))
    if kind == "cell":
        return _cell(walk, inside)
    if kind == "struct":
        return struct_array({name: _field(walk, item) for name, item in inside.items()})
    if kind == "scalar struct":
        return scalar_struct({name: walk.value(item) for name, item in inside.items()})
    if kind in ("sparse matrix", "sparse complex matrix"):
        shape = (_size(inside["nr"]), _size(inside["nc"]))
        return sparse_in(walk.path, shape, values=inside["data"], rows=inside["ridx"], column_starts=inside["cidx"])
    return unreadable("", f"it is of type {kind}")


def _array(walk: ContainerWalk, group: Any, dataset: Any) -> Variable:
    """It can also be picked by its path in the file, without the groups called ``value``."""
    array = array_in(walk.path, dataset, reverse=True)
    return replace(array, note=array.note or _NOTE, alias=group.name.replace("/value/", "/"))


def _cell(walk: ContainerWalk, inside: dict[str, Any]) -> Any:
    """Its shape is in ``dims``, reversed, and its entries are named ``_0``, ``_1`` and so on."""
    sizes = inside.pop("dims")
    walk.count(sizes, sizes.size)
    shape = tuple(map(int, sizes[()].ravel()[::-1]))
    if math.prod(shape) != len(inside):
        return unreadable("", f"it has {len(inside)} entries, which do not fill its shape {shape}")
    names = sorted(inside, key=lambda name: int(name.lstrip("_")))
    return cell_array([walk.value(inside[name]) for name in names], shape)


def _field(walk: ContainerWalk, item: Any) -> Any:
    """A cell with an entry for each struct of an array. For an empty array, its one entry says that it is empty."""
    entries = walk.value(item)
    return cell_array([entries], (1, 1)) if isinstance(entries, Variable) else entries


def _size(dataset: Any) -> int:
    """The one number in a dataset, however many axes that has."""
    return int(dataset[(0,) * dataset.ndim])
