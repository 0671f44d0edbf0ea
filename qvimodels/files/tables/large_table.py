"""The rows of a large, regular long table, through pandas.

This is a faster second way to what `long_table.read_long` does cell by cell. Whatever is irregular is left to that.
"""

from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.progress import showing
from qvimodels.files.formats.cell_rows import CellRow
from qvimodels.files.formats.delimited_text import clean_cell
from qvimodels.files.notation.numerals import decimal_mark
from qvimodels.files.tables.channel_table import ChannelTable
from qvimodels.files.tables.long_assembly import LabelColumn, LongEntries, assemble
from qvimodels.files.tables.long_layout import LongLayout, heading_statements
from qvimodels.files.tables.table_body import COMMENT_MARKS
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement

_CHUNK_ROWS = 2**16  # parsed at a time, which bounds the memory that pandas takes


def read_large(
    path: Path, layout: LongLayout, *, sample: list[CellRow], delimiter: str, titles: list[FileStatement]
) -> ChannelTable | None:
    """The table, or None if it is irregular. ``sample`` holds its first rows of data."""
    texts = [row.cells[column] for row in sample for column in layout.values]
    mark = decimal_mark(texts) if any("," in text for text in texts) else "."
    if mark is None or mark == delimiter or any(len(row.cells) != len(layout.header) for row in sample):
        return None
    skipped = sample[0].line - 1
    columns = _read_columns(path, layout, skipped=skipped, delimiter=delimiter, mark=mark)
    if columns is None:
        return None

    parts, labels = columns
    all_labels = (label for column in labels.values() for label in column.distinct)
    if any(not label or label.startswith(COMMENT_MARKS) for label in all_labels):
        return None
    if any(np.isnan(part).any() for part in parts) and not _rows_are_whole(path, layout, skipped, delimiter):
        return None
    headings = heading_statements(layout, {column: labels[column].distinct for column in layout.units})
    entries = LongEntries(
        labels={name: labels[column] for column, name in layout.keys.items()},
        parts=parts,
        line_of=partial(_line_of, path, skipped),
    )
    return assemble(layout, entries, Wording(headings + titles))


def _read_columns(
    path: Path, layout: LongLayout, *, skipped: int, delimiter: str, mark: str
) -> tuple[list[NDArray[Any]], dict[int, LabelColumn]] | None:
    """The columns of values, and those of labels and units by their place. None if pandas fails on any row."""
    import pandas

    code_of: dict[int, dict[str, int]] = {column: {} for column in (*layout.keys, *layout.units)}
    pieces: dict[int, list[Any]] = {column: [] for column in (*code_of, *layout.values)}
    options = _pandas_options(layout, delimiter, mark)

    def progress() -> str:
        chunks_read = len(pieces[layout.values[0]])
        return f"reading {path.name}, row {_CHUNK_ROWS * chunks_read:,}"

    try:
        with showing(progress), pandas.read_csv(path, skiprows=skipped, **options) as chunks:
            for chunk in chunks:
                for column in layout.values:
                    pieces[column].append(chunk[column].to_numpy())
                for column, known in code_of.items():
                    pieces[column].append(_codes(chunk[column].array, known))
    except ValueError:
        return None
    joined = {column: np.concatenate(pieces.pop(column)) for column in list(pieces)}  # Popping frees each in turn.
    parts = [joined[column] for column in layout.values]
    labels = {column: LabelColumn(list(known), joined[column]) for column, known in code_of.items()}
    return parts, labels


def _pandas_options(layout: LongLayout, delimiter: str, mark: str) -> dict[str, Any]:
    import pandas

    options = {
        "sep": r"\s+" if delimiter == " " else delimiter,
        "header": None,
        "names": range(len(layout.header)),
        "dtype": dict.fromkeys([*layout.keys, *layout.units], "category") | dict.fromkeys(layout.values, "float64"),
        "na_values": {column: ["", "NaN", "nan"] for column in layout.values},
        "keep_default_na": False,
        "decimal": mark,
        "skipinitialspace": True,
        "chunksize": _CHUNK_ROWS,
        "low_memory": False,
    }
    if pandas.__version__.startswith(("2.", "3.0.")):  # Their default is off by a few units in the last place.
        options["float_precision"] = "round_trip"
    return options


def _codes(categorical: Any, code_of: dict[str, int]) -> NDArray[Any]:
    """The code of each row's label, in the narrowest type. pandas numbers the labels of each chunk anew.

    New labels are added to ``code_of``, in their order of appearance.
    """
    import pandas

    if categorical.codes.min() < 0:
        raise ValueError("a label is missing.")
    names = categorical.categories.tolist()
    translation = np.zeros(len(names), np.int64)
    for chunk_code in pandas.unique(categorical.codes).tolist():
        label = clean_cell(str(names[chunk_code]))
        translation[chunk_code] = code_of.setdefault(label, len(code_of))
    return translation.astype(np.min_scalar_type(len(code_of)))[categorical.codes]


def _rows_are_whole(path: Path, layout: LongLayout, skipped: int, delimiter: str) -> bool:
    """pandas takes a row that was cut short for one with empty cells, so this counts the cells of each line."""
    separator = None if delimiter == " " else delimiter
    with path.open(encoding="utf-8") as file:
        lines = (line for line in islice(file, skipped, None) if line.strip())
        return all(len(line.split(separator)) >= len(layout.header) for line in lines)


def _line_of(path: Path, skipped: int, row: int) -> int:
    """The line of the file that holds a row of data, for an error. pandas passes over blank lines."""
    with path.open(encoding="utf-8") as file:
        data_lines = (line for line, text in enumerate(file, start=1) if line > skipped and text.strip())
        return next(islice(data_lines, row, None))
