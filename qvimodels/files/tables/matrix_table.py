"""Channels as a K x K matrix of text, with or without labels along its sides."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.formats.cell_rows import CellRow, cell_numbers
from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.tables.channel_table import ChannelTable
from qvimodels.files.tables.label_wording import label_statements
from qvimodels.files.tables.labels import link_labels
from qvimodels.files.tables.margins import computed_margin, is_margin, margins_note
from qvimodels.files.tables.matrix_layout import MatrixLayout, matrix_layout
from qvimodels.files.tables.orientation import matrix_axes
from qvimodels.files.tables.pairing import pair
from qvimodels.files.tables.table_body import count_filled, statements_of
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import read_statement
from qvimodels.files.tables.wording.text import Place


def read_matrix(rows: list[CellRow], axes: tuple[str, ...] | None, delimiter: str) -> ChannelTable:
    """The matrix without totals, and with each link's column at the place of its row. ``axes`` are the user's."""
    layout = matrix_layout(rows, delimiter)
    margins = _drop_named_margins(layout)
    _require_square(layout)
    _refuse_a_stray_number(layout)
    values, marked_db = cell_numbers(layout.body, layout.columns, delimiter)
    place = computed_margin(values, layout.row_labels or layout.column_labels)
    if place is not None:
        values = _without_computed_margin(layout, values, place)

    pairing = pair(layout.row_labels, layout.column_labels)
    if pairing.columns is not None:
        values = values[:, pairing.columns]

    statements = statements_of(layout.texts)
    statements += label_statements(layout.column_labels, other_side=layout.row_labels)
    statements += label_statements(layout.row_labels, other_side=layout.column_labels)
    if marked_db:
        statements.append(read_statement("dB", Place.HEADING))
    symmetric = np.array_equal(values, values.T, equal_nan=True)
    orientation = matrix_axes(
        axes, statements, row_labels=layout.row_labels, column_labels=layout.column_labels, symmetric=symmetric
    )

    labels = layout.row_labels or layout.column_labels
    return ChannelTable(
        values=values,
        wording=Wording(statements),
        description="a matrix",
        axes=orientation.axes,
        labels=link_labels(labels),
        axis_labels={RX: tuple(labels), TX: tuple(labels)},
        notes=margins_note(margins) + pairing.notes,
        rows_are_assumed=orientation.assumed,
        reordered=pairing.columns is not None and pairing.columns != sorted(pairing.columns),
        unpaired=pairing.conflict,
    )


def _drop_named_margins(layout: MatrixLayout) -> list[str]:
    """Remove the rows and columns that are labelled as totals from ``layout``, and return their labels."""
    margins = [label for label in dict.fromkeys(layout.row_labels + layout.column_labels) if is_margin(label)]
    if layout.row_labels:
        layout.body = [row for row, label in zip(layout.body, layout.row_labels, strict=True) if label not in margins]
        layout.row_labels = [label for label in layout.row_labels if label not in margins]
    if layout.column_labels:
        headed = zip(layout.columns, layout.column_labels, strict=True)
        layout.columns = [column for column, label in headed if label not in margins]
        layout.column_labels = [label for label in layout.column_labels if label not in margins]
    return margins


def _require_square(layout: MatrixLayout) -> None:
    if len(layout.columns) != len(layout.body) or not layout.body:
        raise InputError(
            f"it has {len(layout.body)} rows of {len(layout.columns)} numbers, so it is no K x K matrix. Is it "
            "truncated? A long table needs the headings rx, tx, subchannel and gain, or --axes to name the columns "
            "before the value. For one flattened draw on each row, pass --axes draw,rx*tx."
        )
    if len(set(layout.row_labels)) < len(layout.row_labels):
        raise InputError("two rows have the same label. Duplicate rows are refused.")


def _without_computed_margin(layout: MatrixLayout, values: NDArray[Any], place: int) -> NDArray[Any]:
    """``values`` without the row and the column at ``place``, whose labels are removed from ``layout``."""
    for labels in layout.row_labels, layout.column_labels:
        if labels:
            del labels[place]
    return np.delete(np.delete(values, place, axis=0), place, axis=1)


def _refuse_a_stray_number(layout: MatrixLayout) -> None:
    """A lone number below and to the right of a matrix, such as a sum, would pass for one more link."""
    *rows, last = layout.body
    *columns, corner = layout.columns
    if len(rows) < 2 or layout.row_labels or layout.column_labels:
        return
    if any(last.cells[column] for column in columns) or any(row.cells[corner] for row in rows):
        return
    if last.line > rows[-1].line + 1 or count_filled(last.cells) > 1:
        raise InputError(
            f"line {last.line} has {last.cells[corner]}, apart from the matrix. Remove it, or label the links."
        )
