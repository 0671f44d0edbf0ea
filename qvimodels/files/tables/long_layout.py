"""The layout of a long table: the role of each column, the rows that hold data, and what the headings say."""

import re
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.formats.cell_rows import CellRow
from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.notation.names import name_words
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.columns import is_unit_heading, label_columns, unit_columns, value_columns
from qvimodels.files.tables.labels import canonical
from qvimodels.files.tables.table_body import count_filled, is_comment
from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import Place


class LongLayout(NamedTuple):
    header: list[str]
    keys: dict[int, str]  # the columns of labels, each with its axis
    values: list[int]  # one column, or a real and an imaginary one
    units: list[int]  # the columns that give the unit or the factor of the values
    unused: list[int]


class LongRows(NamedTuple):
    layout: LongLayout
    data: list[CellRow]
    notes: list[CellRow]  # the comments among the data, and the remarks below them


def layout_of(header: list[str], rows: list[CellRow], variable: str | None) -> LongRows:
    """Sort the columns, and the ``rows`` below the ``header``. ``variable`` may name the column of the values."""
    keys = label_columns(header)
    if len(set(keys.values())) < len(keys):
        raise InputError(f"two of the columns {', '.join(header[column] for column in keys)} mean the same axis.")
    notes = [row for row in rows if is_comment(row)]
    data = [row for row in rows if not is_comment(row) and row.cells != header]  # Joined files repeat the header.
    if data and _starts_with_units(data, keys):
        unit_cells = data.pop(0).cells + [""] * len(header)
        header = [_with_unit(heading, unit) for heading, unit in zip(header, unit_cells, strict=False)]
    while data and _is_remark(data[-1]):
        notes.append(data.pop())

    spare = [column for column in range(len(header)) if column not in keys]
    first_cells = data[0].cells if data else []
    units = [column for column in unit_columns(header, spare, first_cells) if header[column] != variable]
    candidates = [column for column in spare if header[column] and column not in units]
    values = value_columns(header, candidates, variable)
    unused = [column for column in spare if column not in units + values]
    layout = LongLayout(header, keys=keys, values=values, units=units, unused=unused)
    _require_whole_rows(layout, data)
    return LongRows(layout, data, notes)


def _is_remark(row: CellRow) -> bool:
    """Whether it is several words in the first cell, and nothing else."""
    return count_filled(row.cells) == 1 and " " in row.cells[0]


def _starts_with_units(rows: list[CellRow], keys: dict[int, str]) -> bool:
    """Whether the first row belongs to the headings, as ``-,-,dB`` does."""
    cells = rows[0].cells
    if any(map(is_number, cells)):
        return False
    end_columns = [column for column, name in keys.items() if name in (RX, TX)]
    first_end = slice(end_columns[0], end_columns[0] + 1)  # A short row may lack it.
    if any(row.cells[first_end] == cells[first_end] for row in rows[1:]):  # What recurs is the label of a link.
        return False
    labels = "".join(cells[column] for column in end_columns if column < len(cells))
    if not re.search(r"\w", labels):
        return True
    has_digits = re.search(r"\d", "".join(cells))
    return not has_digits and ("-" in cells or "db" in name_words(" ".join(cells)))


def _with_unit(heading: str, unit: str) -> str:
    unit = unit.strip("()[] -")
    return f"{heading} ({unit})" if unit else heading


def _require_whole_rows(layout: LongLayout, rows: list[CellRow]) -> None:
    """Each row must reach the last column that is needed, stay within the headings, and have all its labels."""
    if not rows:
        raise InputError("it has a heading but no rows.")
    keys = list(layout.keys)
    last_needed = max(*keys, *layout.values)
    width = len(layout.header)
    for line, cells in rows:
        if not last_needed < len(cells) <= width or not all(cells[column] for column in keys):
            found = f"{len(cells)} cells under {width} headings" if len(cells) != width else "an empty label"
            raise InputError(f"line {line} has {found}. Is the file truncated, or are there unquoted decimal commas?")


def heading_statements(
    layout: LongLayout, units: dict[int, list[str]], *, marked_db: bool = False
) -> list[FileStatement]:
    """What the headings say. A column of units counts as if its unit stood in the heading of the values.

    ``units`` has the distinct cells of each such column. ``marked_db`` is whether the values themselves say dB.
    """
    additions = ["dB"] if marked_db else []
    doubts = []
    for column, distinct in units.items():
        name = layout.header[column]
        cells = [cell for cell in distinct if cell.strip("-")] or ["1"]
        if not all(map(is_number, cells)):
            additions.append(cells[0])
            has_factor = bool(_one_unit(name, cells).factors)
            if has_factor and not is_unit_heading(name):  # It may be that of something else, as under "load".
                doubts.append(_unclear_factor(f"{name}: {cells[0]}"))
        elif len(cells) > 1:
            doubts.append(_unclear_factor(name))
        elif canonical(cells[0]) != "1":
            additions.append(f"x{cells[0]}")

    headings = [layout.header[column] for column in layout.values]
    for addition in additions:
        headings = [_with_unit(heading, addition) for heading in headings]
    unused = [FileStatement(layout.header[column], Place.COLUMN) for column in layout.unused]
    return [read_statement(heading, Place.HEADING) for heading in headings] + doubts + unused


def _one_unit(name: str, cells: list[str]) -> FileStatement:
    """What the cells of a column of units say. All must mean the same."""
    statements = [read_statement(f"({cell})", Place.HEADING) for cell in cells]
    if len({each.meaning for each in statements}) > 1:
        raise InputError(f"its column {name} has both {cells[0]!r} and {cells[1]!r}. Give all values in one unit.")
    return statements[0]


def _unclear_factor(text: str) -> FileStatement:
    return FileStatement(text, Place.COLUMN, unclear=frozenset({Topic.FACTOR}))
