"""Which columns of a long table hold the channel."""

import re

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.labels import part_named, words
from qvimodels.files.scales import Wording, is_loss

# A heading made of these alone, with one of the first kind or a loss among them, can only be the channel.
_CHANNEL = {"gain", "gains", "pathgain", "amplitude", "magnitude", "response", "h", "coefficient"}
_QUALIFIERS = {"channel", "path", "power", "link", "db", "linear", "lin", "squared", "abs", "complex", "2", "in"}
_PERHAPS = _CHANNEL | {"power", "g", "value", "db"}
_OTHER = {
    "tx", "transmit", "transmitter", "txpower", "antenna", "noise", "budget", "max", "circuit", "distance", "dist",
    "phase", "angle", "delay", "time", "timestamp", "count", "packets", "std", "note", "notes", "comment", "remark",
}  # fmt: skip


def value_columns(header: list[str], spare: list[int], variable: str | None) -> list[int]:
    """The column of the values, or the two of their real and imaginary parts."""
    if variable is not None:
        return _named(header, spare, str(variable))
    if not spare:
        raise InputError("no column holds the gains.")
    terms = {column: Wording(header[column]).terms() for column in spare}
    possible = [column for column in spare if not terms[column] & _OTHER]
    parts = {column: part for column in possible if (part := part_named(header[column]))}
    rivals = [each for each in possible if each not in parts and (terms[each] & _PERHAPS or is_loss(terms[each]))]
    if sorted(side for side, _ in parts.values()) == [0, 1] and len({stem for _, stem in parts.values()}) == 1:
        if not rivals:
            return sorted(parts, key=parts.__getitem__)
    elif len(possible) == 1 and (len(spare) == 1 or not parts):
        return possible
    elif len(rivals) == 1 and not parts and _surely_the_channel(terms[rivals[0]]):
        return rivals
    choices = ", ".join(header[column] for column in (possible if len(possible) > 1 else spare))
    start = "several columns could hold the gains" if len(possible) > 1 else "no column is plainly the gains"
    raise InputError(
        f"{start}: {choices}. Pick one with --variable, or a real and an imaginary part as --variable A,B."
    )


def _surely_the_channel(terms: set[str]) -> bool:
    rest = terms - _QUALIFIERS
    return bool(rest) and all(term in _CHANNEL or is_loss({term}) for term in rest)


def _named(header: list[str], spare: list[int], variable: str) -> list[int]:
    def find(name: str) -> list[int]:
        exact = [column for column in spare if header[column] == name.strip()]
        return exact or [column for column in spare if words(header[column]) == words(name)]

    found = [find(variable)] if find(variable) else [find(name) for name in re.split(",", variable, maxsplit=1)]
    if any(len(each) != 1 for each in found):
        raise unknown("column", variable, [header[column] for column in spare])
    return [each[0] for each in found]
