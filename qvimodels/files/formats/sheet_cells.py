"""One sheet of a workbook while it is read. Only the cells that hold something take any room."""

import unicodedata
from bisect import bisect_right
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from qvimodels.common.validation import require_at_most
from qvimodels.files.disk.size_limits import MOST_TEXT_BYTES, TEXT_VARIABLE
from qvimodels.files.formats.cell_rows import CellRow

_CELL_BYTES = 24  # the least that Excel takes to write a cell, so that one limit fits files with and without repeats


class SizeAllowance:
    """Repeats and shared strings let a small workbook stand for a vast one. It counts as if it were written out."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        self._cells = 0
        self._characters = 0

    def require(self, where: str, *, cells: int = 0, characters: int = 0) -> None:
        """Refuse the workbook unless there is room for so many more cells and characters."""
        cells += self._cells
        size = max(cells * _CELL_BYTES, self._characters + characters)
        what = (
            f"{self._name} is too large at {where}. Delete what is not the channels, or save them as .npy. Written "
            f"out, its cells take at least {size:,} bytes"
        )
        require_at_most(what, size, TEXT_VARIABLE, MOST_TEXT_BYTES)

    def spend(self, where: str, *, cells: int = 0, characters: int = 0) -> None:
        """As `require`, and count them as used."""
        self.require(where, cells=cells, characters=characters)
        self._cells += cells
        self._characters += characters


class MergedRange(NamedTuple):
    first_line: int
    last_line: int
    first_column: int


class Sheet:
    """The cells that a reader has found so far. Lines and columns count from 1."""

    def __init__(self, name: str, allowance: SizeAllowance) -> None:
        self.name = name
        self.has_failed_formulas = False
        self.cells: defaultdict[int, dict[int, str]] = defaultdict(dict)  # by line, then by column
        self.merges: list[MergedRange] = []
        self._allowance = allowance

    def rows(self) -> list[CellRow]:
        """All of one width, without empty rows and columns."""
        where = f"sheet {self.name}"
        lines = sorted(self.cells)
        columns = sorted(set().union(*self.cells.values()))
        self._allowance.spend(where, cells=len(lines) * len(columns))
        self._repeat_merged_cells(lines)
        rows = [CellRow(line, [self.cells[line].get(column, "") for column in columns]) for line in lines]
        self._allowance.spend(where, characters=sum(sum(map(len, row.cells)) for row in rows))
        return rows

    def _repeat_merged_cells(self, lines: list[int]) -> None:
        """A range labels each row beside it. It ends early at a cell with text, as pandas overstates those of .ods."""
        for first_line, last_line, column in self.merges:
            text = self.cells.get(first_line, {}).get(column)
            for place in range(bisect_right(lines, first_line), bisect_right(lines, last_line)):
                row = self.cells[lines[place]]
                if text is None or column in row:
                    break
                row[column] = text


def cell_text(text: str) -> str:
    """Trimmed, and with each accented letter as one character, so that labels which look alike are equal."""
    return unicodedata.normalize("NFC", text).strip()


def iso_moment(text: str) -> str:
    """``2024-01-31 12:00:00`` for ``2024-01-31T12:00:00``; a date or a time alone as it is."""
    try:
        return str(datetime.fromisoformat(text)) if "T" in text else text
    except ValueError:
        return text
