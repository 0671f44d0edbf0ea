"""The labels of links and subchannels in a table: counted from anywhere, or names."""

import math
import re
from typing import Any, NamedTuple

from qvimodels.files.notation.numerals import parse_number
from qvimodels.files.tables.wording.text import Text

BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")  # (north) or [dB]
_NUMBERED_NAME = re.compile(r"(?P<stem>\D*?)[ _]*(?P<number>[0-9]{1,15})")  # rx7, "Link 7"
_ARROW_AT_START = re.compile(r"^(→|->)")
_ARROW_AT_END = re.compile(r"(→|->)$")
_BEFORE_FINAL_CAPITALS = re.compile(r"(?<=[a-z])(?=[A-Z]+\d*$)")  # inside rxA and rxUE1
_EXACT_INTEGERS = 2**53  # A float holds every whole number below this.


class FirstSeen(NamedTuple):
    """The sort key of a label that has no number: its place among the distinct labels."""

    place: int


def canonical(label: str) -> str:
    """``3`` for ``3.0`` and ``03``; a name as it is."""
    number = _real_number(label)
    if number is not None and number.is_integer() and abs(number) < _EXACT_INTEGERS:
        return str(int(number))
    return label


def is_finite_number(label: str) -> bool:
    number = _real_number(label)
    return number is not None and math.isfinite(number)


def _real_number(label: str) -> float | None:
    """Its value, with any comma as the decimal mark."""
    try:
        number = parse_number(label, "," if "," in label else ".")
    except ValueError:
        return None
    return number if isinstance(number, float) else None


def sort_keys(labels: list[str]) -> dict[str, Any]:
    """What each label is sorted by: its number, if all are like ``7`` or all like ``rx7``; else a `FirstSeen`."""
    distinct = list(dict.fromkeys(labels))
    if all(map(is_finite_number, distinct)):
        return {label: _real_number(label) for label in distinct}
    numbered = [found for found in map(_NUMBERED_NAME.fullmatch, distinct) if found]
    stems = {found["stem"].lower() for found in numbered}
    if len(numbered) == len(distinct) and len(stems) == 1:
        return {found.string: int(found["number"]) for found in numbered}
    return {label: FirstSeen(place) for place, label in enumerate(distinct)}


def link_labels(labels: list[str]) -> tuple[str, ...] | None:
    """The labels for a `Game`; None if there are none, or if they only count from 0."""
    kept = tuple(map(canonical, labels))
    return None if kept == tuple(str(k) for k in range(len(kept))) else kept


def common_words(labels: list[str]) -> list[str]:
    """The words that every label has, such as ``rx`` in "Rx 1", "A_rx" and "rxA"."""
    if len(labels) < 2:
        return []
    labels = [_arrow_as_word(label) for label in labels]
    first, *others = (Text(_BEFORE_FINAL_CAPITALS.sub(" ", label)).words() for label in labels)
    shared = [word for word in dict.fromkeys(first) if all(word in words for words in others)]
    lowered = [label.lower() for label in labels]
    for end in "rx", "tx":
        is_affix = all(label.startswith(end) for label in lowered) or all(label.endswith(end) for label in lowered)
        if is_affix and end not in shared:
            shared.append(end)
    return shared


def _arrow_as_word(label: str) -> str:
    """``to A`` for ``→A``, and ``A from`` for ``A→``."""
    return _ARROW_AT_START.sub("to ", _ARROW_AT_END.sub(" from", label))
