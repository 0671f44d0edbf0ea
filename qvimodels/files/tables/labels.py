"""The labels of links and subchannels in a table: counted from anywhere, or names."""

import math
import re
from typing import Any

from qvimodels.files.notation.numerals import parse_number, tidy
from qvimodels.files.tables.wording.text import Text

BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_SIDES = {"real": 0, "re": 0, "imag": 1, "im": 1, "imaginary": 1}


def canonical(label: str) -> str:
    """``3`` for ``3.0`` and ``03``; a name as it is."""
    try:
        number = parse_number(label, ",") if "," in label else parse_number(label, ".")
    except ValueError:
        return label
    whole = isinstance(number, float) and number.is_integer()
    return str(int(number.real)) if whole and abs(number) < 2**53 else label


def ranks(labels: list[str]) -> dict[str, Any]:
    """What each label is sorted by: its number, in ``7`` or ``rx7`` alike; else, as a tuple, its first place."""
    distinct = list(dict.fromkeys(labels))
    if all(map(is_finite_number, distinct)):
        return {label: parse_number(canonical(label), "," if "," in label else ".").real for label in distinct}
    numbered = [re.fullmatch(r"(\D*?)[ _]*([0-9]{1,15})", label) for label in distinct]
    if all(numbered) and len({found[1].lower() for found in numbered if found}) == 1:
        return {found[0]: int(found[2]) for found in numbered if found}
    return {label: (place,) for place, label in enumerate(distinct)}


def is_finite_number(label: str) -> bool:
    try:
        number = parse_number(label, "," if "," in label else ".")
    except ValueError:
        return False
    return isinstance(number, float) and math.isfinite(number)


def link_labels(labels: list[str] | None) -> tuple[str, ...] | None:
    """The labels for a `Game`; None if they only count from 0."""
    kept = tuple(map(canonical, labels or ()))
    return None if kept == tuple(str(k) for k in range(len(kept))) else kept


def name_words(heading: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|dB)", " ", tidy(heading)).lower())


def common_words(labels: list[str]) -> list[str]:
    """The words that every label has, such as ``rx`` in "Rx 1", "A_rx" and "rxA"."""
    if len(labels) < 2:
        return []
    labels = [re.sub(r"^(→|->)", "to ", re.sub(r"(→|->)$", " from", label)) for label in labels]
    each = [Text(re.sub(r"(?<=[a-z])(?=[A-Z]+\d*$)", " ", label)).words() for label in labels]
    shared = [word for word in dict.fromkeys(each[0]) if all(word in others for others in each)]
    lowered = [label.lower() for label in labels]
    for end in "rx", "tx":
        glued = all(label.startswith(end) for label in lowered) or all(label.endswith(end) for label in lowered)
        if glued and end not in shared:
            shared.append(end)
    return shared


def part_named(name: str) -> tuple[int, tuple[str, ...]] | None:
    """For a name such as ``h_real`` or ``ImH``: 0 for a real part or 1 for an imaginary one, and the rest of it."""
    pieces = name_words(re.sub(r"^(Re|Im|re|im|real|imag)(?=[A-Z])|(?<=[A-Z])(?=(re|im|real|imag)$)", r"\1 ", name))
    sides = [_SIDES[piece] for piece in pieces if piece in _SIDES]
    return (sides[0], tuple(piece for piece in pieces if piece not in _SIDES)) if len(sides) == 1 else None
