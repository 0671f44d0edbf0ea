"""Octave's default format: text, with a few lines of ``# key: value`` before each variable.

For example::

    # name: H
    # type: matrix
    # rows: 2
    # columns: 2
     1 0.1
     0.3 2

With ``# ndims:`` in place of the rows and columns, the shape comes first, and the numbers go down the columns. The
entries of a cell and the fields of a struct follow it, each written as a variable.
"""

import math
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import read_text
from qvimodels.files.disk.size_limits import require_entries
from qvimodels.files.formats.cells_and_structs import arrays_inside, cell_array, struct_array
from qvimodels.files.formats.variable import Variable

_NAME_AND_TYPE = re.compile(r"^[#%] name: *(.*?) *\n[#%] type: *(?:global )?(.*?) *$", re.MULTILINE)
_SIZE_LINE = re.compile(r"^[#%] (\w+): *(\d+) *$", re.MULTILINE)  # such as "# rows: 2"
_COMMENT_LINE = re.compile(r"^[#%].*", re.MULTILINE)
_NUMERIC_TYPE = re.compile(r"(float |u?int\d+ |sparse )?(complex )?(diagonal )?(matrix|scalar)")
_CONTAINER_TYPES = ("cell", "struct", "scalar struct")


class _Section(NamedTuple):
    name: str
    kind: str  # Octave's type
    text: str  # up to the next name


def is_octave(head: bytes) -> bool:
    text = re.sub(r"\r+\n?", "\n", head.decode("utf-8-sig", "replace"))
    return bool(_NAME_AND_TYPE.search(text))


def variables(path: Path) -> Iterator[Variable]:
    _, *pieces = _NAME_AND_TYPE.split(read_text(path).text)
    sections = deque(map(_Section, pieces[::3], pieces[1::3], pieces[2::3]))
    while sections:
        name = sections[0].name
        try:
            yield from arrays_inside(name, _next_value(sections))
        except InputError:
            raise
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(f"{path.name} is truncated or damaged: {name} is not as its header says.") from error


def _next_value(sections: deque[_Section]) -> Any:
    """Take the first section, and those of its entries or fields. None for a type that holds no numbers."""
    name, kind, text = sections.popleft()
    sizes = {key: int(value) for key, value in _SIZE_LINE.findall(text)}
    if not (_NUMERIC_TYPE.fullmatch(kind) or kind in _CONTAINER_TYPES):
        return None
    tokens = _COMMENT_LINE.sub("", text).split()
    ndims = sizes.get("ndims", 0)
    shape = tuple(map(int, tokens[:ndims])) or (sizes.get("rows", 1), sizes.get("columns", 1))
    require_entries(name, shape)
    if kind == "cell":
        return cell_array([_next_value(sections) for _ in range(math.prod(shape))], shape)
    if kind == "struct":
        return struct_array(_next_fields(sections, sizes["length"]))
    if kind == "scalar struct":
        fields = _next_fields(sections, sizes["length"])
        return struct_array({field: cell_array([value], shape) for field, value in fields.items()})

    numbers = np.array([_number(token) for token in tokens[ndims:]])
    if "sparse" in kind:
        return _from_triplets(numbers.reshape(sizes["nnz"], 3), shape)
    if "diagonal" in kind:
        return _from_diagonal(numbers.reshape(min(shape)), rows=shape[0], columns=shape[1])
    return numbers.reshape(shape, order="F" if ndims else "C")


def _next_fields(sections: deque[_Section], count: int) -> dict[str, Any]:
    fields = {}
    for _ in range(count):
        name = sections[0].name
        fields[name] = _next_value(sections)
    return fields


def _from_triplets(triplets: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Each triplet is a row and a column, counted from 1, and the value there."""
    rows, columns, values = triplets.T
    matrix = np.zeros(shape, triplets.dtype)
    matrix[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = values
    return matrix


def _from_diagonal(diagonal: NDArray[Any], *, rows: int, columns: int) -> NDArray[Any]:
    return np.eye(rows, columns) * np.pad(diagonal, (0, columns - len(diagonal)))


def _number(token: str) -> float | complex:
    """A real number, ``NA`` for a missing one, or a complex one as ``(real,imaginary)``."""
    parts = [float("nan" if part == "NA" else part) for part in token.strip("()").split(",")]
    if token.startswith("("):
        return complex(*parts)
    [real] = parts
    return real
