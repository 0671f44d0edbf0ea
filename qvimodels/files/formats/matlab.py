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
from qvimodels.files.formats.cells_and_structs import arrays_inside, cell_array, struct_array
from qvimodels.files.formats.matlab_elements import (
    FILE_HEADER_BYTES,
    ArrayHeader,
    ElementReader,
    Extent,
    extents,
    unpacked,
)
from qvimodels.files.formats.variable import (
    MATLAB_NUMBERS,
    Variable,
    damaged_variable,
    dense,
    fetch_from_whole,
    unreadable,
)

_ARRAY_HEADER_BYTES = 2**12  # far more than a variable's name, class and shape take
_SCIPY_UNNAMED = "__function_workspace__"  # what SciPy calls an array without a name, as those inside cells are


# Version 4 has no signature. It starts with five small integers of four bytes, which must lie below these limits.
_VERSION_4_TYPE_LIMIT = 5000  # The type has four decimal digits, of which the first is at most 4.
_VERSION_4_NAME_LIMIT = 256  # on the length of the name, with the zero byte that ends it


def is_version_4(head: bytes) -> bool:
    """Whether it starts with a type, two sizes, a flag for complex values and a name's length, in either byte order."""
    for order in "little", "big":
        kind, _, _, is_complex, name_length = (int.from_bytes(head[at : at + 4], order) for at in range(0, 20, 4))
        if kind < _VERSION_4_TYPE_LIMIT and is_complex in (0, 1) and 1 < name_length < _VERSION_4_NAME_LIMIT:
            return True
    return False


def is_version_5(head: bytes) -> bool:
    """Whether it has the format of ``save -v6`` and ``save -v7``, whose header ends in a mark of the byte order."""
    mark = head[FILE_HEADER_BYTES - 2 : FILE_HEADER_BYTES]
    return mark in (b"IM", b"MI") and not head.startswith(b"MATLAB 7.3")


def version_4_variables(path: Path) -> Iterator[Variable]:
    from scipy.io import whosmat

    for name, shape, kind in whosmat(str(path)):
        header = ArrayHeader(name, kind, shape=tuple(map(int, shape)))
        yield _array(path, header, source=lambda: str(path))


def version_5_variables(path: Path) -> list[Variable]:
    found: list[Variable] = []
    for extent in extents(path):
        name = f"the variable at byte {extent.start:,}"
        try:
            header = unpacked(path, extent, most_bytes=_ARRAY_HEADER_BYTES).array_header()
            name = header.name
            if name:  # MATLAB keeps what is inside its objects in a variable without a name.
                found.extend(arrays_inside(name, _top_level_value(path, extent, header)))
        except Exception as error:
            found.append(damaged_variable(name, error))
    return found


def _top_level_value(path: Path, extent: Extent, header: ArrayHeader) -> Any:
    """A cell or a struct is unpacked now, to list what it holds. Any other array waits until it is read."""
    if header.kind in ("cell", "struct"):
        reader = unpacked(path, extent)
        value = _next_value(path, reader)
        reader.require_end()
        return value

    def checked_stream() -> Any:
        reader = unpacked(path, extent)
        reader.skip(reader.array_header())
        reader.require_end()
        return reader.as_file()

    return _array(path, header, source=checked_stream)


def _next_value(path: Path, reader: ElementReader) -> Any:
    """The next array, with all that is inside it."""
    start = reader.place
    header = reader.array_header()
    entries = math.prod(header.shape)
    if header.kind == "cell":
        require_cells(header.shape)
        return cell_array([_next_value(path, reader) for _ in range(entries)], header.shape)
    if header.kind in ("struct", "object"):
        names = reader.field_names()
        require_cells((*header.shape, len(names)))
        values = [_next_value(path, reader) for _ in range(entries * len(names))]  # all the fields of each in turn
        fields = {name: cell_array(values[place :: len(names)], header.shape) for place, name in enumerate(names)}
        return struct_array(fields)
    if header.parts == 0:
        return np.empty(header.shape)
    reader.skip(header)
    if header.kind == "sparse" and header.logical:
        return unreadable("", "it is of class logical", header.shape)
    return _array(path, header, source=partial(reader.as_file, start, reader.place))


def _array(path: Path, header: ArrayHeader, *, source: Callable[[], Any]) -> Variable:
    """An array that SciPy reads on demand, from the path or the stream that ``source`` gives."""

    def load() -> Any:
        from scipy.io import loadmat

        what = f"{header.name or 'an array'} in {path.name}"
        key = header.name or _SCIPY_UNNAMED
        require_entries(what, header.shape)
        values = dense(what, loadmat(source(), variable_names=[key], spmatrix=False)[key])
        if values.dtype.kind not in "iuf":
            return values
        # MATLAB stores whole numbers in the narrowest type that holds them, in which arithmetic would overflow.
        return values.astype(header.kind if header.kind in MATLAB_NUMBERS else float, copy=False)

    numeric = header.kind in MATLAB_NUMBERS or header.kind == "sparse"
    note = "" if numeric else f"it is of class {header.kind}"
    return Variable(header.name, header.shape, numeric=numeric, fetch=fetch_from_whole(load), matlab=True, note=note)
