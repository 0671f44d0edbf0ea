"""The groups and datasets of an HDF5 file, whoever wrote it. Only the file that was named is ever read."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.files.disk.size_limits import require_cells, require_entries
from qvimodels.files.formats.element_types import as_numbers, inner_shape, why_not_numbers
from qvimodels.files.formats.variable import (
    Index,
    Variable,
    damaged_variable,
    dense,
    fetch_from_whole,
    shape_of_part,
    unreadable,
)

_MOST_REPEATED_ENTRIES = 10_000  # Cells that share cells can double their entries at each level.


class ContainerWalk:
    """A walk into cells and structs that ends, even where they refer to themselves or to each other.

    ``read(walk, item)`` makes a value of a group or a dataset, and calls ``walk.value`` for each item inside it.
    """

    def __init__(self, path: Path, read: Callable[["ContainerWalk", Any], Any]) -> None:
        self.path = path
        self._read = read
        self._ancestors: set[Any] = set()
        self._counted: set[int] = set()
        self._repeated = 0

    def value(self, item: Any) -> Any:
        """What ``read`` makes of a group or a dataset; or a `Variable` that says why it cannot."""
        import h5py

        if item.id in self._ancestors:
            return unreadable("", "it holds itself")
        if not is_in_this_file(item):
            return unreadable("", "its values are not in this file")
        self._ancestors.add(item.id)
        try:
            if isinstance(item, h5py.Group):
                self.count(item, len(item))
            return self._read(self, item)
        except Exception as error:
            return damaged_variable("", error)
        finally:
            self._ancestors.remove(item.id)

    def count(self, holder: Any, entries: int) -> None:
        """Refuse a cell or a struct that is too large or too often repeated. Call this before its entries are read."""
        require_cells((entries,))
        if hash(holder.id) in self._counted:
            self._repeated += entries
            if self._repeated > _MOST_REPEATED_ENTRIES:
                raise InputError("it repeats other cells too often")
        self._counted.add(hash(holder.id))


def is_in_this_file(item: Any) -> bool:
    """Whether it is a group, or a dataset that keeps its values in this file."""
    import h5py

    if isinstance(item, h5py.Dataset):
        return not (item.external or item.is_virtual or item.shape is None)
    return isinstance(item, h5py.Group)


def members(group: Any) -> dict[str, Any]:
    """What a group holds, without links to other places."""
    import h5py

    held = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
    return {name: item for name, item in held.items() if is_in_this_file(item)}


def text_of(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def array_in(path: Path, dataset: Any, *, reverse: bool) -> Variable:
    """A dataset, as yet without a name. MATLAB and Octave store their axes in ``reverse``."""
    shape = (*dataset.shape, *inner_shape(dataset.dtype))
    why_not = why_not_numbers(dataset.dtype)
    fetch = partial(_fetch, path=path, reference=dataset.ref, axis_count=len(shape), reverse=reverse)
    if reverse:
        shape = shape[::-1]
    return Variable("", shape, numeric=not why_not, fetch=fetch, matlab=reverse, note=why_not)


def _fetch(index: Index, *, path: Path, reference: Any, axis_count: int, reverse: bool) -> Any:
    """Open the file again, and read a part of the dataset that ``reference`` points to."""
    import h5py

    index += (slice(None),) * (axis_count - len(index))
    if reverse:
        index = index[::-1]
    with h5py.File(path, "r") as file:
        dataset = file[reference]
        # An element that is itself an array can only be read whole, and is cut afterwards.
        outer = index[: dataset.ndim]
        inner = index[dataset.ndim :]
        if inner:
            require_entries(
                f"{dataset.name} in {path.name}", shape_of_part(dataset.shape, outer), dataset.dtype.itemsize
            )
        part = as_numbers(np.asarray(dataset[outer]))[(..., *inner)]
    return part.T if reverse else part


def sparse_in(path: Path, shape: tuple[int, int], *, values: Any, rows: Any, column_starts: Any) -> Variable:
    """A matrix from the datasets of its compressed columns. One of all zeros may lack ``values`` and ``rows``."""
    stored = [array_in(path, each, reverse=False) for each in (values, rows, column_starts) if each is not None]

    def load() -> Any:
        from scipy.sparse import csc_array

        what = f"a sparse matrix in {path.name}"
        require_entries(what, shape)
        for each in stored:
            require_entries(what, each.shape)
        if values is None:
            return np.zeros(shape)
        matrix = csc_array(tuple(each.fetch(()).ravel() for each in stored), shape=shape)
        return dense(what, matrix)

    return Variable("", shape, numeric=True, fetch=fetch_from_whole(load), matlab=True)
