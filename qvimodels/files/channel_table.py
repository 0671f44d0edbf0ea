"""Channels in CSV or TSV: tell a matrix from a long table, and read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.access import read_text
from qvimodels.files.axes import RX, TX, axis_name
from qvimodels.files.grid import DELIMITERS, ChannelTable, Row, cell_numbers, data_rows, split_rows
from qvimodels.files.long_table import read_long
from qvimodels.files.matrix_table import read_matrix
from qvimodels.files.numerals import is_number


def read_table(path: Path, variable: str | None, axes: tuple[str, ...] | None) -> ChannelTable:
    text, encoding = read_text(path)
    with _naming(path):
        rows, delimiter = split_rows(text)
        table = _either(rows, variable, axes, delimiter)
    form = f"{DELIMITERS.get(delimiter, repr(delimiter))}{'' if encoding == 'utf-8' else ', ' + encoding}"
    return table._replace(description=f"{table.description} ({form})")


def read_numbers(path: Path) -> NDArray[Any]:
    """A plain rectangle of numbers, under any heading."""
    text = read_text(path)[0]
    with _naming(path):
        rows, delimiter = split_rows(text)
        rows = [row for row in data_rows(rows) if any(map(is_number, row.cells))]
        if len({len(row.cells) for row in rows}) > 1:
            raise InputError("its rows differ in length.")
        return cell_numbers([(row.line, cell) for row in rows for cell in row.cells], delimiter)[0].reshape(
            len(rows), -1
        )


def _either(rows: list[Row], variable: str | None, axes: tuple[str, ...] | None, delimiter: str) -> ChannelTable:
    for place, row in enumerate(rows[:100]):
        names = [axis_name(cell) for cell in row.cells]
        if RX in names and TX in names:
            return read_long(row.cells, rows[place + 1 :], variable, delimiter)
    rows = data_rows(rows)
    if axes and len(rows[-1].cells) == len(axes) + 1 and (len(axes) > 2 or len(rows) > 3):
        headed = not any(map(is_number, rows[0].cells))
        return read_long([*axes, rows[0].cells[-1] if headed else "value"], rows[headed:], None, delimiter)
    return read_matrix(rows, axes, delimiter)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
