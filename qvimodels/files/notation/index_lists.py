"""Lists of links or subchannels, such as ``0,2,4-7``."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.files.notation.numerals import tidy

# 4 or 4-7. Eighteen digits fit a 64-bit integer.
_INDEX_OR_RANGE = re.compile(r"(?P<first>[0-9]{1,18})(?: *- *(?P<last>[0-9]{1,18}))?")


def index_list(name: str, value: Any, size: int, labels: tuple[str, ...] = ()) -> list[int]:
    """Indices from 0 and below ``size``, given as one, a list, or text such as ``0,2,4-7``. Words may be ``labels``."""
    entries: list[Any]
    if isinstance(value, str):
        entries = value.split(",")
    elif isinstance(value, list | tuple | range | np.ndarray):
        entries = list(value)
    else:
        entries = [value]
    return [index for entry in entries for index in _indices_of(name, str(entry), size, labels)]


def _indices_of(name: str, entry: str, size: int, labels: tuple[str, ...]) -> Sequence[int]:
    text = tidy(entry)
    if found := _INDEX_OR_RANGE.fullmatch(text):
        first = int(found["first"])
        last = int(found["last"] or first)
        if first <= last < size:
            return range(first, last + 1)
    elif entry.strip() in labels:
        return [labels.index(entry.strip())]
    elif not text:
        return []
    raise InputError(f"{name} has {text!r}, but takes numbers from 0 to {size - 1} and ranges such as 0-{size - 1}.")
