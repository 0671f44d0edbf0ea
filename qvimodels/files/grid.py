"""Split delimited text into cells, whatever the delimiter, and drop what surrounds the table."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from qvimodels.files.numerals import is_number
from qvimodels.game.errors import InputError

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, without comments and without empty columns, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    sample = "\n".join(
        [line for line in text.split("\n", 5 * _SAMPLE_LINES)[:-1] or [text] if line.strip()][:_SAMPLE_LINES]
    )
    delimiter = declared[1] if declared else max(DELIMITERS, key=lambda each: _fit(sample, each))
    rows = _rows(text, delimiter)
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    if used and (len(used) <= used[-1] or any(len(row.cells) > used[-1] + 1 for row in rows)):
        rows = [Row(line, [cells[column] for column in used if column < len(cells)]) for line, cells in rows]
    return rows, delimiter


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    try:
        for raw in reader:
            cells = [cell.strip().strip("\u200b") for cell in raw]
            if any(cells):
                rows.append(Row(reader.line_num, cells))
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
    return max(widths.values(), default=0), clean
