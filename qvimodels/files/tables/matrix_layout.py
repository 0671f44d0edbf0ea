"""Which cells of a matrix are its numbers, which its labels, and where the rest of its text stands.

Each part may be absent:

    title
    corner cell   | column band
                  | label   label
    --------------+----------------
    row    label  | number  number     remark
    band   label  | number  number
    note
"""

from dataclasses import dataclass, field

from qvimodels.common.errors import InputError
from qvimodels.files.notation.axes import TX
from qvimodels.files.tables.labels import canonical
from qvimodels.files.tables.matrix_heading import (
    aligned,
    column_of,
    has_numbered_rows,
    heading_in,
    is_corner,
    is_numbered_heading,
    name_the_same_links,
    number_columns,
)
from qvimodels.files.tables.table_body import CellRow, as_title, is_comment, is_title, number_rows
from qvimodels.files.tables.wording.roles import ROLES
from qvimodels.files.tables.wording.text import Place, Text

_BAND_WORDS = 3  # A longer text is a title.


@dataclass
class MatrixLayout:
    body: list[CellRow]
    columns: list[int]  # those that hold the numbers
    row_labels: list[str] = field(default_factory=list)
    column_labels: list[str] = field(default_factory=list)
    texts: list[tuple[str, Place]] = field(default_factory=list)  # all other text of the file


def matrix_layout(rows: list[CellRow], delimiter: str) -> MatrixLayout:
    body = number_rows(rows)
    heading = body.pop(0) if is_numbered_heading(body[0], body[1:]) else None
    width = _common_width(body)
    layout = MatrixLayout(body, number_columns(body, width))

    if heading is None:
        above = [row for row in rows if row.line < body[0].line]
        heading = heading_in(above, body, layout.columns, width, delimiter)
    heads = aligned(heading, width) if heading else [""] * width
    if heading:
        if has_numbered_rows(body, layout.columns, heads):
            layout.row_labels = column_of(body, layout.columns.pop(0))
        layout.column_labels = [canonical(heads[column]) for column in layout.columns]

    sides = _read_sides(layout, heads, width)
    bands = _read_bands(layout, rows, (heading or body[0]).line, sides)
    placed = {row.line for row in [*body, *bands, heading] if row}
    layout.texts += [as_title(row, delimiter) for row in rows if row.line not in placed]
    return layout


def _common_width(body: list[CellRow]) -> int:
    width = max(column + 1 for row in body for column, cell in enumerate(row.cells) if cell)
    for row in body:
        if len(row.cells) < width:
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but others have {width}. Is it truncated?")
    return width


def _read_sides(layout: MatrixLayout, heads: list[str], width: int) -> list[int]:
    """Columns of words are labels, a band or remarks. Returns those of the labels and the band."""
    left = list(range(layout.columns[0]))
    worded = {column: column_of(layout.body, column) for column in range(width) if column not in layout.columns}
    bands = [column for column in left if _is_band(worded[column])]
    if layout.row_labels:
        labelled = left[-1]
    else:
        labelled = _label_column(worded, layout)
        layout.row_labels = worded.get(labelled, [])
    layout.texts += [(next(filter(None, worded[column])), Place.ROW_BAND) for column in bands]

    for column, head in enumerate(heads):
        if column in (*bands, labelled) or (column in left and not any(worded[column])):
            layout.texts.append((head, Place.CORNER))
        elif column not in layout.columns:
            remarks = dict.fromkeys([head, *(worded.get(column, []))])
            layout.texts.append((", ".join(filter(None, remarks)), Place.TITLE))
    return [column for column in left if column in (*bands, labelled)]


def _is_band(cells: list[str]) -> bool:
    """One text for all the rows, merged or repeated."""
    return len(cells) > 1 and len(set(cells) - {""}) == 1


def _label_column(worded: dict[int, list[str]], layout: MatrixLayout) -> int:
    """The column that has the names of the columns, else the first that is full. -1 if there is none."""
    full = [column for column, cells in worded.items() if all(cells) and not _is_band(cells)]
    for column in full:
        if name_the_same_links(worded[column], layout.column_labels):
            return column
    for column in full:
        cells = worded[column]
        distinct = len(set(cells)) == len(cells)
        # On the right it holds remarks, unless the links have no other names.
        if column < layout.columns[0] or (distinct and not layout.column_labels and not is_title(cells, " ")):
            return column
    return -1


def _read_bands(layout: MatrixLayout, rows: list[CellRow], top_line: int, sides: list[int]) -> list[CellRow]:
    """The rows between the labels and the numbers, and perhaps the one above them all. Returns those rows."""
    bands = [row for row in rows if top_line < row.line < layout.body[0].line and not is_comment(row)]
    for row in bands:
        _read_band_row(layout, row, sides, Place.ROW_BAND)
    above = [row for row in rows if row.line < top_line]
    if above and _is_band_row(layout, above[-1], sides):
        _read_band_row(layout, above[-1], sides, Place.CORNER)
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
        return len(words) <= _BAND_WORDS and (alone or is_corner(text))
    # Without labels at the side, a title starts there too. A lone "Transmitters" fits the usual order.
    role = ROLES.get(words[0]) if len(words) == 1 else None
    return role is not None and (role == TX or bool(layout.column_labels))


def _read_band_row(layout: MatrixLayout, row: CellRow, sides: list[int], over_the_side: Place) -> None:
    beside = dict.fromkeys(row.cells[: layout.columns[0]])
    over = dict.fromkeys(row.cells[layout.columns[0] :])
    layout.texts += [(cell, over_the_side if sides else Place.TITLE) for cell in beside]
    layout.texts += [(cell, Place.COLUMN_BAND) for cell in over]
