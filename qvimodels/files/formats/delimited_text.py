"""CSV and its relatives: finding the delimiter of a text, and splitting it into cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.formats.cell_rows import CellRow, without_empty_columns
from qvimodels.files.notation.numerals import is_number

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}  # A tie goes to the first.
_DECLARATION = re.compile(r'"?sep=(?P<delimiter>.)"?\s*\n', re.IGNORECASE)  # Excel's first line, as in sep=;
_RARELY_INSIDE_CELLS = set("\t;|")

# The delimiter is judged by the first lines that are neither blank nor comments.
_SAMPLE_LINES = 200
_SEARCHED_LINES = 1000
_SPACE_HANDICAP = 2.5  # Names and titles hold spaces too, so those must split so many times more lines to win.


class _Fit(NamedTuple):
    """How well a delimiter splits a text. The greater fit is the better, and the second field breaks ties."""

    regular_lines: float  # how many it splits into equally many cells, with a number among them
    leaves_no_delimiters: bool  # Semicolons with decimal commas also split evenly at the commas, but stay in the cells.


def split_rows(text: str) -> tuple[list[CellRow], str]:
    """The rows that hold anything, without empty columns, and the delimiter."""
    if declared := _DECLARATION.match(text):
        delimiter = declared["delimiter"]
        text = "\n" + text[declared.end() :]  # The line still counts.
    else:
        delimiter = _likely_delimiter(text)
    return without_empty_columns(_split(text, delimiter)), delimiter


def delimiter_name(delimiter: str) -> str:
    return DELIMITERS.get(delimiter, repr(delimiter))


def clean_cell(cell: str) -> str:
    """Without spaces around it, those of zero width included, and with each accented letter as one character."""
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b")


def _likely_delimiter(text: str) -> str:
    first_lines = text.split("\n", _SEARCHED_LINES)[:_SEARCHED_LINES]
    with_content = [line for line in first_lines if line.strip() and not line.startswith(("# ", "% "))]
    sample = "\n".join(with_content[:_SAMPLE_LINES])
    return max(DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))


def _fit(sample: str, delimiter: str) -> _Fit:
    try:
        rows = [row.cells for row in _split(sample, delimiter)]
    except InputError:
        return _Fit(regular_lines=0, leaves_no_delimiters=False)
    others = _RARELY_INSIDE_CELLS - {delimiter}
    with_numbers = [cells for cells in rows if len(cells) > 1 and any(map(is_number, cells))]
    if delimiter == " ":
        with_numbers = [cells for cells in with_numbers if not any(map(_is_padded_delimiter, cells))]
    regular_lines: float = max(Counter(map(len, with_numbers)).values(), default=0)
    if delimiter == " ":
        regular_lines /= _SPACE_HANDICAP
    lower_half = rows[len(rows) // 2 :]  # Titles, further up, may hold anything.
    return _Fit(regular_lines, not any(others & set(cell) for cells in lower_half for cell in cells))


def _is_padded_delimiter(piece: str) -> bool:
    """Whether a piece between spaces shows that those only pad another delimiter, as in ``1, 2`` and ``1 | 2``."""
    return piece.endswith((",", ";")) or piece in _RARELY_INSIDE_CELLS


def _split(text: str, delimiter: str) -> list[CellRow]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    csv.field_size_limit(max(len(text), csv.field_size_limit()))  # A saved result keeps its record in one cell.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = list(map(clean_cell, raw))
            if any(cells):
                rows.append(CellRow(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be split into cells: {error}.") from error
    return rows
