"""Channels as a long table, with a row for each gain, read cell by cell.

For example::

    rx,tx,subchannel,gain (dB)
    A,A,1,-60
    A,B,1,-85
"""

import numpy as np

from qvimodels.files.formats.cell_rows import CellRow, cell_numbers
from qvimodels.files.tables.channel_table import ChannelTable
from qvimodels.files.tables.long_assembly import LabelColumn, LongEntries, assemble
from qvimodels.files.tables.long_layout import heading_statements, layout_of
from qvimodels.files.tables.table_body import title_statements
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement


def read_long(
    header: list[str], rows: list[CellRow], delimiter: str, *, column: str | None, titles: list[FileStatement]
) -> ChannelTable:
    """From the ``rows`` below the ``header``. ``column`` is the user's choice of the values, if any."""
    layout, data, notes = layout_of(header, rows, column)
    numbers = [cell_numbers(data, [place], delimiter) for place in layout.values]
    entries = LongEntries(
        labels={name: _label_column(data, place) for place, name in layout.keys.items()},
        parts=[each.values.ravel() for each in numbers],
        line_of=lambda row: data[row].line,
    )
    units = {place: _distinct_cells(data, place) for place in layout.units}
    headings = heading_statements(layout, units, marked_db=numbers[0].marked_db)
    return assemble(layout, entries, Wording(headings + titles + title_statements(notes, delimiter)))


def _label_column(rows: list[CellRow], column: int) -> LabelColumn:
    code_of: dict[str, int] = {}
    codes = np.array([code_of.setdefault(row.cells[column], len(code_of)) for row in rows])
    return LabelColumn(list(code_of), codes)


def _distinct_cells(rows: list[CellRow], column: int) -> list[str]:
    return list(dict.fromkeys(row.cells[column] for row in rows if column < len(row.cells)))
