"""Which transmitter belongs with which receiver: the one of the same name, else the one at the same place."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qvimodels.files.tables.labels import BRACKETS, canonical, common_words
from qvimodels.files.tables.wording.roles import ROLES
from qvimodels.files.tables.wording.text import normalised

Names = Sequence[str]
_LONG_ROLES = {word for word in ROLES if len(word) > 1}  # R and T may be names.


class Pairing(NamedTuple):
    columns: list[int] | None = None  # of each row's own link; None if that is at the same place
    notes: tuple[str, ...] = ()
    conflict: str = ""  # why the user must pair them


def shared_names(first: Names, second: Names) -> tuple[list[str], list[str]] | None:
    """The labels of two sides, respelt so that both have the same ones: "Rx A" and "tx_a" are both "a"."""
    for respell in _as_written, _without_case, _without_roles, _without_affixes, _by_number:
        left = respell(first)
        right = respell(second)
        if set(left) == set(right) and len(set(left)) == len(first) == len(second):
            return left, right
    return None


def pair(rows: Names, columns: Names) -> Pairing:
    """For the labels along the sides of a square matrix."""
    if not rows or not columns:
        return Pairing()
    if names := shared_names(rows, columns):
        places = {name: place for place, name in enumerate(names[1])}
        return Pairing([places[name] for name in names[0]])

    down = _without_roles(rows)
    across = _without_roles(columns)
    moved = [place for place, name in enumerate(down) if name in across and across[place] != name]
    place = next((place for place, name in enumerate(down) if name not in across), 0)
    example = f"row {rows[place]!r} with column {columns[place]!r}"
    if moved and not (_ascending(down) and _ascending(across)):
        conflict = f"row {rows[moved[0]]!r} has a column of its name at another place, but row {rows[place]!r} has none"
        return Pairing(conflict=conflict)
    if set(down) & set(across) and len(set(across)) == len(across):
        warnings.warn(
            f"only some rows have a column of the same name, so all are paired by place: {example}. If those are not "
            "the two ends of a link, mend the labels, or pick the links with --select rx=...,tx=...",
            stacklevel=2,
        )
    return Pairing(notes=(f"paired by place, as {example}",))


def _as_written(labels: Names) -> list[str]:
    return [canonical(label) for label in labels]


def _without_case(labels: Names) -> list[str]:
    return [_joined(label, lambda _: True) for label in labels]


def _without_roles(labels: Names) -> list[str]:
    return [_joined(label, lambda word: word not in _LONG_ROLES) for label in labels]


def _without_affixes(labels: Names) -> list[str]:
    """Without brackets, and without the letters that all of them start or end with."""
    names = _without_case([BRACKETS.sub("", label) for label in labels])
    for _ in "start", "end":
        common = re.split(r"\d", os.path.commonprefix(names))[0]
        names = [name.removeprefix(common)[::-1] for name in names]
    return names


def _by_number(labels: Names) -> list[str]:
    """Where all have a word in common, the numbers that tell them apart: 1 for "D2D_Rx1 (north)"."""
    numbers = [re.findall(r"\d+", BRACKETS.sub("", label)) for label in labels]
    if not common_words(list(labels)) or len(set(map(len, numbers))) > 1:
        return list(labels)
    varying = [place for place in range(len(numbers[0])) if len({each[place] for each in numbers}) > 1]
    return [".".join(each[place].lstrip("0") for place in varying) for each in numbers]


def _joined(label: str, keep: Callable[[str], bool]) -> str:
    """Its letters and numbers. A dot ends each number, so that 1-11 and 11-1 stay apart."""
    pieces = re.findall(r"\d+|[^\W\d]+", normalised(canonical(label)))
    return "".join(f"{piece.lstrip('0') or 0}." if piece.isdigit() else piece for piece in pieces if keep(piece))


def _ascending(names: list[str]) -> bool:
    """As where one side counts from 0 and the other from 1."""
    numbers = [[int(digits[:18]) for digits in re.findall(r"\d+", name)] for name in names]
    return all(numbers) and numbers == sorted(numbers)
