"""Whether rows of cells are a long table, a matrix or a plain rectangle of numbers."""

import re
import warnings
from collections.abc import Collection
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.formats.cell_rows import CellRow, cell_numbers
from qvimodels.files.notation.axes import RX, TX, Axes
from qvimodels.files.notation.names import name_words
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.channel_table import ChannelTable
from qvimodels.files.tables.columns import label_columns, named_by_axes
from qvimodels.files.tables.labels import canonical
from qvimodels.files.tables.long_table import read_long
from qvimodels.files.tables.matrix_table import read_matrix
from qvimodels.files.tables.table_body import count_filled, data_rows, has_numbers, is_comment, title_statements
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.roles import SURE_ROLES
from qvimodels.files.tables.wording.statement import read_statement
from qvimodels.files.tables.wording.text import Place, Text

# How many rows are looked at: for the headings, below a candidate for those, and for labels that cannot be any.
_MOST_TITLE_ROWS = 500
_ROWS_BELOW_HEADER = 49
_SAMPLE_ROWS = 200

_LINK_LIST_WIDTH = 3  # the narrowest long table: a receiver, a transmitter and a value
_TWO_LETTERS = re.compile(r"[^\W\d_]{2}")
_WORDS_OF_A_TITLE = {"row", "rows", "column", "columns", "by"}  # as in "rows: tx, columns: rx" and "tx by rx"


class FoundHeader(NamedTuple):
    """The rows of a file, divided at the headings of a long table."""

    above: list[CellRow]
    header: list[str]
    below: list[CellRow]


def read_any_form(rows: list[CellRow], delimiter: str, *, column: str | None, axes: Axes | None) -> ChannelTable:
    """Headings with rx and tx make a long table. Without those it is a matrix, unless ``axes`` says otherwise."""
    if found := find_long_header(rows, delimiter):
        header = header_with_axes(found.header, axes)
        titles = title_statements(found.above, delimiter)
        return read_long(header, found.below, delimiter, column=column, titles=titles)
    if axes is None:
        _refuse_unknown_headings(rows, delimiter)
        return read_matrix(rows, None, delimiter)

    headings, body = _headings_and_body(rows, delimiter)
    if _is_long(body, axes, headed=headings is not None):
        table = body
        value_heading = "value"
        if headings:
            _warn_of_overruled_headings(headings.cells, axes)
            table = [headings, *body]
            value_heading = headings.cells[-1]
        titles = title_statements(rows, delimiter, table=table)
        return read_long([*axes.names, value_heading], body, delimiter, column=None, titles=titles)
    if len(axes.names) > 2:
        return read_rectangle(rows, body, delimiter)
    return read_matrix(rows, axes.names, delimiter)


def read_rectangle(rows: list[CellRow], body: list[CellRow], delimiter: str) -> ChannelTable:
    """All cells of the ``body`` as numbers, with the other ``rows`` as titles."""
    width = len(body[0].cells)
    if any(len(row.cells) != width for row in body):
        raise InputError("its rows differ in length.")
    numbers = cell_numbers(body, range(width), delimiter)
    statements = title_statements(rows, delimiter, table=body)
    if numbers.marked_db:
        statements.append(read_statement("dB", Place.HEADING))
    return ChannelTable(numbers.values, Wording(statements), description="a table")


def find_long_header(rows: list[CellRow], delimiter: str) -> FoundHeader | None:
    """The first row of headings with rx and tx. A title or a comment can hold those words too."""
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        cells = _uncommented(row, delimiter) if is_comment(row) else row.cells
        end_columns = _rx_and_tx_columns(cells)
        if not end_columns:
            continue
        following = rows[place + 1 : place + 1 + _ROWS_BELOW_HEADER]
        data = [each for each in following if has_numbers(each) and not is_comment(each)]
        if data and set(cells[1:]) <= {each.cells[0] for each in data}:  # a matrix of links called Source and Sink
            continue
        # A comment, or words between spaces, may be a sentence. Then the rows below must fit it.
        may_be_prose = is_comment(row) or delimiter == " "
        if may_be_prose and data and (len(data[0].cells) != len(cells) or _has_fractions(data, end_columns)):
            continue
        return FoundHeader(above=rows[:place], header=cells, below=rows[place + 1 :])
    return None


def _uncommented(row: CellRow, delimiter: str) -> list[str]:
    """The headings in a comment such as ``# rx, tx, gain``, which need not have the table's delimiter."""
    first, *rest = row.cells
    cells = [cell for cell in (first.lstrip("#%/ "), *rest) if cell]
    if delimiter == " " or len(cells) == 1:
        return re.split(r"[,;\s]+", " ".join(cells).strip())
    return cells


def _rx_and_tx_columns(cells: list[str]) -> list[int]:
    """Those two columns, if the cells could head a long table. Otherwise none."""
    if sum(bool(_TWO_LETTERS.search(cell)) for cell in cells) < 2:  # Rows of numbers are passed over quickly.
        return []
    ends = {name: column for column, name in label_columns(cells).items() if name in (RX, TX)}
    if len(ends) < 2 or _WORDS_OF_A_TITLE & set(name_words(" ".join(cells))):
        return []
    if count_filled(cells) == 2:  # They head the rows and the columns of a matrix.
        return []
    return list(ends.values())


def header_with_axes(header: list[str], axes: Axes | None) -> list[str]:
    """The headings, with the user's ``axes`` for those that were not understood. Where they conflict, headings win."""
    if axes is None:
        return header
    ends = [name for name in label_columns(header).values() if name in (RX, TX)]
    if ends != [name for name in axes.names if name in (RX, TX)]:
        warnings.warn(f"the headings put {ends[0]} first, and are followed rather than --axes.", stacklevel=2)
    return named_by_axes(header, axes.names)


def _headings_and_body(rows: list[CellRow], delimiter: str) -> tuple[CellRow | None, list[CellRow]]:
    table = data_rows(rows, delimiter)
    if has_numbers(table[0]):
        return None, table
    return table[0], table[1:]


def _refuse_unknown_headings(rows: list[CellRow], delimiter: str) -> None:
    """A narrow long table whose headings were not understood must not pass for a matrix."""
    if not rows or len(rows[-1].cells) > _LINK_LIST_WIDTH:
        return
    headings, body = _headings_and_body(rows, delimiter)
    if headings and _lists_links(body):
        raise InputError(
            f"it looks like a long table, but its headings {headings.cells[0]!r} and {headings.cells[1]!r} were "
            "not understood. Name those columns with --axes rx,tx or --axes tx,rx."
        )


def _warn_of_overruled_headings(headings: list[str], axes: Axes) -> None:
    for heading, name in zip(headings, axes.names, strict=False):
        roles = {SURE_ROLES[word] for word in Text(heading).words() if word in SURE_ROLES}
        if name in (RX, TX) and roles - {name}:
            warnings.warn(f"--axes makes the column {heading!r} {name}.", stacklevel=2)


def _is_long(body: list[CellRow], axes: Axes, *, headed: bool) -> bool:
    """Whether ``axes`` names the columns before the value, rather than the rows and the columns of a matrix."""
    end_columns = [column for column, name in enumerate(axes.names) if name in (RX, TX)]
    if axes.flattened or len(body[-1].cells) != len(axes.names) + 1 or _has_fractions(body, end_columns):
        return False
    may_be_a_matrix = len(axes.names) == 2 and len(body) <= _LINK_LIST_WIDTH
    return not may_be_a_matrix or (headed and _lists_links(body))


def _lists_links(body: list[CellRow]) -> bool:
    """Whether the rows are two labels and a value, with a row for each link's direct gain."""
    if len(body) < _LINK_LIST_WIDTH or any(len(row.cells) != _LINK_LIST_WIDTH for row in body):
        return False
    if _has_fractions(body, columns=(0, 1)):
        return False
    pairs = {tuple(row.cells[:2]) for row in body}
    return len(pairs) == len(body) and all((link, link) in pairs for pair in pairs for link in pair)


def _has_fractions(rows: list[CellRow], columns: Collection[int]) -> bool:
    """Whether any of these columns holds a number that cannot label a link."""
    cells = (cell for row in rows[:_SAMPLE_ROWS] for column, cell in enumerate(row.cells) if column in columns)
    return any(is_number(cell) and not canonical(cell).isdigit() for cell in cells)
