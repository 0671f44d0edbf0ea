"""A table as rows of text, from a text file or a spreadsheet alike, and the numbers in its cells."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.notation.numerals import DecimalMark, decimal_mark, parse_number

_DECIBEL_SUFFIX = re.compile(r"\s*db$", re.IGNORECASE)


class CellRow(NamedTuple):
    line: int  # in the file or the sheet, from 1
    cells: list[str]


class CellNumbers(NamedTuple):
    values: NDArray[Any]  # (rows, columns), with NaN for an empty cell
    marked_db: bool  # whether the cells carry the unit, as in "-70 dB"


def without_empty_columns(rows: list[CellRow]) -> list[CellRow]:
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    if not used:
        return rows
    width = used[-1] + 1
    if len(used) == width and all(len(row.cells) <= width for row in rows):
        return rows
    return [CellRow(line, [cells[column] for column in used if column < len(cells)]) for line, cells in rows]


def cell_numbers(rows: Sequence[CellRow], columns: Sequence[int], delimiter: str) -> CellNumbers:
    """The numbers in these ``columns`` of the ``rows``. They must share one decimal mark, and all or none say dB."""
    cells = [row.cells[column] for row in rows for column in columns]
    texts = [_DECIBEL_SUFFIX.sub("", cell) for cell in cells]
    marked = {text != cell for text, cell in zip(texts, cells, strict=True) if cell and cell.lower() != "nan"}
    if len(marked) > 1:
        raise InputError("some values are marked dB and others are not.")
    mark = _shared_decimal_mark(texts, delimiter)
    values = []
    for place, text in enumerate(texts):
        try:
            values.append(parse_number(text, mark) if text else np.nan)
        except ValueError as error:
            raise InputError(f"line {rows[place // len(columns)].line}: {error}.") from None
    return CellNumbers(np.array(values).reshape(len(rows), len(columns)), marked_db=True in marked)


def _shared_decimal_mark(texts: list[str], delimiter: str) -> DecimalMark:
    if not any("," in text for text in texts):
        return "."
    # Spreadsheets separate by semicolons where the comma is the decimal mark.
    commas_are_likely = delimiter == ";" and not any("." in text for text in texts)
    return decimal_mark(texts, default="," if commas_are_likely else None)
