"""Octave's default format: text, with a few lines of ``# key: value`` before each variable."""

import math
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import read_text
from qvimodels.files.disk.size_limits import require_entries
from qvimodels.files.formats.variable import Variable, arrays_inside, cell_array, struct_array

_START = re.compile(r"^[#%] name: *(.*?) *\n[#%] type: *(?:global )?(.*?) *$", re.MULTILINE)
_NUMBERS = re.compile(r"(float |u?int\d+ |sparse )?(complex )?(diagonal )?(matrix|scalar)")
Entries = deque[tuple[str, str, str]]  # the name, the type, and the text up to the next name


def is_octave(head: bytes) -> bool:
    return bool(_START.search(re.sub(r"\r+\n?", "\n", head.decode("utf-8-sig", "replace"))))


def variables(path: Path) -> Iterator[Variable]:
    pieces = _START.split(read_text(path)[0])[1:]
    entries = deque(zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True))
    while entries:
        name = entries[0][0]
        try:
            yield from arrays_inside(name, _value(entries))
        except InputError:
            raise
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(f"{path.name} is truncated or damaged: {name} is not as its header says.") from error


def _value(entries: Entries) -> Any:
    name, kind, text = entries.popleft()
    sizes = {key: int(value) for key, value in re.findall(r"(?m)^[#%] (\w+): *(\d+) *$", text)}
    if not (_NUMBERS.fullmatch(kind) or kind in ("cell", "struct", "scalar struct")):
        return None
    tokens = re.sub(r"(?m)^[#%].*", "", text).split()
    count = sizes.get("ndims", 0)
    shape = tuple(map(int, tokens[:count])) or (sizes.get("rows", 1), sizes.get("columns", 1))
    require_entries(name, shape)
    if kind == "cell":
        return cell_array([_value(entries) for _ in range(math.prod(shape))], shape)
    if kind.endswith("struct"):
        fields = dict(_field(entries) for _ in range(sizes["length"]))
        if kind == "scalar struct":
            fields = {field: cell_array([value], shape) for field, value in fields.items()}
        return struct_array(fields)
    numbers = np.array([_number(token) for token in tokens[count:]])
    if "sparse" in kind:
        rows, columns, values = numbers.reshape(sizes["nnz"], 3).T
        dense = np.zeros(shape, numbers.dtype)
        dense[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = values
        return dense
    if "diagonal" in kind:
        return np.eye(shape[0], shape[1]) * np.pad(numbers.reshape(min(shape)), (0, shape[1] - min(shape)))
    return numbers.reshape(shape, order="F" if count else "C")


def _field(entries: Entries) -> tuple[str, Any]:
    return entries[0][0], _value(entries)


def _number(token: str) -> float | complex:
    parts = [float("nan" if part == "NA" else part) for part in token.strip("()").split(",")]
    return complex(*parts) if token.startswith("(") else np.array(parts).item()
