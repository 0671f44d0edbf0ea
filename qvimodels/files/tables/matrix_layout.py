"""Which cells of a matrix are its numbers, which its labels, and where the rest of its text stands.

Each part may be absent:

    title
    corner cell   | column band
                  | label   label
    --------------+----------------
    row    label  | number  number     remark
    band   label  | number  number
    note

A band is one text for all the rows or all the columns, such as "Transmitter" in a merged cell.
"""

from dataclasses import dataclass, field

from qvimodels.common.errors import InputError
from qvimodels.files.formats.cell_rows import CellRow
from qvimodels.files.notation.axes import TX
from qvimodels.files.tables.labels import canonical
from qvimodels.files.tables.matrix_heading import (
    aligned,
    column_cells,
    has_numbered_rows,
    heading_in,
    is_corner,
    is_numbered_heading,
    name_the_same_links,
    number_columns,
)
from qvimodels.files.tables.table_body import PlacedText, as_title, is_comment, is_title, number_rows
from qvimodels.files.tables.wording.roles import ROLES
from qvimodels.files.tables.wording.text import Place, Text

_MOST_BAND_WORDS = 3  # A longer text is a title.


@dataclass
class MatrixLayout:
    body: list[CellRow]  # the rows that hold the numbers
    columns: list[int]  # those that hold the numbers
    row_labels: list[str] = field(default_factory=list)
    column_labels: list[str] = field(default_factory=list)
    texts: list[PlacedText] = field(default_factory=list)  # all other text of the file


def matrix_layout(rows: list[CellRow], delimiter: str) -> MatrixLayout:
    """Sort all cells of the file into the parts above."""
    body = number_rows(rows)
    heading = body.pop(0) if is_numbered_heading(body[0], body[1:]) else None
    width = _common_width(body)
    layout = MatrixLayout(body, number_columns(body, width))

    if heading is None:
        above = [row for row in rows if row.line < body[0].line]
        heading = heading_in(above, body, columns=layout.columns, width=width, delimiter=delimiter)
    heads = aligned(heading, width) if heading else [""] * width
    if heading:
        if has_numbered_rows(body, layout.columns, heads):
            layout.row_labels = column_cells(body, layout.columns.pop(0))
        layout.column_labels = [canonical(heads[column]) for column in layout.columns]

    sides = _read_sides(layout, heads, width)
    top_row = heading or body[0]
    bands = _read_bands(layout, rows, top_row.line, sides)
    placed = {row.line for row in [*body, *bands, heading] if row}
    layout.texts += [as_title(row, delimiter) for row in rows if row.line not in placed]
    return layout


def _common_width(body: list[CellRow]) -> int:
    """Up to the last filled cell of any row. Refuses a row that is shorter."""
    width = max(column + 1 for row in body for column, cell in enumerate(row.cells) if cell)
    for row in body:
        if len(row.cells) < width:
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but others have {width}. Is it truncated?")
    return width


def _read_sides(layout: MatrixLayout, heads: list[str], width: int) -> list[int]:
    """Sort the columns of words into labels, bands and remarks, and add them to ``layout``.

    ``heads`` are the cells of the heading. Returns the columns of labels and bands that lie left of the numbers.
    """
    left = list(range(layout.columns[0]))
    worded = {column: column_cells(layout.body, column) for column in range(width) if column not in layout.columns}
    bands = [column for column in left if _is_band(worded[column])]
    label_column = left[-1] if layout.row_labels else _label_column(worded, layout)
    if not layout.row_labels and label_column is not None:
        layout.row_labels = worded[label_column]
    for column in bands:
        text = next(cell for cell in worded[column] if cell)
        layout.texts.append(PlacedText(text, Place.ROW_BAND))

    sides = {*bands, label_column}
    for column, head in enumerate(heads):
        if column in sides or (column in left and not any(worded[column])):
            layout.texts.append(PlacedText(head, Place.CORNER))
        elif column not in layout.columns:
            remarks = dict.fromkeys([head, *worded.get(column, [])])
            layout.texts.append(PlacedText(", ".join(filter(None, remarks)), Place.TITLE))
    return [column for column in left if column in sides]


def _is_band(cells: list[str]) -> bool:
    """Whether a column has one text for all the rows, merged or repeated."""
    return len(cells) > 1 and len(set(cells) - {""}) == 1


def _label_column(worded: dict[int, list[str]], layout: MatrixLayout) -> int | None:
    """The column of words that labels the rows: the one with the names of the columns, else the first that is full."""
    full = [column for column, cells in worded.items() if all(cells) and not _is_band(cells)]
    for column in full:
        if name_the_same_links(worded[column], layout.column_labels):
            return column
    for column in full:
        if column < layout.columns[0]:
            return column
        # On the right it holds remarks, unless the links have no other names.
        cells = worded[column]
        distinct = len(set(cells)) == len(cells)
        if distinct and not layout.column_labels and not is_title(cells, " "):
            return column
    return None


def _read_bands(layout: MatrixLayout, rows: list[CellRow], top_line: int, sides: list[int]) -> list[CellRow]:
    """Add to ``layout`` the rows between the labels and the numbers, and perhaps the one above them. Returns those."""
    bands = [row for row in rows if top_line < row.line < layout.body[0].line and not is_comment(row)]
    for row in bands:
        _read_band_row(layout, row, sides, over_the_side=Place.ROW_BAND)
    above = [row for row in rows if row.line < top_line]
    if above and _is_band_row(layout, above[-1], sides):
        _read_band_row(layout, above[-1], sides, over_the_side=Place.CORNER)
        bands.append(above[-1])
    return bands


def _is_band_row(layout: MatrixLayout, row: CellRow, sides: list[int]) -> bool:
    """Whether the row just above the matrix has one short text over its numbers."""
    over = {cell for cell in row.cells[layout.columns[0] :] if cell}
    if is_comment(row) or len(over) != 1:
        return False
    text = over.pop()
    words = Text(text).words()
    if sides:
        alone = not any(row.cells[: layout.columns[0]])
        return len(words) <= _MOST_BAND_WORDS and (alone or is_corner(text))
    # Without labels at the side, a title starts there too. A lone "Transmitters" fits the usual order.
    role = ROLES.get(words[0]) if len(words) == 1 else None
    return role is not None and (role == TX or bool(layout.column_labels))


def _read_band_row(layout: MatrixLayout, row: CellRow, sides: list[int], *, over_the_side: Place) -> None:
    """Its cells over the numbers head the columns. Those further left count as ``over_the_side``, if there is one."""
    left_place = over_the_side if sides else Place.TITLE
    layout.texts += [PlacedText(cell, left_place) for cell in row.cells[: layout.columns[0]]]
    layout.texts += [PlacedText(cell, Place.COLUMN_BAND) for cell in row.cells[layout.columns[0] :]]
