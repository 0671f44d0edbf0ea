"""What each column of a long table holds: a label, the channel, its unit, or something else."""

import re
import warnings

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.notation.axes import DRAW, RX, SUBCHANNEL, TX, axis_name
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.labels import common_words, name_words, part_named
from qvimodels.files.tables.wording.roles import OPPOSITE, ROLES
from qvimodels.files.tables.wording.statement import read_statement
from qvimodels.files.tables.wording.text import Place, Text
from qvimodels.files.tables.wording.units import LOSS, QUANTITIES, UNITS, Term
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS

# A heading made of these alone, with one of the first kind or a loss among them, can only be the channel.
_CHANNEL = {"gain", "gains", "pathgain", "amplitude", "magnitude", "response", "h", "coefficient"}
_QUALIFIERS = {"channel", "path", "power", "link", "db", "linear", "lin", "squared", "abs", "complex", "in"}
_QUALIFIERS |= {"x", "pct", "percent", "ppm", "w"}
_PERHAPS = _CHANNEL | {"power", "g", "value", "db"}
_REMARKS = {"note", "notes", "comment", "remark"}
_OTHER = {
    "tx", "transmit", "transmitter", "txpower", "antenna", "noise", "budget", "max", "circuit", "distance", "dist",
    "phase", "angle", "delay", "time", "timestamp", "count", "packets", "std", *_REMARKS,
}  # fmt: skip
_UNIT_HEADINGS = {"unit", "units", "scale", "scaling", "factor", "multiplier", "mult"}


def key_names(header: list[str]) -> dict[int, str]:
    """The columns of labels, each with its axis."""
    names = {column: axis_name(cell) for column, cell in enumerate(header)}
    keys = {column: name for column, name in names.items() if name in (RX, TX, SUBCHANNEL, DRAW)}
    for role in {RX, TX} - set(keys.values()):  # Such as tx_node, where no column is plainly tx.
        found = [column for column, cell in enumerate(header) if _role_of(cell) == role]
        if len(found) == 1:
            keys[found[0]] = role
    return dict(sorted(keys.items()))


def named_by_axes(header: list[str], names: tuple[str, ...]) -> list[str]:
    """``header``, with each heading that was not understood replaced by the axis that the user names at its place."""
    keys = key_names(header)
    if any(keys[column] != name for column, name in enumerate(names) if column in keys):
        return header
    renamed = list(header)
    for column, name in enumerate(names[: len(header) - 1]):
        is_open = name in (SUBCHANNEL, DRAW) and name not in keys.values()
        if is_open and not _perhaps_the_channel(set(Text(header[column]).words())):
            renamed[column] = name
    return renamed


def _role_of(heading: str) -> str | None:
    rest = [word for word in Text(heading).words() if word not in LINK_WORDS]
    normalised = len(rest) == 1 and len(rest[0]) > 1 and not re.search(r"\d", heading)
    return ROLES.get(rest[0]) if normalised else None


def check_role(heading: str, axis: str, labels: list[str]) -> None:
    """The rest of an rx or tx column's heading, and its labels, must not say otherwise."""
    if axis not in (RX, TX):
        return
    bracketed = " ".join(re.findall(r"[(\[](.*)[)\]]", heading))
    remark = read_statement(bracketed, Place.COLUMN).unknown
    if any(ROLES.get(word) == OPPOSITE[axis] for word in remark):
        raise InputError(f"the heading {heading!r} names both ends of a link. Head that column rx or tx.")
    if any(word not in ROLES for word in remark):
        warnings.warn(f"the column {heading!r} is taken as {axis}; {bracketed!r} was not understood.", stacklevel=2)
    if any(len(word) > 1 and ROLES.get(word) == OPPOSITE[axis] for word in common_words(labels)):
        warnings.warn(f"the column {heading!r} is taken as {axis}, though it has {labels[0]!r}.", stacklevel=2)


def unit_columns(header: list[str], spare: list[int], first: list[str]) -> list[int]:
    """Those that give the unit or the factor of the values, by their heading or by their ``first`` cell."""
    return [column for column in spare if _gives_the_unit(header[column], "".join(first[column : column + 1]))]


def heads_units(heading: str) -> bool:
    named = set(Text(heading).words()) - _CHANNEL - {"value"}
    return bool(named) and named <= _UNIT_HEADINGS


def _gives_the_unit(heading: str, cell: str) -> bool:
    if heads_units(heading):
        return True
    if set(Text(heading).words()) & (_OTHER - _REMARKS):  # Such as the unit of the noise.
        return False
    said = read_statement(f"({cell})", Place.HEADING)
    if is_number(cell) or said.unknown or said.has_aside:
        return False
    if said.factors:
        return True
    is_unit = said.terms & (UNITS | QUANTITIES) or said.power_units
    is_a_code = said.terms & {Term.AMPLITUDE, Term.LOSS} and len(cell) <= 3  # Mag and PL may be anything.
    return bool(is_unit) and not is_a_code and not re.search(r"\d", cell)


def value_columns(header: list[str], spare: list[int], variable: str | None) -> list[int]:
    """The column of the values, or the two of their real and imaginary parts."""
    if variable is not None:
        return _named(header, spare, str(variable))
    if not spare:
        raise InputError("no column holds the gains.")
    terms = {column: set(Text(header[column]).words()) for column in spare}
    possible = [column for column in spare if not terms[column] & _OTHER]
    parts = {column: part for column in possible if (part := part_named(header[column]))}
    rivals = [each for each in possible if each not in parts and _perhaps_the_channel(terms[each])]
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


def _perhaps_the_channel(terms: set[str]) -> bool:
    return any(term in _PERHAPS or re.fullmatch(LOSS, term) for term in terms)


def _surely_the_channel(terms: set[str]) -> bool:
    rest = terms - _QUALIFIERS
    return bool(rest) and all(term in _CHANNEL or re.fullmatch(LOSS, term) for term in rest)


def _named(header: list[str], spare: list[int], variable: str) -> list[int]:
    def find(name: str) -> list[int]:
        exact = [column for column in spare if header[column] == name.strip()]
        return exact or [column for column in spare if name_words(header[column]) == name_words(name)]

    found = [find(variable)] if find(variable) else [find(name) for name in re.split(",", variable, maxsplit=1)]
    if any(len(each) != 1 for each in found):
        raise unknown("column", variable, [header[column] for column in spare])
    return [each[0] for each in found]
