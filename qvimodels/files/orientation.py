"""Whether the rows of a matrix of text are its receivers or its transmitters."""

import re
import warnings

from qvimodels.common.errors import InputError
from qvimodels.files.axes import RX, TX, axis_name

_OTHER = {RX: TX, TX: RX}
_ROLE, _LINE = r"(rx|tx|receivers?|transmitters?|senders?|sources?|destinations?)", r"(rows?|col(?:umn)?s?)"
_PHRASES = (
    rf"\b{_LINE}(?:[\s:=(-]|\b(?:are|is|index|for|the|each|an?|[a-z])\b)+{_ROLE}\b",
    rf"\b{_ROLE}(?:[\s:=(-]|\b(?:are|in|on|along|as|per|down|across|the|each)\b)+{_LINE}\b",
)


def matrix_axes(
    given: tuple[str, ...] | None, title: str, corner: str, side: list[str], top: list[str]
) -> tuple[str, ...]:
    """``given`` by the user, or what the labels, the corner cell and the title agree on. Without any, rx by tx."""
    labelled = {_role(side), _OTHER.get(_role(top) or "")} - {None}
    halves = [axis_name(half) for half in re.split(r"[\\/]", corner)]
    cornered = {halves[0]} & {RX, TX} if len(halves) > 1 or not labelled else set()
    said = labelled | cornered | _titled(title)
    if given:
        if said and given[0] not in said:
            warnings.warn(f"--axes makes the rows {given[0]}, though the file labels them otherwise.", stacklevel=2)
        return given
    if len(said) > 1:
        raise InputError("its labels disagree on whether the rows are receivers. Pass --axes rx,tx or --axes tx,rx.")
    if not said and side and top and None not in (stems := (_stem(side), _stem(top))) and stems[0] != stems[1]:
        warnings.warn(
            f"the rows ({side[0]}, ...) are taken as receivers, and the columns ({top[0]}, ...) as transmitters. "
            "Confirm that with --axes rx,tx, or pass --axes tx,rx.",
            stacklevel=2,
        )
    elif not said and RX in (axis_name(part) for part in title.split(" ; ")):
        raise InputError(
            "it is headed by the word for receivers alone. Pass --axes tx,rx if those are its columns, or rx,tx."
        )
    return (TX, RX) if said == {TX} else (RX, TX)


def _stem(labels: list[str]) -> str | None:
    """The word that all the labels start with."""
    stems = {re.split(r"[\W\d_]|(?<=[a-z])(?=[A-Z]\d*$)", label)[0].lower() for label in labels}
    return stems.pop() or None if len(stems) == 1 else None


def _role(labels: list[str]) -> str | None:
    stem = _stem(labels) or ""
    role = {"r": RX, "t": TX}.get(stem, axis_name(stem))
    ends = {label.lower()[-2:] for label in labels if re.search(r"(?i)[\W_][rt]x$", label)}
    return role if role in _OTHER else ends.pop() if len(ends) == 1 else None


def _titled(title: str) -> set[str | None]:
    text = title.lower().replace("_", " ")
    # In "tx rows, rx columns" and "rows tx columns rx" alike, the phrase that starts first sets the word order.
    matches = [(found[0].start(), order, found) for order in (0, 1) if (found := [*re.finditer(_PHRASES[order], text)])]
    if matches:
        _, order, found = min(matches, key=lambda each: each[:2])
        pairs = [(each[1 + order], axis_name(each[2 - order].removesuffix("s"))) for each in found]
        return {role if line.startswith("row") else _OTHER[role] for line, role in pairs}
    pair = re.search(rf"\b{_ROLE} *(?:\bx\b|×|\bby\b|\\) *{_ROLE}\b|[\[(]{_ROLE}[ ,]+{_ROLE}[\])]", text)
    return {axis_name((pair[1] or pair[3]).removesuffix("s"))} if pair else set()
