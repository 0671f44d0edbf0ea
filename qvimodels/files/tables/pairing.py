"""Which transmitter belongs with which receiver: the one of the same name, else the one at the same place."""

import os
import re
import warnings
from collections.abc import Collection, Sequence
from typing import NamedTuple

from qvimodels.files.tables.labels import BRACKETS, canonical, common_words
from qvimodels.files.tables.wording.roles import ROLES
from qvimodels.files.tables.wording.text import normalised

Names = Sequence[str]
_LONG_ROLES = {word for word in ROLES if len(word) > 1}  # R and T may be names.
_DIGITS_OR_LETTERS = re.compile(r"\d+|[^\W\d]+")
_MOST_DIGITS = 18  # of a number in a label that are compared


class Pairing(NamedTuple):
    """How the rows of a matrix are paired with its columns."""

    columns: list[int] | None = None  # of each row's own link; None if that is at the same place
    notes: tuple[str, ...] = ()
    conflict: str = ""  # why the user must pair them


def shared_names(first: Names, second: Names) -> tuple[list[str], list[str]] | None:
    """The labels of two sides, respelt so that both have the same ones: "Rx A" and "tx_a" are both "a".

    The respellings are tried from the mildest on. None if none of them pairs the labels one to one.
    """
    for respell in _as_written, _without_case, _without_roles, _without_affixes, _by_number:
        left = respell(first)
        right = respell(second)
        if set(left) == set(right) and len(set(left)) == len(first) == len(second):
            return left, right
    return None


def pair(rows: Names, columns: Names) -> Pairing:
    """Pair the labels along the sides of a square matrix: by name if all match, and otherwise by place."""
    if not rows or not columns:
        return Pairing()
    if names := shared_names(rows, columns):
        row_names, column_names = names
        column_of = {name: place for place, name in enumerate(column_names)}
        return Pairing(columns=[column_of[name] for name in row_names])
    return _pair_by_place(rows, columns)


def _pair_by_place(rows: Names, columns: Names) -> Pairing:
    """Where some of the names match, that is a doubt; where those stand at other places, it is a conflict."""
    row_names = _without_roles(rows)
    column_names = _without_roles(columns)
    moved = [place for place, name in enumerate(row_names) if name in column_names and column_names[place] != name]
    unmatched = next((place for place, name in enumerate(row_names) if name not in column_names), 0)
    if moved and not (_ascending(row_names) and _ascending(column_names)):
        return Pairing(
            conflict=f"row {rows[moved[0]]!r} has a column of its name at another place, but row {rows[unmatched]!r} "
            "has none"
        )
    example = f"row {rows[unmatched]!r} with column {columns[unmatched]!r}"
    if set(row_names) & set(column_names) and len(set(column_names)) == len(column_names):
        warnings.warn(
            f"only some rows have a column of the same name, so all are paired by place: {example}. If those are not "
            "the two ends of a link, mend the labels, or pick the links with --select rx=...,tx=...",
            stacklevel=2,
        )
    return Pairing(notes=(f"paired by place, as {example}",))


def _as_written(labels: Names) -> list[str]:
    return [canonical(label) for label in labels]


def _without_case(labels: Names) -> list[str]:
    return [_letters_and_numbers(label) for label in labels]


def _without_roles(labels: Names) -> list[str]:
    return [_letters_and_numbers(label, without=_LONG_ROLES) for label in labels]


def _without_affixes(labels: Names) -> list[str]:
    """Without brackets, and without the letters that all of them start or end with."""
    names = _without_case([BRACKETS.sub("", label) for label in labels])
    backwards = [name[::-1] for name in _without_common_start(names)]
    return [name[::-1] for name in _without_common_start(backwards)]


def _without_common_start(names: list[str]) -> list[str]:
    up_to_a_digit, *_ = re.split(r"\d", os.path.commonprefix(names))
    return [name.removeprefix(up_to_a_digit) for name in names]


def _by_number(labels: Names) -> list[str]:
    """Where all have a word in common, the numbers that tell them apart: 1 for "D2D_Rx1 (north)"."""
    numbers = [re.findall(r"\d+", BRACKETS.sub("", label)) for label in labels]
    if not common_words(list(labels)) or len(set(map(len, numbers))) > 1:
        return list(labels)
    varying = [place for place in range(len(numbers[0])) if len({each[place] for each in numbers}) > 1]
    return [".".join(each[place].lstrip("0") for place in varying) for each in numbers]


def _letters_and_numbers(label: str, without: Collection[str] = ()) -> str:
    """``link1.11.`` for "Link 01-11". A dot ends each number, so that 1-11 and 11-1 stay apart."""
    joined = ""
    for piece in _DIGITS_OR_LETTERS.findall(normalised(canonical(label))):
        if piece.isdigit():
            joined += (piece.lstrip("0") or "0") + "."
        elif piece not in without:
            joined += piece
    return joined


def _ascending(names: list[str]) -> bool:
    """Whether all have numbers, in rising order. Two such sides may count from 0 and from 1, and pair by place."""
    numbers = [[int(digits[:_MOST_DIGITS]) for digits in re.findall(r"\d+", name)] for name in names]
    return all(numbers) and numbers == sorted(numbers)
