"""Delimited text as rows of cells and numbers, whatever the delimiter, without what surrounds the table."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.notation.numerals import decimal_mark, is_number, parse_number
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import Place, Text
from qvimodels.files.tables.wording.units import QUANTITIES, UNITS

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 200
_GRAMMAR = {"the", "of", "in", "is", "are", "each", "for", "and", "with", "per"}
_PREPOSITIONS = {"from", "to", "at", "by"}  # Labels have them too, as "to A" does.


class CellRow(NamedTuple):
    line: int
    cells: list[str]


class ChannelTable(NamedTuple):
    values: NDArray[Any]  # NaN where the table gives nothing
    axes: tuple[str, ...] | None
    labels: tuple[str, ...] | None  # of the links
    wording: Wording
    description: str
    axis_labels: dict[str, tuple[str, ...]]
    notes: tuple[str, ...] = ()  # on what was dropped, left unused or paired by place
    rows_are_assumed: bool = False  # to be the receivers
    reordered: bool = False  # its columns, to follow the names of its rows
    unpaired: str = ""  # why the user must say which receiver belongs with which transmitter


def split_rows(text: str) -> tuple[list[CellRow], str]:
    """The rows that hold anything, without empty columns, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    lines = text.split("\n", 5 * _SAMPLE_LINES)[: 5 * _SAMPLE_LINES]
    sample = "\n".join([line for line in lines if line.strip() and not line.startswith(("# ", "% "))][:_SAMPLE_LINES])
    delimiter = declared[1] if declared else max(DELIMITERS, key=lambda each: _fit(sample, each))
    return without_empty_columns(_rows(text, delimiter)), delimiter


def without_empty_columns(rows: list[CellRow]) -> list[CellRow]:
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    if used and (len(used) <= used[-1] or any(len(row.cells) > used[-1] + 1 for row in rows)):
        rows = [CellRow(line, [cells[column] for column in used if column < len(cells)]) for line, cells in rows]
    return rows


def _rows(text: str, delimiter: str) -> list[CellRow]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    csv.field_size_limit(max(len(text), csv.field_size_limit()))  # A saved result keeps its record in one cell.
    try:
        for raw in reader:
            cells = [unicodedata.normalize("NFC", cell).strip().strip("\u200b") for cell in raw]
            if any(cells):
                rows.append(CellRow(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be split into cells: {error}.") from error
    return rows


def _fit(sample: str, delimiter: str) -> tuple[float, bool]:
    """How many lines the delimiter splits into equally many cells, with a number among them.

    Semicolons with decimal commas also split evenly at the commas, but leave other delimiters inside cells.
    """
    try:
        rows = [row.cells for row in _rows(sample, delimiter)]
    except InputError:
        return 0, False
    rivals = set("\t;|") - {delimiter}
    widths = Counter(
        len(cells)
        for cells in rows
        if len(cells) > 1 and any(map(is_number, cells))
        if not (delimiter == " " and any(cell.endswith((",", ";")) or cell in rivals for cell in cells))
    )
    clean = not any(rivals & set(cell) for cells in rows[len(rows) // 2 :] for cell in cells)
    # Names and titles hold spaces too, so those must win by far.
    return max(widths.values(), default=0) / (2.5 if delimiter == " " else 1), clean


def is_comment(row: CellRow) -> bool:
    return row.cells[0].startswith(("#", "%", "//")) and (
        row.cells[0] in ("%", "//")
        or 2 * sum(map(is_number, row.cells[1:])) < len(row.cells) - 1
        or len(row.cells) == 1
    )


def number_rows(rows: list[CellRow]) -> list[CellRow]:
    """From the first row that is mostly numbers to the last with any, without comments."""
    rows = [row for row in rows if not is_comment(row)]
    numbers = [sum(map(is_number, row.cells)) for row in rows]
    numeric = [place for place, row in enumerate(rows) if 2 * numbers[place] >= sum(map(bool, row.cells))]
    if not numeric:  # A long table between named links has two words for each number.
        numeric = [place for place, row in enumerate(rows) if len(row.cells) > 2 and is_number(row.cells[-1])]
    if not numeric:
        raise InputError(
            "it holds no table of numbers. Expected a K x K matrix, or the columns rx, tx, subchannel and gain."
        )
    last = max(place for place, count in enumerate(numbers) if count)
    first = next((place for place in numeric if not _is_setting(rows[place])), numeric[0])
    # A name and a number are also a row with missing gains, unless a row of words stands between them and the rest.
    if all(numbers[numeric[0] : first]):
        first = numeric[0]
    return rows[first : last + 1]


def _is_setting(row: CellRow) -> bool:
    """Such as ``Noise (dBm),-104``."""
    return [is_number(cell) for cell in row.cells if cell] == [False, True]


def data_rows(rows: list[CellRow], delimiter: str) -> list[CellRow]:
    """The rows of numbers and any heading, without empty columns."""
    body = number_rows(rows)
    width = len({column for row in body for column, cell in enumerate(row.cells) if cell})
    for above in [row for row in rows if row.line < body[0].line and not is_comment(row)][-1:]:
        filled = [cell for cell in above.cells if cell]
        as_wide = max(width - 1, 2) <= len(filled) <= max(width, len(body[0].cells))
        if as_wide and not is_title(filled[:-1], delimiter):  # The last may head the values, with a unit.
            body.insert(0, above)
    return without_empty_columns(body)


def is_title(cells: list[str], delimiter: str) -> bool:
    """Whether these are the pieces of a title that happens to be as wide as the table, rather than labels."""
    words = [set(Text(cell).words()) for cell in cells]
    if not cells or set.intersection(*words) - _GRAMMAR:  # Labels are alike, as "Tx 1" and "Tx 2" are.
        return False
    sentence = any(each & (_GRAMMAR | _PREPOSITIONS) for each in words) or any(cell.endswith(",") for cell in cells)
    if delimiter == " " and sentence:
        return True
    said = read_statement(", ".join(cells), Place.TITLE)
    on_rows = bool(said.rows) or Topic.ROWS in said.unclear
    on_numbers = said.terms & (UNITS | QUANTITIES) or said.power_units or said.factors or Topic.FACTOR in said.unclear
    return on_rows or bool(on_numbers)


def as_title(row: CellRow, delimiter: str) -> tuple[str, Place]:
    """A row outside the table, without its comment mark. The name of a sheet is its line 0."""
    joint = " " if delimiter == " " else ", "
    text = (": " if _is_setting(row) and not is_comment(row) else joint).join(filter(None, row.cells))
    if text.startswith("%"):  # A banner ends as it starts.
        text = re.sub(r"(?<!\bin) %$", "", text)
    return re.sub(r"^(#+|%+|//),?|%{2,}", "", text).strip(), Place.TITLE if row.line else Place.SHEET


def statements_of(texts: Iterable[tuple[str, Place]]) -> list[FileStatement]:
    return [read_statement(text, place) for text, place in dict.fromkeys(texts) if text]


def titles_around(rows: list[CellRow], table: Iterable[CellRow], delimiter: str) -> list[FileStatement]:
    """The titles, comments and notes: all the ``rows`` that are not the table's."""
    lines = {row.line for row in table}
    return statements_of(as_title(row, delimiter) for row in rows if row.line not in lines)


def cell_numbers(cells: Sequence[tuple[int, str]], delimiter: str) -> tuple[NDArray[Any], bool]:
    """The values of (line, text) cells, with NaN for an empty one or NaN, and whether they carry the unit dB."""
    texts = [re.sub(r"(?i)\s*db$", "", text) for _, text in cells]
    units = {
        len(bare) < len(text) for bare, (_, text) in zip(texts, cells, strict=True) if text and text.lower() != "nan"
    }
    if len(units) > 1:
        raise InputError("some values are marked dB and others are not.")
    commas, dots = (any(mark in text for text in texts) for mark in ",.")
    mark = decimal_mark(texts, "," if delimiter == ";" and not dots else None) if commas else "."
    values = []
    for (line, _), text in zip(cells, texts, strict=True):
        try:
            values.append(parse_number(text, mark) if text else np.nan)
        except ValueError as error:
            raise InputError(f"line {line}: {error}.") from None
    return np.array(values), True in units
