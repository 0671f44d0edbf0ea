"""Delimited text as rows of cells and numbers, whatever the delimiter, without what surrounds the table."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.numerals import decimal_mark, is_number, parse_number
from qvimodels.files.scales import Wording

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


class ChannelTable(NamedTuple):
    values: NDArray[Any]  # NaN where the table gives nothing
    axes: tuple[str, ...] | None
    labels: tuple[str, ...] | None  # of the links
    wording: Wording
    description: str
    axis_labels: dict[str, tuple[str, ...]]


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, without empty columns, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    lines = text.split("\n", 5 * _SAMPLE_LINES)[: 5 * _SAMPLE_LINES]
    sample = "\n".join([line for line in lines if line.strip()][:_SAMPLE_LINES])
    delimiter = declared[1] if declared else max(DELIMITERS, key=lambda each: _fit(sample, each))
    return without_empty_columns(_rows(text, delimiter)), delimiter


def without_empty_columns(rows: list[Row]) -> list[Row]:
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    if used and (len(used) <= used[-1] or any(len(row.cells) > used[-1] + 1 for row in rows)):
        rows = [Row(line, [cells[column] for column in used if column < len(cells)]) for line, cells in rows]
    return rows


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    csv.field_size_limit(max(len(text), csv.field_size_limit()))  # A saved result keeps its record in one cell.
    try:
        for raw in reader:
            cells = [unicodedata.normalize("NFC", cell).strip().strip("\u200b") for cell in raw]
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
    # Names and titles hold spaces too, so those must win by far.
    return max(widths.values(), default=0) / (2.5 if delimiter == " " else 1), clean


def is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "%", "//")) and (
        row.cells[0] in ("%", "//")
        or 2 * sum(map(is_number, row.cells[1:])) < len(row.cells) - 1
        or len(row.cells) == 1
    )


def data_rows(rows: list[Row]) -> list[Row]:
    """The rows of numbers and any heading: without comments, the titles above and the notes below."""
    rows = [row for row in rows if not is_comment(row)]
    filled, numbers = ([sum(map(test, row.cells)) for row in rows] for test in (bool, is_number))
    numeric = [place for place in range(len(rows)) if 2 * numbers[place] >= filled[place]]
    if not numeric:
        raise InputError(
            "it holds no table of numbers. Expected a K x K matrix, or the columns rx, tx, subchannel and gain."
        )
    first = numeric[0]
    width = len({column for place in numeric for column, cell in enumerate(rows[place].cells) if cell})
    # Split at spaces, a title can have as many words as the table has columns. Labels are alike, or short.
    headed = (
        first > 0
        and max(width - 1, 2) <= filled[first - 1] <= max(width, len(rows[first].cells))
        and not _is_title(rows[first - 1].cells)
    )
    last = max(place for place in range(len(rows)) if numbers[place])
    return without_empty_columns(rows[first - headed : last + 1])


def _is_title(cells: list[str]) -> bool:
    terms = [Wording(cell).terms() for cell in cells]
    return sum(each in ({"db"}, {"loss"}, {"in"}, {"rows"}) for each in terms[1:]) in range(
        1, len(cells) - 1 + (len(cells) == 2)
    )


def remarks(rows: list[Row], body: list[Row], delimiter: str) -> str:
    """The titles, comments and notes around the ``body``."""
    lines, joint = {row.line for row in body}, " " if delimiter == " " else ", "
    return " ; ".join(joint.join(filter(None, row.cells)) for row in rows if row.line not in lines)[:2000]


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
