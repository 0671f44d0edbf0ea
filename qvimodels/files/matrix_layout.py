"""Which cells of a matrix are its numbers, which its labels, and where the rest of its text stands.

                title
corner cell   | column band
              | label   label
--------------+----------------
row    label  | number  number     remark
band   label  | number  number
                note
"""

import re
from dataclasses import dataclass, field
from itertools import dropwhile

from qvimodels.common.errors import InputError
from qvimodels.files.axes import TX
from qvimodels.files.grid import Row, as_title, is_comment, is_title, number_rows
from qvimodels.files.labels import canonical
from qvimodels.files.margins import is_margin
from qvimodels.files.numerals import is_number
from qvimodels.files.pairing import shared_names
from qvimodels.files.wording.roles import ROLES
from qvimodels.files.wording.text import Place, Text
from qvimodels.files.wording.vocabulary import LINK_WORDS

_HEADING_ROWS = 3  # The labels, and below them a row of units and one that names the rows.
_BAND_WORDS = 3  # A longer text is a title.


@dataclass
class MatrixLayout:
    body: list[Row]
    columns: list[int]  # those that hold the numbers
    row_labels: list[str] = field(default_factory=list)
    column_labels: list[str] = field(default_factory=list)
    texts: list[tuple[str, Place]] = field(default_factory=list)  # all other text of the file


def matrix_layout(rows: list[Row], delimiter: str) -> MatrixLayout:
    body = number_rows(rows)
    heading = body.pop(0) if _is_numbered_heading(body[0], body[1:]) else None
    width = _common_width(body)
    layout = MatrixLayout(body, _number_columns(body, width))

    top_line = (heading or body[0]).line
    above = [row for row in rows if row.line < top_line]
    heading = heading or _heading_in(above, layout, width, delimiter)
    heads = _aligned(heading, width) if heading else [""] * width
    if heading and _has_numbered_rows(layout, heads):
        layout.row_labels = _column(body, layout.columns.pop(0))
    if heading:
        layout.column_labels = [canonical(heads[column]) for column in layout.columns]
    sides = _read_sides(layout, heads, width)

    placed = {row.line for row in body} | ({heading.line} if heading else set())
    top_line = (heading or body[0]).line
    between = [row for row in rows if top_line < row.line < body[0].line and not is_comment(row)]
    for row in between:
        _read_band_row(layout, row, sides, Place.ROW_BAND)
        placed.add(row.line)
    for row in [row for row in rows if row.line < top_line][-1:]:
        if _is_band_row(layout, row, sides):
            _read_band_row(layout, row, sides, Place.CORNER)
            placed.add(row.line)
    layout.texts += [as_title(row, delimiter) for row in rows if row.line not in placed]
    return layout


def _common_width(body: list[Row]) -> int:
    width = max(column + 1 for row in body for column, cell in enumerate(row.cells) if cell)
    for row in body:
        if len(row.cells) < width:
            raise InputError(f"line {row.line} has {len(row.cells)} cells, but others have {width}. Is it truncated?")
    return width


def _column(body: list[Row], column: int) -> list[str]:
    return [canonical(row.cells[column]) if column < len(row.cells) else "" for row in body]


def _number_columns(body: list[Row], width: int) -> list[int]:
    def has_number(column: int) -> bool:
        return any(is_number(row.cells[column]) for row in body if column < len(row.cells))

    return [column for column in range(width) if has_number(column)]


def _links(labels: list[str]) -> list[str]:
    return [label for label in labels if not is_margin(label)]


def _are_labels(cells: list[str]) -> bool:
    """Whole numbers or names, and no two alike."""
    return len(set(cells)) == len(cells) and all(cell.isdigit() or (cell and not is_number(cell)) for cell in cells)


def _is_corner(cell: str) -> bool:
    """Whether it can only be a corner, such as "tx" or "node id"; "node 1" is a label."""
    words = Text(cell).words()
    return bool(words) and not re.search(r"\d", cell) and all(word in ROLES or word in LINK_WORDS for word in words)


def _is_numbered_heading(first: Row, below: list[Row]) -> bool:
    """Whether the first row of numbers labels the columns, as in ``,11,12``."""
    width = max((len(row.cells) for row in below), default=0)
    cells = [canonical(cell) for cell in _aligned(first, width)]
    columns = _number_columns(below, width)
    if not columns:
        return False
    filled = list(dropwhile(lambda cell: not cell, cells[: columns[-1] + 1]))
    for start in 0, 1:
        counted = [str(start + k) for k in range(len(below))]
        if filled == counted or (filled[1:] == counted and not is_number(filled[0])):
            return True

    top = [cells[column] for column in columns]
    if is_number(top[0]) and top[0].lower() != "nan":
        corner = [cell for cell in cells[: columns[0]] if cell]
        named_rows = any(_are_labels(_column(below, column)) for column in range(columns[0]))
        square = len(_links(top)) == len(columns) == len(below)
        return named_rows and square and _are_labels(top) and all(map(_is_corner, corner))
    side = _column(below, columns[0])
    if len(below) > 1 and shared_names(_links(side), _links(top[1:])):
        return True
    # Otherwise it may be a matrix that lacks its first direct gain.
    inner = [cell for column in columns[1:] for cell in _column(below, column)]
    unlike_the_rest = not all(cell.isdigit() for cell in inner if cell)
    return _are_labels(top[1:]) and _are_labels(side) and (_is_corner(top[0]) or unlike_the_rest)


def _aligned(row: Row, width: int) -> list[str]:
    """R, and pandas in plain text, leave out the corner cell."""
    return [""] * (width - len(row.cells)) + row.cells


def _heading_in(above: list[Row], layout: MatrixLayout, width: int, delimiter: str) -> Row | None:
    """The nearest row with a label over each column of numbers."""
    if above and is_comment(above[-1]) and (row := _commented_labels(above[-1], len(layout.columns))):
        return row
    nearest_first = [row for row in reversed(above) if not is_comment(row)]
    return next(
        (row for row in nearest_first[:_HEADING_ROWS] if _labels_the_columns(row, layout, width, delimiter)), None
    )


def _labels_the_columns(row: Row, layout: MatrixLayout, width: int, delimiter: str) -> bool:
    cells = _aligned(row, width)
    if any(cells[len(layout.body[0].cells) :]) or sum(map(bool, cells)) < 2:
        return False
    labels = [cells[column] for column in layout.columns]
    numbered = _column(layout.body, layout.columns[0])
    if shared_names(_links(numbered), _links(labels[1:])):
        return True
    sides = [_column(layout.body, column) for column in range(width) if column not in layout.columns]
    if any(shared_names(_links(side), _links(labels)) for side in sides):
        return True

    if len(layout.columns) > len(layout.body):  # The first may number the rows.
        labels = labels[1:]
    if not all(labels) or len(set(labels)) < min(2, len(layout.body)):
        return False
    under_an_empty_corner = any(map(all, sides)) and len(row.cells) == width and not cells[0]
    return under_an_empty_corner or not is_title(_links(labels), delimiter)


def _commented_labels(row: Row, count: int) -> Row | None:
    """NumPy's savetxt writes its heading as a comment: ``# rx1 rx2``."""
    labels = re.split(r"[,;\s]+", " ".join(row.cells).strip("#%/ "))
    numbered = [re.fullmatch(r"([a-z]+)[_-]?\d+", label.lower()) for label in labels]
    stems = {found and found[1] for found in numbered}
    return Row(row.line, labels) if len(labels) == count and len(stems) == 1 and stems <= ROLES.keys() else None


def _has_numbered_rows(layout: MatrixLayout, heads: list[str]) -> bool:
    """Whether the first column of numbers labels the rows."""
    first, *rest = layout.columns
    side = _column(layout.body, first)
    top = [heads[column] for column in rest]
    if not rest or not heads[first]:
        return bool(rest) and (len(rest) == len(side) or _are_labels(side))
    if shared_names(_links(side), _links(top)):
        return True
    corner = _is_corner(heads[first]) or heads[first].lower() == "nan"
    return corner and len(_links(top)) == len(_links(side)) and _are_labels(side)


def _read_sides(layout: MatrixLayout, heads: list[str], width: int) -> list[int]:
    """Columns of words are labels, a band or remarks. Returns those of the labels and the band."""
    left = list(range(layout.columns[0]))
    worded = {column: _column(layout.body, column) for column in range(width) if column not in layout.columns}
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
        if shared_names(_links(worded[column]), _links(layout.column_labels)):
            return column
    for column in full:
        cells = worded[column]
        distinct = len(set(cells)) == len(cells)
        # On the right it holds remarks, unless the links have no other names.
        if column < layout.columns[0] or (distinct and not layout.column_labels and not is_title(cells, " ")):
            return column
    return -1


def _is_band_row(layout: MatrixLayout, row: Row, sides: list[int]) -> bool:
    """Whether the row just above the matrix has one short text over its numbers."""
    over = {cell for cell in row.cells[layout.columns[0] :] if cell}
    if is_comment(row) or len(over) != 1:
        return False
    text = over.pop()
    words = Text(text).words()
    if sides:
        alone = not any(row.cells[: layout.columns[0]])
        return len(words) <= _BAND_WORDS and (alone or _is_corner(text))
    # Without labels at the side, a title starts there too. A lone "Transmitters" fits the usual order.
    role = ROLES.get(words[0]) if len(words) == 1 else None
    return role is not None and (role == TX or bool(layout.column_labels))


def _read_band_row(layout: MatrixLayout, row: Row, sides: list[int], over_the_side: Place) -> None:
    beside = dict.fromkeys(row.cells[: layout.columns[0]])
    over = dict.fromkeys(row.cells[layout.columns[0] :])
    layout.texts += [(cell, over_the_side if sides else Place.TITLE) for cell in beside]
    layout.texts += [(cell, Place.COLUMN_BAND) for cell in over]
