"""Channels in a text file or a spreadsheet: get the rows of the file or of one sheet, and read them as a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.disk.access import read_text
from qvimodels.files.disk.size_limits import require_text_size
from qvimodels.files.formats import spreadsheets
from qvimodels.files.formats.cell_rows import CellRow
from qvimodels.files.formats.delimited_text import delimiter_name, split_rows
from qvimodels.files.notation.axes import Axes
from qvimodels.files.tables.channel_table import ChannelTable
from qvimodels.files.tables.large_table import read_large
from qvimodels.files.tables.long_layout import layout_of
from qvimodels.files.tables.table_body import SHEET_NAME_LINE, data_rows, has_numbers, title_statements
from qvimodels.files.tables.table_form import find_long_header, header_with_axes, read_any_form, read_rectangle
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement, read_statement
from qvimodels.files.tables.wording.text import Place, Text

_LARGE_BYTES = 200_000  # From this size on, a long table is first tried with pandas.
_LARGE_LIMIT_FACTOR = 8  # That way needs less memory, and so admits a file of so many times the limit for text.
_HEAD_BYTES = 2**14  # from which the headings and the delimiter of a large file are found


class _Page(NamedTuple):
    """A text file, or one sheet of a workbook."""

    rows: list[CellRow]
    delimiter: str
    form: str  # for messages, such as "commas" or "sheet Gains"
    column: str | None  # what is left of the option `variable`, without the name of a sheet
    other_sheets: tuple[FileStatement, ...] = ()  # those that hold only text


def read_table(path: Path, variable: str | None, axes: Axes | None) -> ChannelTable:
    """A matrix or a long table. ``variable`` names a column, a sheet, or both as ``SHEET/COLUMN``."""
    if table := _try_large_long_table(path, variable, axes):
        return table
    page = _read_page(path, variable)
    with _errors_naming(path):
        table = read_any_form(page.rows, page.delimiter, column=page.column, axes=axes)
    wording = Wording(table.wording.statements + page.other_sheets)
    return table._replace(description=f"{table.description} ({page.form})", wording=wording)


def read_plain_table(path: Path, sheet: str | None = None) -> ChannelTable:
    """A rectangle of numbers without labels, and the text around it."""
    page = _read_page(path, sheet)
    with _errors_naming(path):
        body = [row for row in data_rows(page.rows, page.delimiter) if has_numbers(row)]
        return read_rectangle(page.rows, body, page.delimiter)


def _read_page(path: Path, variable: str | None) -> _Page:
    if path.suffix.lower() in spreadsheets.SUFFIXES:
        return _read_sheet(path, variable)
    text, encoding = read_text(path)
    with _errors_naming(path):
        rows, delimiter = split_rows(text)
    form = delimiter_name(delimiter)
    if encoding != "utf-8":
        form += f", {encoding}"
    return _Page(rows, delimiter, form=form, column=variable)


def _read_sheet(path: Path, variable: str | None) -> _Page:
    book = spreadsheets.sheets(path)
    with_numbers = [name for name, rows in book.items() if any(map(has_numbers, rows))]
    name, column = _pick_sheet(path, with_numbers, variable)
    only_text = [_text_sheet(other, rows) for other, rows in book.items() if rows and other not in with_numbers]
    rows = [CellRow(SHEET_NAME_LINE, [f"# {name}"]), *book[name]]
    return _Page(rows, delimiter="\t", form=f"sheet {name}", column=column, other_sheets=tuple(only_text))


def _pick_sheet(path: Path, sheets: list[str], variable: str | None) -> tuple[str, str | None]:
    """One of the ``sheets``, and the column if ``variable`` names one."""
    if not sheets:
        raise InputError(f"{path.name} has no sheet with a table of numbers.")
    if str(variable) in sheets:
        return str(variable), None
    name, _, column = str(variable).partition("/")
    if name in sheets:
        return name, column or None
    if len(sheets) == 1:
        return sheets[0], variable
    if variable is not None:
        raise unknown(f"sheet in {path.name}:", variable, sheets)
    raise InputError(
        f"{path.name} has several sheets with numbers: {', '.join(sheets)}. Pick one with --variable SHEET, or "
        "a column with --variable SHEET/COLUMN."
    )


def _text_sheet(name: str, rows: list[CellRow]) -> FileStatement:
    """A sheet without numbers may be about any other, so its words are reported and not followed."""
    text = " ".join(cell for row in rows for cell in row.cells if cell)
    as_if_title = read_statement(text, Place.TITLE)
    would_matter = as_if_title.meaning or as_if_title.rows or as_if_title.unclear
    reported = dict.fromkeys(Text(text).words()) if would_matter else as_if_title.unknown
    return FileStatement(f"{name}: {text}", Place.OTHER_SHEET, has_aside=True, unknown=tuple(reported))


def _try_large_long_table(path: Path, variable: str | None, axes: Axes | None) -> ChannelTable | None:
    """The fast path. None unless the file is large, and a long table with regular rows."""
    if path.suffix.lower() in spreadsheets.SUFFIXES or not path.is_file() or path.stat().st_size < _LARGE_BYTES:
        return None
    require_text_size(path, times=_LARGE_LIMIT_FACTOR)
    try:
        head = _first_lines(path)
        rows, delimiter = split_rows(head)
    except (OSError, ValueError):
        return None
    if "\x00" in head:
        return None
    found = find_long_header(rows, delimiter)
    if found is None or len(found.below) < 2:
        return None

    with _errors_naming(path):
        layout, sample, notes = layout_of(header_with_axes(found.header, axes), found.below, variable)
        # Empty columns were dropped from the layout, but pandas would count them.
        first_data_line = head.split("\n")[sample[0].line - 1]
        if delimiter != " " and first_data_line.count(delimiter) != len(layout.header) - 1:
            return None
        titles = title_statements(found.above + notes, delimiter)
        table = read_large(path, layout, sample=sample, delimiter=delimiter, titles=titles)
    if table is None:
        return None
    return table._replace(description=f"{table.description} ({delimiter_name(delimiter)})")


def _first_lines(path: Path) -> str:
    with path.open("rb") as file:
        whole_lines, _, _ = file.read(_HEAD_BYTES).rpartition(b"\n")
    return whole_lines.decode("utf-8-sig").replace("\r\n", "\n")


@contextmanager
def _errors_naming(path: Path) -> Iterator[None]:
    """Put the file's name before the errors of the readers, which see only rows."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
