"""Channels as a K x K matrix of text, with or without labels along its sides."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.axes import RX, TX
from qvimodels.files.grid import ChannelTable, Row, cell_numbers, statements_of
from qvimodels.files.labels import BRACKETS, common_words, shown
from qvimodels.files.margins import computed_margin, dropped, is_margin
from qvimodels.files.matrix_layout import MatrixLayout, matrix_layout
from qvimodels.files.orientation import matrix_axes
from qvimodels.files.pairing import pair
from qvimodels.files.wording.combined import Wording
from qvimodels.files.wording.statement import Statement, read_statement
from qvimodels.files.wording.text import Place, Text

_LONGEST_CODE = 3  # MAG1 and MAG2 are names, not magnitudes.
_UNIT_SYMBOLS = {"db", "dbm", "dbw", "mw"}


def read_matrix(rows: list[Row], axes: tuple[str, ...] | None, delimiter: str) -> ChannelTable:
    layout = matrix_layout(rows, delimiter)
    margins = _drop_named_margins(layout)
    _require_square(layout)
    values, decibels = _numbers(layout, delimiter)
    place = computed_margin(values, layout.row_labels or layout.column_labels)
    if place is not None:
        values = _without_computed_margin(layout, values, place)

    pairing = pair(layout.row_labels, layout.column_labels)
    if pairing.columns is not None:
        values = values[:, pairing.columns]
    statements = statements_of(layout.texts)
    statements += _label_statements(layout.column_labels) + _label_statements(layout.row_labels)
    if decibels:
        statements.append(read_statement("dB", Place.HEADING))
    symmetric = np.array_equal(values, values.T, equal_nan=True)
    found = matrix_axes(axes, statements, layout.row_labels, layout.column_labels, symmetric=symmetric)

    labels = layout.row_labels or layout.column_labels
    return ChannelTable(
        values=values,
        axes=found.axes,
        labels=shown(labels) if labels else None,
        wording=Wording(statements),
        description="a matrix",
        axis_labels={RX: tuple(labels), TX: tuple(labels)},
        notes=dropped(margins) + pairing.notes,
        rows_are_assumed=found.assumed,
        unpaired=pairing.conflict,
    )


def _drop_named_margins(layout: MatrixLayout) -> list[str]:
    """Returns their labels."""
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


def _numbers(layout: MatrixLayout, delimiter: str) -> tuple[NDArray[Any], bool]:
    cells = [(row.line, row.cells[column]) for row in layout.body for column in layout.columns]
    values, decibels = cell_numbers(cells, delimiter)
    return values.reshape(len(layout.body), -1), decibels


def _without_computed_margin(layout: MatrixLayout, values: NDArray[Any], place: int) -> NDArray[Any]:
    del layout.row_labels[place : place + 1]
    del layout.column_labels[place : place + 1]
    return np.delete(np.delete(values, place, axis=0), place, axis=1)


def _label_statements(labels: list[str]) -> list[Statement]:
    """Labels are names. They speak of the numbers in what they all share, and in brackets: "Tx 1 (dB)"."""
    brackets = dict.fromkeys(" ".join(BRACKETS.findall(label)) for label in labels)
    said = [read_statement(text, Place.LABELS) for text in brackets if text]
    if len({each.meaning for each in said if each.meaning}) > 1 or (len(brackets) > 1 and any(s.factors for s in said)):
        raise InputError(f"its labels, from {labels[0]!r} on, differ in their units. Give all numbers in one.")
    if len(said) > 1:  # Brackets that differ are a part of the names, as in "A (N)" and "B (W)".
        said = []

    shared = common_words([BRACKETS.sub("", label) for label in labels])
    anywhere = {word for label in labels for word in Text(re.sub(r"\d ?(dBm|mW)", "", label)).words()}
    spelled_out = [word for word in shared if len(word) > _LONGEST_CODE]
    name = read_statement(" ".join([*spelled_out, *sorted(anywhere & _UNIT_SYMBOLS)]), Place.LABELS)
    return [*said, name] if name.meaning or name.unclear else said
