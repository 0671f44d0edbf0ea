"""Channels in text or in a spreadsheet: tell a matrix from a long table, and read it."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.disk.access import read_text
from qvimodels.files.disk.size_limits import require_text_size
from qvimodels.files.formats import spreadsheets
from qvimodels.files.notation.axes import RX, TX, Axes
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.columns import key_names, named_by_axes
from qvimodels.files.tables.labels import canonical, name_words
from qvimodels.files.tables.large_table import read_large
from qvimodels.files.tables.long_table import layout_of, read_long
from qvimodels.files.tables.matrix_table import read_matrix
from qvimodels.files.tables.table_body import (
    DELIMITERS,
    CellRow,
    ChannelTable,
    cell_numbers,
    data_rows,
    is_comment,
    split_rows,
    titles_around,
)
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.roles import SURE_ROLES
from qvimodels.files.tables.wording.statement import FileStatement, read_statement
from qvimodels.files.tables.wording.text import Place, Text

_LARGE_BYTES = 200_000
_HEAD_BYTES = 2**14
_MOST_TITLES = 500
_WORD = re.compile(r"[^\W\d_]{2}")


class _Page(NamedTuple):
    """A text file, or one sheet of a workbook."""

    rows: list[CellRow]
    delimiter: str
    form: str  # in words
    column: str | None  # what is left of the variable's name
    beside: tuple[FileStatement, ...] = ()  # the sheets that hold only text


def read_table(path: Path, variable: str | None, axes: Axes | None) -> ChannelTable:
    if found := _large_long_table(path, variable, axes):
        return found
    page = _page(path, variable)
    with _naming(path):
        table = _either(page.rows, page.column, axes, page.delimiter)
    wording = Wording(table.wording.statements + page.beside)
    return table._replace(description=f"{table.description} ({page.form})", wording=wording)


def read_numbers(path: Path, sheet: str | None = None) -> tuple[NDArray[Any], Wording]:
    """A plain rectangle of numbers, and what stands around it."""
    page = _page(path, sheet)
    with _naming(path):
        body = [row for row in data_rows(page.rows, page.delimiter) if any(map(is_number, row.cells))]
        return _rectangle(page.rows, body, page.delimiter)


def _rectangle(rows: list[CellRow], body: list[CellRow], delimiter: str) -> tuple[NDArray[Any], Wording]:
    if len({len(row.cells) for row in body}) > 1:
        raise InputError("its rows differ in length.")
    values, decibels = cell_numbers([(row.line, cell) for row in body for cell in row.cells], delimiter)
    statements = titles_around(rows, body, delimiter)
    if decibels:
        statements.append(read_statement("dB", Place.HEADING))
    return values.reshape(len(body), -1), Wording(statements)


def _page(path: Path, variable: str | None) -> _Page:
    if path.suffix.lower() not in spreadsheets.SUFFIXES:
        text, encoding = read_text(path)
        with _naming(path):
            rows, delimiter = split_rows(text)
        form = f"{DELIMITERS.get(delimiter, repr(delimiter))}{'' if encoding == 'utf-8' else ', ' + encoding}"
        return _Page(rows, delimiter, form, variable)
    book = spreadsheets.sheets(path)
    sheets = {name: rows for name, rows in book.items() if _has_numbers(rows)}
    name, _, column = (str(variable), "", "") if str(variable) in sheets else str(variable).partition("/")
    if not sheets:
        raise InputError(f"{path.name} has no sheet with a table of numbers.")
    if name not in sheets and len(sheets) > 1:
        if variable is not None:
            raise unknown(f"sheet in {path.name}:", variable, sheets)
        raise InputError(
            f"{path.name} has several sheets with numbers: {', '.join(sheets)}. Pick one with --variable SHEET, or "
            "a column with --variable SHEET/COLUMN."
        )
    name, variable = (name, column or None) if name in sheets else (next(iter(sheets)), variable)
    beside = tuple(_other_sheet(other, rows) for other, rows in book.items() if rows and other not in sheets)
    return _Page([CellRow(0, [f"# {name}"]), *sheets[name]], "\t", f"sheet {name}", variable, beside)


def _other_sheet(name: str, rows: list[CellRow]) -> FileStatement:
    """It may be about any sheet, so its words are reported and not followed."""
    text = " ".join(cell for row in rows for cell in row.cells if cell)
    said = read_statement(text, Place.TITLE)
    unheeded = dict.fromkeys(Text(text).words()) if said.meaning or said.rows or said.unclear else said.unknown
    return FileStatement(f"{name}: {text}", Place.OTHER_SHEET, has_aside=True, unknown=tuple(unheeded))


def _has_numbers(rows: list[CellRow]) -> bool:
    return any(is_number(cell) for row in rows for cell in row.cells)


def _either(rows: list[CellRow], variable: str | None, axes: Axes | None, delimiter: str) -> ChannelTable:
    if found := _long_header(rows, delimiter):
        place = found[0]
        header = _with_axes(found[1], axes)
        return read_long(header, rows[place + 1 :], variable, delimiter, titles_around(rows[:place], [], delimiter))
    if axes is None and all(len(row.cells) > 3 for row in rows[-1:]):
        return read_matrix(rows, None, delimiter)
    table = data_rows(rows, delimiter)
    headed = not any(map(is_number, table[0].cells))
    body = table[headed:]
    if axes is None:
        if headed and _lists_links(body):
            raise InputError(
                f"it looks like a long table, but its headings {table[0].cells[0]!r} and {table[0].cells[1]!r} were "
                "not understood. Name those columns with --axes rx,tx or --axes tx,rx."
            )
        return read_matrix(rows, None, delimiter)
    if _is_long(body, axes, headed):
        for heading, name in zip(table[0].cells if headed else [], axes.names, strict=False):
            if any(SURE_ROLES.get(word, name) != name for word in Text(heading).words()) and name in (RX, TX):
                warnings.warn(f"--axes makes the column {heading!r} {name}.", stacklevel=2)
        header = [*axes.names, table[0].cells[-1] if headed else "value"]
        return read_long(header, body, None, delimiter, titles_around(rows, table, delimiter))
    if len(axes.names) > 2:
        values, wording = _rectangle(rows, body, delimiter)
        return ChannelTable(values, None, None, wording, "a table", {})
    return read_matrix(rows, axes.names, delimiter)


def _with_axes(header: list[str], axes: Axes | None) -> list[str]:
    if axes is None:
        return header
    ends = [name for name in key_names(header).values() if name in (RX, TX)]
    if ends != [name for name in axes.names if name in (RX, TX)]:
        warnings.warn(f"the headings put {ends[0]} first, and are followed rather than --axes.", stacklevel=2)
    return named_by_axes(header, axes.names)


def _is_long(body: list[CellRow], axes: Axes, headed: bool) -> bool:
    """Whether ``axes`` names the columns before the value, rather than the rows and the columns of a matrix."""
    ends = [column for column, name in enumerate(axes.names) if name in (RX, TX)]
    if axes.flattened or len(body[-1].cells) != len(axes.names) + 1 or _fractions(body, ends):
        return False
    return len(axes.names) > 2 or len(body) > 3 or (headed and _lists_links(body))


def _lists_links(body: list[CellRow]) -> bool:
    """Whether the rows are two labels and a value, with a row for each link's direct gain."""
    if len(body) < 3 or any(len(row.cells) != 3 for row in body) or _fractions(body, (0, 1)):
        return False
    pairs = {tuple(row.cells[:2]) for row in body}
    return len(pairs) == len(body) and all((link, link) in pairs for pair in pairs for link in pair)


def _long_header(rows: list[CellRow], delimiter: str) -> tuple[int, list[str]] | None:
    """The place and the cells of a row of headings with rx and tx. A title or a comment can hold those words too."""
    for place, row in enumerate(rows[:_MOST_TITLES]):
        cells = row.cells
        if comment := is_comment(row):
            cells = [cell for cell in (cells[0].lstrip("#%/ "), *cells[1:]) if cell]
            if delimiter == " " or len(cells) == 1:
                cells = re.split(r"[,;\s]+", " ".join(cells).strip())
        if sum(bool(_WORD.search(cell)) for cell in cells) < 2:  # Rows of numbers are passed over quickly.
            continue
        ends = {name: column for column, name in key_names(cells).items() if name in (RX, TX)}
        if len(ends) < 2 or {"row", "rows", "column", "columns", "by"} & {*name_words(" ".join(cells))}:
            continue
        if sum(map(bool, cells)) == 2:  # They head the rows and the columns of a matrix.
            continue
        below = [each for each in rows[place + 1 : place + 50] if _has_numbers([each]) and not is_comment(each)]
        if below and {*cells[1:]} <= {each.cells[0] for each in below}:  # Links called Source and Sink.
            continue
        if not comment and delimiter != " ":
            return place, cells
        if not below or (len(below[0].cells) == len(cells) and not _fractions(below, ends.values())):
            return place, cells
    return None


def _fractions(rows: list[CellRow], columns: Any) -> bool:
    """Whether any of these columns holds a number that cannot label a link."""
    cells = (cell for row in rows[:200] for column, cell in enumerate(row.cells) if column in columns)
    return any(is_number(cell) and not canonical(cell).isdigit() for cell in cells)


def _large_long_table(path: Path, variable: str | None, axes: Axes | None) -> ChannelTable | None:
    if path.suffix.lower() in spreadsheets.SUFFIXES or not path.is_file() or path.stat().st_size < _LARGE_BYTES:
        return None
    require_text_size(path, 8)
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).rpartition(b"\n")[0].decode("utf-8-sig").replace("\r\n", "\n")
        rows, delimiter = split_rows(head)
    except (OSError, ValueError):
        return None
    if "\x00" in head or not (found := _long_header(rows, delimiter)) or not rows[found[0] + 2 :]:
        return None
    with _naming(path):
        layout, sample, notes = layout_of(_with_axes(found[1], axes), rows[found[0] + 1 :], variable)
        if delimiter != " " and head.split("\n")[sample[0].line - 1].count(delimiter) != len(layout.header) - 1:
            return None
        table = read_large(path, layout, sample, delimiter, titles_around(rows[: found[0]] + notes, [], delimiter))
    return table and table._replace(description=f"{table.description} ({DELIMITERS.get(delimiter, repr(delimiter))})")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
