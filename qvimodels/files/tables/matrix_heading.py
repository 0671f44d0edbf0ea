"""Which row of a matrix labels its columns, and whether its first column of numbers labels its rows."""

import re
from itertools import dropwhile

from qvimodels.files.formats.cell_rows import CellRow
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.labels import canonical
from qvimodels.files.tables.margins import is_margin
from qvimodels.files.tables.pairing import shared_names
from qvimodels.files.tables.table_body import count_filled, is_comment, is_title
from qvimodels.files.tables.wording.roles import ROLES, SURE_ROLES
from qvimodels.files.tables.wording.text import Text
from qvimodels.files.tables.wording.vocabulary import LINK_WORDS

_HEADING_ROWS = 3  # The labels, and below them a row of units and one that names the rows.
_NUMBERED_WORD = re.compile(r"(?P<stem>[a-z]+)[_-]?\d+")  # rx1, tx_2


def column_cells(body: list[CellRow], column: int) -> list[str]:
    """One column of the rows, with whole numbers in their `canonical` form."""
    return [canonical(row.cells[column]) if column < len(row.cells) else "" for row in body]


def number_columns(body: list[CellRow], width: int) -> list[int]:
    """The columns that hold at least one number."""

    def has_number(column: int) -> bool:
        return any(is_number(row.cells[column]) for row in body if column < len(row.cells))

    return [column for column in range(width) if has_number(column)]


def aligned(row: CellRow, width: int) -> list[str]:
    """The cells of a heading, moved right to the table's ``width``: R and pandas may leave out the corner cell."""
    return [""] * (width - len(row.cells)) + row.cells


def name_the_same_links(side: list[str], top: list[str]) -> bool:
    """Whether the labels down the ``side`` and across the ``top`` pair by name, apart from totals."""
    return shared_names(_without_margins(side), _without_margins(top)) is not None


def is_corner(cell: str) -> bool:
    """Whether it can only be a corner, such as "tx" or "node id"; "node 1" is a label."""
    words = Text(cell).words()
    return bool(words) and not re.search(r"\d", cell) and all(word in ROLES or word in LINK_WORDS for word in words)


def is_numbered_heading(first: CellRow, below: list[CellRow]) -> bool:
    """Whether the first row of numbers labels the columns."""
    width = max((len(row.cells) for row in below), default=0)
    columns = number_columns(below, width)
    if not columns:
        return False
    cells = [canonical(cell) for cell in aligned(first, width)]
    if _counts_the_rows(cells[: columns[-1] + 1], len(below)):
        return True
    corner = cells[columns[0]]
    if is_number(corner) and corner.lower() != "nan":
        return _heads_named_rows(cells, below, columns)
    return _heads_numbered_rows(cells, below, columns)


def _counts_the_rows(cells: list[str], rows: int) -> bool:
    """Whether the cells count up to the number of ``rows``, as ``0,1,2`` and ``link,1,2,3`` do above three."""
    filled = list(dropwhile(lambda cell: not cell, cells))
    numbers = filled[1:] if filled and not is_number(filled[0]) else filled
    from_zero = [str(k) for k in range(rows)]
    from_one = [str(k + 1) for k in range(rows)]
    return numbers in (from_zero, from_one)


def _heads_named_rows(cells: list[str], below: list[CellRow], columns: list[int]) -> bool:
    """Whether the cells are labels above rows with names, as ``,11,12`` is above ``A,...`` and ``B,...``."""
    top = [cells[column] for column in columns]
    if not _are_labels(top) or not len(_without_margins(top)) == len(columns) == len(below):
        return False
    rows_are_named = any(_are_labels(column_cells(below, column)) for column in range(columns[0]))
    return rows_are_named and all(is_corner(cell) for cell in cells[: columns[0]] if cell)


def _heads_numbered_rows(cells: list[str], below: list[CellRow], columns: list[int]) -> bool:
    """Whether the cells are labels above numbered rows, as ``,11,12`` is above ``11,...`` and ``12,...``."""
    corner, *top = (cells[column] for column in columns)
    side = column_cells(below, columns[0])
    if len(below) > 1 and name_the_same_links(side, top):
        return True
    if not (_are_labels(top) and _are_labels(side)):
        return False
    # With whole numbers throughout and no word in the corner, it may be a matrix that lacks its first direct gain.
    inner = (cell for column in columns[1:] for cell in column_cells(below, column))
    return is_corner(corner) or not all(cell.isdigit() for cell in inner if cell)


def heading_in(
    above: list[CellRow], body: list[CellRow], *, columns: list[int], width: int, delimiter: str
) -> CellRow | None:
    """The nearest of the rows ``above`` with a label over each of the ``columns`` of numbers."""
    if above and is_comment(above[-1]):
        commented = _commented_labels(above[-1], len(columns))
        if commented:
            return commented
    nearest_first = [row for row in reversed(above) if not is_comment(row)]
    for row in nearest_first[:_HEADING_ROWS]:
        if _labels_the_columns(row, body, columns=columns, width=width, delimiter=delimiter):
            return row
    return None


def _commented_labels(row: CellRow, count: int) -> CellRow | None:
    """``count`` labels of one role, from a comment such as ``# rx1 rx2``. NumPy's savetxt writes its heading so."""
    labels = re.split(r"[,;\s]+", " ".join(row.cells).strip("#%/ "))
    numbered = [_NUMBERED_WORD.fullmatch(label.lower()) for label in labels]
    stems = {found["stem"] if found else None for found in numbered}
    if len(labels) == count and len(stems) == 1 and stems.pop() in SURE_ROLES:
        return CellRow(row.line, labels)
    return None


def _labels_the_columns(row: CellRow, body: list[CellRow], *, columns: list[int], width: int, delimiter: str) -> bool:
    """Whether ``row`` holds the labels of the ``columns`` of numbers."""
    cells = aligned(row, width)
    too_wide = any(cells[len(body[0].cells) :])
    if too_wide or count_filled(cells) < 2:
        return False

    # It does if the rows have the same names, in a column of numbers or in one of words.
    labels = [cells[column] for column in columns]
    if name_the_same_links(column_cells(body, columns[0]), labels[1:]):
        return True
    sides = [column_cells(body, column) for column in range(width) if column not in columns]
    if any(name_the_same_links(side, labels) for side in sides):
        return True

    # Otherwise it needs a cell over each column, not all alike, and must not read as a title.
    if len(columns) > len(body):  # The first may number the rows.
        labels = labels[1:]
    if not all(labels) or len(set(labels)) < min(2, len(body)):
        return False
    rows_are_labelled = any(all(side) for side in sides)
    after_an_empty_corner = rows_are_labelled and len(row.cells) == width and not cells[0]
    return after_an_empty_corner or not is_title(_without_margins(labels), delimiter)


def has_numbered_rows(body: list[CellRow], columns: list[int], heads: list[str]) -> bool:
    """Whether the first of the ``columns`` of numbers labels the rows."""
    corner, *top = (heads[column] for column in columns)
    if not top:
        return False
    side = column_cells(body, columns[0])
    if not corner:
        return len(top) == len(side) or _are_labels(side)
    if name_the_same_links(side, top):
        return True
    square = len(_without_margins(top)) == len(_without_margins(side))
    return square and _are_labels(side) and (is_corner(corner) or corner.lower() == "nan")


def _without_margins(labels: list[str]) -> list[str]:
    return [label for label in labels if not is_margin(label)]


def _are_labels(cells: list[str]) -> bool:
    """Whether they are whole numbers or names, and no two alike."""
    return len(set(cells)) == len(cells) and all(cell.isdigit() or (cell and not is_number(cell)) for cell in cells)
