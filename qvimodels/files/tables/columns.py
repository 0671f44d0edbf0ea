"""What each column of a long table holds: a label, the channel, its unit, or something else."""

import re
import warnings

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.notation.axes import DRAW, RX, SUBCHANNEL, TX, axis_name
from qvimodels.files.notation.names import ComplexPart, complex_part, name_words
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.labels import common_words
from qvimodels.files.tables.wording.roles import OPPOSITE, ROLES
from qvimodels.files.tables.wording.statement import read_statement
from qvimodels.files.tables.wording.text import Place, Text
from qvimodels.files.tables.wording.units import LOSS, QUANTITIES, UNITS, Term
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS, word_set

# A heading made of these alone, with one of the first kind or a loss among them, can only be the channel.
# A heading that has a word for the channel or for a loss, and otherwise only qualifiers, can only be the channel.
_CHANNEL_WORDS = word_set("gain gains pathgain amplitude magnitude response h coefficient")
_QUALIFIERS = word_set("channel path power link db linear lin squared abs complex in x pct percent ppm w")
_POSSIBLE_CHANNEL_WORDS = _CHANNEL_WORDS | word_set("power g value db")
# A heading with one of these is not the channel.
_REMARK_WORDS = word_set("note notes comment remark")
_OTHER_QUANTITY_WORDS = word_set("""
    tx transmit transmitter txpower antenna noise budget max circuit distance dist
    phase angle delay time timestamp count packets std
""")
_UNIT_WORDS = word_set("unit units scale scaling factor multiplier mult")
_LONGEST_ABBREVIATION = 3  # A cell such as Mag or PL may stand for anything.
_INSIDE_BRACKETS = re.compile(r"[(\[](.*)[)\]]")


def label_columns(header: list[str]) -> dict[int, str]:
    """The columns of labels, from left to right, each with its axis."""
    names = {column: axis_name(cell) for column, cell in enumerate(header)}
    keys = {column: name for column, name in names.items() if name in (RX, TX, SUBCHANNEL, DRAW)}
    for role in {RX, TX} - set(keys.values()):  # Such as tx_node, where no column is plainly tx.
        found = [column for column, cell in enumerate(header) if _role_of(cell) == role]
        if len(found) == 1:
            keys[found[0]] = role
    return dict(sorted(keys.items()))


def _role_of(heading: str) -> str | None:
    """The role in a heading of one word, apart from words for a link. One with a digit is the label of a link."""
    words = [word for word in Text(heading).words() if word not in LINK_WORDS]
    if len(words) != 1 or len(words[0]) == 1 or re.search(r"\d", heading):
        return None
    return ROLES.get(words[0])


def named_by_axes(header: list[str], names: tuple[str, ...]) -> list[str]:
    """``header``, with each heading that was not understood replaced by the axis that the user names at its place."""
    keys = label_columns(header)
    if any(keys[column] != name for column, name in enumerate(names) if column in keys):
        return header
    renamed = list(header)
    for column, name in enumerate(names[: len(header) - 1]):
        has_no_column = name in (SUBCHANNEL, DRAW) and name not in keys.values()
        if has_no_column and not _perhaps_the_channel(_words_of(header[column])):
            renamed[column] = name
    return renamed


def check_role(heading: str, axis: str, labels: list[str]) -> None:
    """The rest of an rx or tx column's heading, and its labels, must not say otherwise."""
    if axis not in (RX, TX):
        return
    bracketed = " ".join(_INSIDE_BRACKETS.findall(heading))
    other_words = read_statement(bracketed, Place.COLUMN).unknown
    if any(ROLES.get(word) == OPPOSITE[axis] for word in other_words):
        raise InputError(f"the heading {heading!r} names both ends of a link. Head that column rx or tx.")
    if any(word not in ROLES for word in other_words):
        warnings.warn(f"the column {heading!r} is taken as {axis}; {bracketed!r} was not understood.", stacklevel=2)
    if any(len(word) > 1 and ROLES.get(word) == OPPOSITE[axis] for word in common_words(labels)):
        warnings.warn(f"the column {heading!r} is taken as {axis}, though it has {labels[0]!r}.", stacklevel=2)


def unit_columns(header: list[str], candidates: list[int], first_row: list[str]) -> list[int]:
    """The ``candidates`` that give the unit or the factor of the values, by their heading or by their first cell."""
    first_cell = dict(enumerate(first_row))
    return [column for column in candidates if _gives_the_unit(header[column], first_cell.get(column, ""))]


def is_unit_heading(heading: str) -> bool:
    """Whether it is such as "unit" or "gain scale"."""
    words = _words_of(heading) - _CHANNEL_WORDS - {"value"}
    return bool(words) and words <= _UNIT_WORDS


def _gives_the_unit(heading: str, cell: str) -> bool:
    if is_unit_heading(heading):
        return True
    if _words_of(heading) & _OTHER_QUANTITY_WORDS:  # Such as the unit of the noise.
        return False
    statement = read_statement(f"({cell})", Place.HEADING)
    if is_number(cell) or statement.unknown or statement.has_aside:
        return False
    if statement.factors:
        return True
    is_unit = statement.terms & (UNITS | QUANTITIES) or statement.power_units
    is_abbreviation = statement.terms & {Term.AMPLITUDE, Term.LOSS} and len(cell) <= _LONGEST_ABBREVIATION
    return bool(is_unit) and not is_abbreviation and not re.search(r"\d", cell)


def value_columns(header: list[str], candidates: list[int], variable: str | None) -> list[int]:
    """The column of the values, or the two of their real and imaginary parts. ``variable`` is the user's choice."""
    if variable is not None:
        return _columns_named(header, candidates, str(variable))
    if not candidates:
        raise InputError("no column holds the gains.")
    words = {column: _words_of(header[column]) for column in candidates}
    possible = [column for column in candidates if not words[column] & (_OTHER_QUANTITY_WORDS | _REMARK_WORDS)]
    parts = {}
    for column in possible:
        if part := complex_part(header[column]):
            parts[column] = part
    likely = [column for column in possible if column not in parts and _perhaps_the_channel(words[column])]

    if _are_one_complex_value(list(parts.values())) and not likely:
        return sorted(parts, key=lambda column: parts[column].component)
    if len(possible) == 1 and (len(candidates) == 1 or not parts):
        return possible
    if len(likely) == 1 and not parts and _surely_the_channel(words[likely[0]]):
        return likely
    if len(possible) > 1:
        raise _no_one_column("several columns could hold the gains", header, possible)
    raise _no_one_column("no column is plainly the gains", header, candidates)


def _no_one_column(problem: str, header: list[str], columns: list[int]) -> InputError:
    choices = ", ".join(header[column] for column in columns)
    return InputError(
        f"{problem}: {choices}. Pick one with --variable, or a real and an imaginary part as --variable A,B."
    )


def _are_one_complex_value(parts: list[ComplexPart]) -> bool:
    if len(parts) != 2:
        return False
    first, second = parts
    return first.stem == second.stem and first.component is not second.component


def _words_of(heading: str) -> set[str]:
    return set(Text(heading).words())


def _perhaps_the_channel(words: set[str]) -> bool:
    return any(word in _POSSIBLE_CHANNEL_WORDS or re.fullmatch(LOSS, word) for word in words)


def _surely_the_channel(words: set[str]) -> bool:
    rest = words - _QUALIFIERS
    return bool(rest) and all(word in _CHANNEL_WORDS or re.fullmatch(LOSS, word) for word in rest)


def _columns_named(header: list[str], candidates: list[int], variable: str) -> list[int]:
    """The column with that heading, exactly or by its words; else the two that ``A,B`` names."""

    def matching(name: str) -> list[int]:
        exact = [column for column in candidates if header[column] == name.strip()]
        return exact or [column for column in candidates if name_words(header[column]) == name_words(name)]

    names = [variable] if matching(variable) else variable.split(",", 1)
    matches = [matching(name) for name in names]
    if any(len(columns) != 1 for columns in matches):
        raise unknown("column", variable, [header[column] for column in candidates])
    return [column for [column] in matches]
