"""The variables of MATLAB files up to version 7. One that cannot be read does not hide the others.

SciPy reads each array, but the arrays are found here. SciPy cannot list a file that holds a string or a table, gives
up a whole struct for one field, and inside cells drops either the class of an array or its imaginary part.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.files.disk.size_limits import require_cells, require_entries
from qvimodels.files.formats.matlab_elements import ArrayHeader, ElementReader, extents, unpacked
from qvimodels.files.formats.variable import (
    MATLAB_NUMBERS,
    Variable,
    arrays_inside,
    cell_array,
    damaged_variable,
    dense,
    fetch_from_whole,
    struct_array,
    unreadable,
)

_ARRAY_HEADER_BYTES = 2**12  # far more than a variable's name, class and shape take
_SCIPY_UNNAMED = "__function_workspace__"  # what SciPy calls an array without a name, as those inside cells are


def is_version_4(head: bytes) -> bool:
    """It has no signature, but starts with five small integers: a type, two sizes, a flag and a name's length."""
    for order in "little", "big":
        kind, _, _, imaginary, length = (int.from_bytes(head[at : at + 4], order) for at in range(0, 20, 4))
        if kind < 5000 and imaginary < 2 and 1 < length < 256:
            return True
    return False


def version_4(path: Path) -> Iterator[Variable]:
    from scipy.io import whosmat

    for name, shape, kind in whosmat(str(path)):
        yield _array(path, name, tuple(map(int, shape)), kind, partial(str, path))


def version_5(path: Path) -> list[Variable]:
    """The format of ``save -v6`` and ``save -v7``."""
    found: list[Variable] = []
    for start, length in extents(path):
        name = f"the variable at byte {start:,}"
        try:
            array_header = unpacked(path, start, length, _ARRAY_HEADER_BYTES).array_header()
            name = array_header.name
            if name:  # MATLAB keeps what is inside its objects in a variable without a name.
                found.extend(arrays_inside(name, _variable(path, array_header, partial(unpacked, path, start, length))))
        except Exception as error:
            found.append(damaged_variable(name, error))
    return found


def _variable(path: Path, array_header: ArrayHeader, elements: Callable[[], ElementReader]) -> Any:
    if array_header.kind in ("cell", "struct"):
        inside = elements()
        value = _value(path, inside)
        inside.require_end()
        return value

    def source() -> Any:
        inside = elements()
        inside.skip(inside.array_header())
        inside.require_end()
        return inside.as_file()

    return _array(path, array_header.name, array_header.shape, array_header.kind, source)


def _value(path: Path, elements: ElementReader) -> Any:
    """The next array, with all that is inside it."""
    start = elements.place
    array_header = elements.array_header()
    if array_header.kind == "cell":
        require_cells(array_header.shape)
        return cell_array([_value(path, elements) for _ in range(math.prod(array_header.shape))], array_header.shape)
    if array_header.kind in ("struct", "object"):
        fields = elements.field_names()
        require_cells((*array_header.shape, len(fields)))
        values = [_value(path, elements) for _ in range(math.prod(array_header.shape) * len(fields))]
        return struct_array(
            {name: cell_array(values[k :: len(fields)], array_header.shape) for k, name in enumerate(fields)}
        )
    if array_header.parts == 0:
        return np.empty(array_header.shape)
    elements.skip(array_header)
    if array_header.kind == "sparse" and array_header.logical:
        return unreadable("", "it is of class logical", array_header.shape)
    return _array(
        path, array_header.name, array_header.shape, array_header.kind, partial(elements.as_file, start, elements.place)
    )


def _array(path: Path, name: str, shape: tuple[int, ...], kind: str, source: Callable[[], Any]) -> Variable:
    """``source`` gives a path or a stream in which SciPy finds the array."""

    def load() -> Any:
        from scipy.io import loadmat

        what = f"{name or 'an array'} in {path.name}"
        key = name or _SCIPY_UNNAMED
        require_entries(what, shape)
        values = dense(what, loadmat(source(), variable_names=[key], spmatrix=False)[key])
        if values.dtype.kind not in "iuf":
            return values
        # MATLAB stores whole numbers in the narrowest type that holds them, in which arithmetic would overflow.
        return values.astype(kind if kind in MATLAB_NUMBERS else float, copy=False)

    numeric = kind in MATLAB_NUMBERS or kind == "sparse"
    return Variable(
        name, shape, numeric, fetch_from_whole(load), True, note="" if numeric else f"it is of class {kind}"
    )
