"""Which entries along each axis are wanted: by their place from 0, or by their label."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.notation.axes import RX, USER_WORDS, array_axis_name, axis_name
from qvimodels.files.notation.index_lists import index_list
from qvimodels.files.tables.labels import canonical

_BY_LABEL = "label:"
_MOST_LABELS_LISTED = 40  # in an error
_AXIS_AND_EQUALS = re.compile(r"(?:^|[,;\s])\s*([^\W\d]\w*)\s*=")  # "draw=" and ",rx=" in draw=0,rx=4,7


def parse_selection(select: Any, sizes: dict[str, int], labels: Mapping[str, tuple[str, ...]]) -> dict[str, list[int]]:
    """The indices that ``select`` picks, for each axis that it names.

    ``select`` is a mapping, or text such as ``draw=0,rx=4,7,9,subchannel=label:11-14``. ``sizes`` and ``labels`` are
    those of the file's axes, by name.
    """
    selected = {}
    for word, entries in _split_by_axis(select):
        name = _axis_called(word, sizes)
        if name in selected:
            raise InputError(f"select names {word} twice.")
        axis_labels = labels.get(name, ())
        if isinstance(entries, str) and entries.strip().lower().startswith(_BY_LABEL):
            indices = _by_label(word, entries.strip()[len(_BY_LABEL) :], axis_labels)
        else:
            indices = _by_index(word, entries, sizes[name], axis_labels)
        if not indices or len(set(indices)) < len(indices):
            raise InputError(f"select {word} must name at least one entry, and none twice.")
        selected[name] = indices
    return selected


def _split_by_axis(select: Any) -> Iterable[tuple[str, Any]]:
    """Each axis as the user wrote it, with the entries that are wanted of it."""
    if select is None:
        return []
    if isinstance(select, Mapping):
        return select.items()
    if not isinstance(select, str | list | tuple):
        raise InputError(f"select is {select!r}, but must look like draw=0.")
    text = select if isinstance(select, str) else ",".join(map(str, select))
    before, *pieces = _AXIS_AND_EQUALS.split(text)
    if before.strip() or not pieces:
        raise InputError(f"select is {text!r}, but must look like draw=0 or rx=4,7,9.")
    return zip(pieces[::2], pieces[1::2], strict=True)


def _axis_called(word: str, sizes: dict[str, int]) -> str:
    name = axis_name(word)
    if name not in sizes:
        name = array_axis_name(word)
    if name not in sizes and name in USER_WORDS:
        name = RX
    if name not in sizes:
        raise unknown("axis in select", word, sizes)
    return name


def _by_index(word: str, entries: Any, size: int, labels: tuple[str, ...]) -> list[int]:
    """Indices count from 0. Where the file numbers the entries otherwise, the user is told so."""
    counts_from_zero = labels == tuple(map(str, range(len(labels))))
    advice = ""
    if not counts_from_zero and all(label.isdigit() for label in labels):
        advice = f"The file labels them {labels[0]} to {labels[-1]}; for those, write {word}=label:{labels[0]}."
    try:
        indices = index_list(f"select {word}", entries, size, labels)
    except InputError as error:
        raise InputError(f"{error} {advice}".strip()) from None
    if advice and indices:
        picked = f"select counts from 0, so {word}={indices[0]} is the one labelled {labels[indices[0]]}."
        warnings.warn(f"{picked} {advice}", stacklevel=2)
    return indices


def _by_label(word: str, entries: str, labels: tuple[str, ...]) -> list[int]:
    """``entries`` are labels and ranges of labels, between commas."""
    if not labels:
        raise InputError(f"select {word} asks for labels, but the file gives that axis none. Count from 0.")
    indices: list[int] = []
    for written in entries.split(","):
        entry = written.strip().removeprefix(_BY_LABEL)
        pieces = [entry] if canonical(entry) in labels else entry.split("-", 1)  # A label may hold a dash.
        ends = [canonical(piece.strip()) for piece in pieces]
        if not set(ends) <= set(labels):
            raise unknown(f"label of {word}:", entry, labels[:_MOST_LABELS_LISTED])
        indices += range(labels.index(ends[0]), labels.index(ends[-1]) + 1)
    return indices
