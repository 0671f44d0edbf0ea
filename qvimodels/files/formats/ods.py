"""The cells of an OpenDocument spreadsheet. Empty cells and rows cost nothing, however often they are repeated."""

import re
from datetime import time
from zipfile import ZipFile

from qvimodels.files.formats.sheet_cells import MergedRange, Sheet, SizeAllowance, cell_text, iso_moment
from qvimodels.files.formats.workbook_xml import Attributes, parse

CONTENT = "content.xml"
_ROW_OVERHEAD_CELLS = 16  # An empty row takes about as much memory as so many cells.
_DURATION = re.compile(r"PT(\d+)H(\d+)M([\d.]+)S")  # PT10H30M00S

# The namespaces, each as it stands before a local name.
_OFFICE = "urn:oasis:names:tc:opendocument:xmlns:office:1.0 "
_TABLE = "urn:oasis:names:tc:opendocument:xmlns:table:1.0 "
_TEXT = "urn:oasis:names:tc:opendocument:xmlns:text:1.0 "
_LIBREOFFICE = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0 "
_DRAWING = "urn:oasis:names:tc:opendocument:xmlns:drawing:1.0 "

_SHEET = _TABLE + "table"
_ROW = _TABLE + "table-row"
_CELLS = {_TABLE + "table-cell", _TABLE + "covered-table-cell"}
_PARAGRAPH = _TEXT + "p"
_SPACES = {_TEXT + "s": " ", _TEXT + "tab": "\t", _TEXT + "line-break": "\n"}
_NOT_VALUES = (_OFFICE + "annotation", _DRAWING, _TABLE + "dde-links", _TABLE + "tracked-changes")
_NUMBER = _OFFICE + "value"
_TYPE = _OFFICE + "value-type"
_LIBREOFFICE_TYPE = _LIBREOFFICE + "value-type"
_COLUMN_REPEATS = _TABLE + "number-columns-repeated"
_ROW_REPEATS = _TABLE + "number-rows-repeated"
_ROWS_MERGED = _TABLE + "number-rows-spanned"


def sheets(archive: ZipFile, allowance: SizeAllowance) -> list[Sheet]:
    reader = _OdsCellReader(allowance)
    parse(archive.open(CONTENT), start=reader.start, end=reader.end, text=reader.text, namespaces=True)
    return reader.sheets


class _OdsCellReader:
    """Fills `sheets`, as the XML parser calls `start`, `text` and `end` for each element."""

    def __init__(self, allowance: SizeAllowance) -> None:
        self.sheets: list[Sheet] = []
        self._allowance = allowance
        self._line = 1
        self._column = 1
        self._row: dict[int, str] = {}
        self._row_repeats = 1
        self._cell: Attributes = {}
        self._pieces: list[str] = []
        self._in_paragraph = False
        self._ignored_depth = 0  # inside a comment or a drawing, whose text is not the cell's
        self._cells_from_repeats = 0
        self._spaces_from_repeats = 0

    def start(self, name: str, attributes: Attributes) -> None:
        if self._ignored_depth:
            self._ignored_depth += 1
        elif name in _CELLS:
            self._cell = attributes
            self._pieces.clear()
        elif name == _PARAGRAPH:
            self._in_paragraph = True
        elif name == _ROW:
            self._row = {}
            self._row_repeats = _count(attributes, _ROW_REPEATS)
            self._column = 1
        elif name == _SHEET:
            self.sheets.append(Sheet(attributes.get(_TABLE + "name", ""), self._allowance))
            self._line = 1
        elif name in _SPACES:
            count = _count(attributes, _TEXT + "c")
            self._require_room(spaces=count - 1)
            self.text(_SPACES[name] * count)
        elif name.startswith(_NOT_VALUES):
            self._ignored_depth = 1

    def text(self, piece: str) -> None:
        if self._in_paragraph and not self._ignored_depth:
            self._pieces.append(piece)

    def end(self, name: str) -> None:
        if self._ignored_depth:
            self._ignored_depth -= 1
        elif name in _CELLS:
            self._end_cell()
        elif name == _PARAGRAPH:
            self._pieces.append("\n")
            self._in_paragraph = False
        elif name == _ROW:
            self._end_row()

    def _end_cell(self) -> None:
        repeats = _count(self._cell, _COLUMN_REPEATS) if _COLUMN_REPEATS in self._cell else 1
        if text := self._value():
            self._row[self._column] = text
            if repeats > 1:
                self._require_room(cells=repeats - 1)
                self._row |= dict.fromkeys(range(self._column, self._column + repeats), text)
            if _ROWS_MERGED in self._cell:
                last_line = self._line + int(self._cell[_ROWS_MERGED]) - 1
                self.sheets[-1].merges.append(MergedRange(self._line, last_line, first_column=self._column))
        self._column += repeats

    def _end_row(self) -> None:
        if self._row:
            self._require_room(cells=(self._row_repeats - 1) * (len(self._row) + _ROW_OVERHEAD_CELLS))
            for line in range(self._line, self._line + self._row_repeats):
                self.sheets[-1].cells[line] = self._row.copy()
        self._line += self._row_repeats

    def _require_room(self, *, cells: int = 0, spaces: int = 0) -> None:
        """Check a repeat before it is written out."""
        if cells or spaces:
            self._cells_from_repeats += cells
            self._spaces_from_repeats += spaces
            where = f"row {self._line} of sheet {self.sheets[-1].name}"
            self._allowance.require(where, cells=self._cells_from_repeats, characters=self._spaces_from_repeats)

    def _value(self) -> str:
        """The stored value of the current cell, as text. What the cell displays counts only if it is a string."""
        cell = self._cell
        if cell.get(_LIBREOFFICE_TYPE) == "error":
            self.sheets[-1].has_failed_formulas = True
            return ""
        if _NUMBER in cell:
            return str(float(cell[_NUMBER]))
        text = cell.get(_OFFICE + "string-value")
        if text is not None:
            return cell_text(text)
        if date := cell.get(_OFFICE + "date-value"):
            return iso_moment(date)
        if duration := cell.get(_OFFICE + "time-value"):
            return _time_of_day(duration)
        if truth := cell.get(_OFFICE + "boolean-value"):
            return str(truth.lower() == "true")
        return cell_text("".join(self._pieces)) if cell.get(_TYPE) == "string" else ""


def _count(attributes: Attributes, name: str) -> int:
    """A number of repeats: at least 1, and 1 by default."""
    return max(int(attributes.get(name, 1)), 1)


def _time_of_day(duration: str) -> str:
    """``10:30:00`` for ``PT10H30M00S``; a day or more as it is."""
    try:
        return str(time.fromisoformat(_DURATION.sub(r"\1:\2:\3", duration)))
    except ValueError:
        return duration
