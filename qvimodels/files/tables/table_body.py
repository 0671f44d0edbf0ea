"""Which rows of a file are its table, and which are the titles, comments and notes around that."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.formats.cell_rows import CellRow, without_empty_columns
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import Place, Text
from qvimodels.files.tables.wording.units import QUANTITIES, UNITS

COMMENT_MARKS = ("#", "%", "//")
SHEET_NAME_LINE = 0  # The name of a sheet is put above its rows, as a comment.

_GRAMMAR = {"the", "of", "in", "is", "are", "each", "for", "and", "with", "per"}
_PREPOSITIONS = {"from", "to", "at", "by"}  # Labels have them too, as "to A" does.
_CLOSING_PERCENT = re.compile(r"(?<!\bin) %$")  # of a banner such as "% Gains %", but not of "% Gains in %"
_COMMENT_MARK = re.compile(r"^(#+|%+|//),?|%{2,}")


class PlacedText(NamedTuple):
    text: str
    place: Place


def is_comment(row: CellRow) -> bool:
    """Whether it starts with a comment mark. A row of numbers with a label such as ``#1`` is no comment."""
    first = row.cells[0]
    if not first.startswith(COMMENT_MARKS):
        return False
    rest = row.cells[1:]
    if first in ("%", "//") or not rest:
        return True
    return sum(map(is_number, rest)) < len(rest) / 2


def has_numbers(row: CellRow) -> bool:
    return any(map(is_number, row.cells))


def number_rows(rows: list[CellRow]) -> list[CellRow]:
    """From the first row that is mostly numbers to the last with any, without comments."""
    rows = [row for row in rows if not is_comment(row)]
    counts = [sum(map(is_number, row.cells)) for row in rows]
    numeric = [place for place, row in enumerate(rows) if counts[place] >= count_filled(row.cells) / 2]
    if not numeric:  # A long table between named links has two words for each number.
        numeric = [place for place, row in enumerate(rows) if len(row.cells) > 2 and is_number(row.cells[-1])]
    if not numeric:
        raise InputError(
            "it holds no table of numbers. Expected a K x K matrix, or the columns rx, tx, subchannel and gain."
        )
    last = max(place for place, count in enumerate(counts) if count)
    first = next((place for place in numeric if not _is_setting(rows[place])), numeric[0])
    # A name and a number are also a row with missing gains, unless a row of words stands between them and the rest.
    if all(counts[numeric[0] : first]):
        first = numeric[0]
    return rows[first : last + 1]


def count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_setting(row: CellRow) -> bool:
    """Whether it is a name and a number, such as ``Noise (dBm),-104``."""
    return [is_number(cell) for cell in row.cells if cell] == [False, True]


def data_rows(rows: list[CellRow], delimiter: str) -> list[CellRow]:
    """The rows of numbers and any heading, without empty columns."""
    body = number_rows(rows)
    above = [row for row in rows if row.line < body[0].line and not is_comment(row)]
    if above and _is_heading(above[-1], body, delimiter):
        body.insert(0, above[-1])
    return without_empty_columns(body)


def _is_heading(row: CellRow, body: list[CellRow], delimiter: str) -> bool:
    """Whether it has a cell for each column of the ``body``, or for all but one, and does not read as a title."""
    width = len({column for each in body for column, cell in enumerate(each.cells) if cell})
    filled = [cell for cell in row.cells if cell]
    as_wide = max(width - 1, 2) <= len(filled) <= max(width, len(body[0].cells))
    return as_wide and not is_title(filled[:-1], delimiter)  # The last may head the values, with a unit.


def is_title(cells: list[str], delimiter: str) -> bool:
    """Whether these are the pieces of a title that happens to be as wide as the table, rather than labels."""
    words = [set(Text(cell).words()) for cell in cells]
    if not cells or set.intersection(*words) - _GRAMMAR:  # Labels are alike, as "Tx 1" and "Tx 2" are.
        return False
    has_grammar = any(each & (_GRAMMAR | _PREPOSITIONS) for each in words)
    is_sentence = has_grammar or any(cell.endswith(",") for cell in cells)
    if delimiter == " " and is_sentence:
        return True
    statement = read_statement(", ".join(cells), Place.TITLE)
    about_rows = statement.rows or Topic.ROWS in statement.unclear
    about_unit = statement.terms & (UNITS | QUANTITIES) or statement.power_units
    about_factor = statement.factors or Topic.FACTOR in statement.unclear
    return bool(about_rows or about_unit or about_factor)


def as_title(row: CellRow, delimiter: str) -> PlacedText:
    """A row outside the table as one text, without its comment mark."""
    if _is_setting(row) and not is_comment(row):
        separator = ": "
    elif delimiter == " ":
        separator = " "
    else:
        separator = ", "
    text = separator.join(filter(None, row.cells))
    if text.startswith("%"):
        text = _CLOSING_PERCENT.sub("", text)
    place = Place.SHEET if row.line == SHEET_NAME_LINE else Place.TITLE
    return PlacedText(_COMMENT_MARK.sub("", text).strip(), place)


def statements_of(texts: Iterable[PlacedText]) -> list[FileStatement]:
    """What each distinct text says."""
    return [read_statement(text, place) for text, place in dict.fromkeys(texts) if text]


def title_statements(rows: list[CellRow], delimiter: str, *, table: Iterable[CellRow] = ()) -> list[FileStatement]:
    """What the titles, comments and notes say: all the ``rows`` but those of the ``table``."""
    table_lines = {row.line for row in table}
    return statements_of(as_title(row, delimiter) for row in rows if row.line not in table_lines)
