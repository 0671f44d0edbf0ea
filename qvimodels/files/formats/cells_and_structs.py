"""The cell arrays and structs of MATLAB and Octave, and the arrays of numbers inside them.

Each reader builds them as SciPy does: a cell array as an array of objects, and a struct as a structured array.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.disk.size_limits import require_entries
from qvimodels.files.formats.variable import NUMERIC_KINDS, Fetch, Variable, dense, fetch_from_whole, unreadable
from qvimodels.files.notation.axes import RX, SUBCHANNEL, TX


def cell_array(values: list[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """An array of objects. ``values`` go down the columns, as in MATLAB."""
    return np.fromiter(values, object, len(values)).reshape(shape, order="F")


def struct_array(fields: dict[str, NDArray[Any]]) -> Any:
    """An array of structs. Each of the ``fields`` is a cell array, with an entry for each struct."""
    if not fields:
        return unreadable("", "it is empty")
    shape = next(iter(fields.values())).shape
    struct = np.empty(shape, [(name, object) for name in fields])
    for name, entries in fields.items():
        struct[name] = entries
    return struct


def scalar_struct(fields: dict[str, Any]) -> Any:
    """One struct, from the value of each field."""
    return struct_array({name: cell_array([value], (1, 1)) for name, value in fields.items()})


def arrays_inside(name: str, value: Any) -> Iterator[Variable]:
    """The value itself, or the arrays in its cells and fields. They are named as in MATLAB: ``H{2}``, ``s(2).H``."""
    if isinstance(value, Variable):
        yield replace(value, name=name)
    elif hasattr(value, "toarray"):  # a sparse matrix
        yield _in_memory(name, value, fetch_from_whole(lambda: dense(name, value)))
    elif not isinstance(value, np.ndarray):
        yield unreadable(name, "it is an object")
    elif value.dtype.names:
        structs = [name] if value.size == 1 else [f"{name}({place + 1})" for place in range(value.size)]
        for field in value.dtype.names:
            yield from _entries(f"{name}.{field}", value[field], [f"{struct}.{field}" for struct in structs])
    elif value.dtype.hasobject:
        yield from _entries(name, value, [f"{name}{{{place + 1}}}" for place in range(value.size)])
    else:
        yield _in_memory(name, value, value.__getitem__)


def _in_memory(name: str, value: Any, fetch: Fetch) -> Variable:
    return Variable(name, value.shape, numeric=value.dtype.kind in NUMERIC_KINDS, fetch=fetch, matlab=True)


def _entries(name: str, cell: NDArray[Any], entry_names: list[str]) -> Iterator[Variable]:
    """The arrays in each entry of a cell; and, where the entries are numbers of one shape, all of them as one array."""
    found: list[Variable] = []
    for entry_name, entry in zip(entry_names, cell.ravel("F"), strict=True):
        found += arrays_inside(entry_name, entry)
    yield from found
    alike = [each.name for each in found if each.numeric and each.shape == found[0].shape]
    if alike == entry_names and len(found) > 1:
        yield _stacked(name, found, cell.shape)


def _stacked(name: str, entries: list[Variable], cell_shape: tuple[int, ...]) -> Variable:
    """The entries of a cell as one array, without axes of length 1.

    The axes of a matrix go before those of the cell, and the axis of a vector after them. So N matrices of K x K, and
    K x K vectors of length N, both have the shape (K, K, N).
    """
    inner = [size for size in entries[0].shape if size > 1]
    outer = [size for size in cell_shape if size > 1]
    are_vectors = len(inner) == 1

    def load() -> Any:
        require_entries(name, (*inner, *outer))
        values = np.stack([each.fetch(()).reshape(inner) for each in entries], axis=-1)
        values = values.reshape(inner + outer, order="F")
        return np.moveaxis(values, 0, -1) if are_vectors else values

    shape = (*outer, *inner) if are_vectors else (*inner, *outer)
    return Variable(
        name,
        shape,
        numeric=True,
        fetch=fetch_from_whole(load),
        matlab=True,
        axes=(RX, TX, SUBCHANNEL) if len(shape) == 3 and shape[0] == shape[1] else None,
        members=tuple(each.name for each in entries),
        note=f"{len(entries)} entries stacked",
    )
