"""Which entries along each axis are wanted: by their place from 0, or by their label."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.notation.axes import RX, axis_name, named_axis
from qvimodels.files.notation.quantities import index_list
from qvimodels.files.tables.labels import canonical

_BY_LABEL = "label:"


def parse_selection(select: Any, sizes: dict[str, int], labels: Mapping[str, tuple[str, ...]]) -> dict[str, list[int]]:
    """``select`` is a mapping, or text such as ``draw=0,rx=4,7,9,subchannel=label:11-14``."""
    chosen = {}
    for word, entries in _pairs(select):
        name = axis_name(word) if axis_name(word) in sizes else named_axis(word)
        name = RX if name in ("user", "users") and name not in sizes else name
        if name not in sizes:
            raise unknown("axis in select", word, sizes)
        if name in chosen:
            raise InputError(f"select names {word} twice.")
        chosen[name] = _places(word, entries, sizes[name], labels.get(name, ()))
        if not chosen[name] or len(set(chosen[name])) < len(chosen[name]):
            raise InputError(f"select {word} must name at least one entry, and none twice.")
    return chosen


def _pairs(select: Any) -> list[tuple[str, Any]]:
    if select is None or isinstance(select, Mapping):
        return list((select or {}).items())
    if not isinstance(select, str | list | tuple):
        raise InputError(f"select is {select!r}, but must look like draw=0.")
    text = select if isinstance(select, str) else ",".join(map(str, select))
    before, *pieces = re.split(r"(?:^|[,;\s])\s*([^\W\d]\w*)\s*=", text)
    if before.strip() or not pieces:
        raise InputError(f"select is {text!r}, but must look like draw=0 or rx=4,7,9.")
    return list(zip(pieces[::2], pieces[1::2], strict=True))


def _places(word: str, entries: Any, size: int, labels: tuple[str, ...]) -> list[int]:
    if isinstance(entries, str) and entries.strip().lower().startswith(_BY_LABEL):
        if not labels:
            raise InputError(f"select {word} asks for labels, but the file gives that axis none. Count from 0.")
        return [
            place for each in entries.strip()[len(_BY_LABEL) :].split(",") for place in _labelled(word, each, labels)
        ]
    numbered = all(label.isdigit() for label in labels) and labels != tuple(map(str, range(len(labels))))
    advice = (
        numbered and f"The file labels them {labels[0]} to {labels[-1]}; for those, write {word}=label:{labels[0]}."
    )
    try:
        places = index_list(f"select {word}", entries, size, labels)
    except InputError as error:
        raise InputError(f"{error} {advice or ''}".strip()) from None
    if advice and places:
        picked = f"select counts from 0, so {word}={places[0]} is the one labelled {labels[places[0]]}."
        warnings.warn(f"{picked} {advice}", stacklevel=2)
    return places


def _labelled(word: str, entry: str, labels: tuple[str, ...]) -> range:
    """One label, or all from one to another."""
    entry = entry.strip().removeprefix(_BY_LABEL)
    ends = [canonical(each.strip()) for each in ([entry] if canonical(entry) in labels else entry.split("-", 1))]
    if not set(ends) <= set(labels):
        raise unknown(f"label of {word}:", entry, labels[:40])
    return range(labels.index(ends[0]), labels.index(ends[-1]) + 1)
