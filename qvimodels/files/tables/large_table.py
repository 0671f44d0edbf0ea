"""The rows of a large, regular long table, through pandas. Whatever is irregular is left to the general reader."""

import unicodedata
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.progress import showing
from qvimodels.files.notation.numerals import decimal_mark
from qvimodels.files.tables.long_table import LabelColumn, LongLayout, assemble, heading_statements
from qvimodels.files.tables.table_body import CellRow, ChannelTable
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement

_CHUNK_ROWS = 2**16


def read_large(
    path: Path, layout: LongLayout, sample: list[CellRow], delimiter: str, titles: list[FileStatement]
) -> ChannelTable | None:
    """``sample`` holds the first rows of data."""
    import pandas

    texts = [row.cells[column] for row in sample for column in layout.values]
    mark = decimal_mark(texts) if any("," in text for text in texts) else "."
    if mark in (None, delimiter) or any(len(row.cells) != len(layout.header) for row in sample):
        return None
    skipped = sample[0].line - 1
    seen = {column: dict[str, int]() for column in (*layout.keys, *layout.units)}
    pieces: dict[int, list[Any]] = {column: [] for column in (*seen, *layout.values)}
    options = {
        "sep": r"\s+" if delimiter == " " else delimiter,
        "names": range(len(layout.header)),
        "dtype": dict.fromkeys(seen, "category") | dict.fromkeys(layout.values, "float64"),
        "na_values": {column: ["", "NaN", "nan"] for column in layout.values},
        "keep_default_na": False,
        "decimal": mark,
        "skipinitialspace": True,
        "low_memory": False,
    }
    if pandas.__version__.startswith(("2.", "3.0.")):  # Their default is off by a few units in the last place.
        options["float_precision"] = "round_trip"
    try:
        with (
            showing(lambda: f"reading {path.name}, row {_CHUNK_ROWS * len(pieces[layout.values[0]]):,}"),
            pandas.read_csv(path, header=None, skiprows=skipped, chunksize=_CHUNK_ROWS, **options) as chunks,
        ):
            for chunk in chunks:
                for column in layout.values:
                    pieces[column].append(chunk[column].to_numpy())
                for column, known in seen.items():
                    pieces[column].append(_codes(chunk[column].array, known))
    except ValueError:
        return None
    joined = {column: np.concatenate(pieces.pop(column)) for column in list(pieces)}
    parts = [joined[column] for column in layout.values]
    if any(not label or label.startswith(("#", "%", "//")) for known in seen.values() for label in known):
        return None
    if any(np.isnan(part).any() for part in parts) and not _rows_are_whole(path, layout, skipped, delimiter):
        return None
    labels = [LabelColumn(list(seen[column]), joined[column]) for column in layout.keys]
    headings = heading_statements(layout, {column: list(seen[column]) for column in layout.units})
    return assemble(layout, labels, parts, partial(_line_of, path, skipped), Wording(headings + titles))


def _codes(categorical: Any, known: dict[str, int]) -> Any:
    import pandas

    if categorical.codes.min() < 0:
        raise InputError("a label is missing.")
    table = np.zeros(len(categorical.categories), np.int64)
    names = categorical.categories.tolist()
    for code in pandas.unique(categorical.codes).tolist():
        label = unicodedata.normalize("NFC", str(names[code])).strip().strip("\u200b")
        table[code] = known.setdefault(label, len(known))
    return table.astype(np.min_scalar_type(len(known)))[categorical.codes]


def _rows_are_whole(path: Path, layout: LongLayout, skipped: int, delimiter: str) -> bool:
    """pandas takes a row that was cut short for one with empty cells."""
    mark = None if delimiter == " " else delimiter
    with path.open(encoding="utf-8") as file:
        return all(len(line.split(mark)) >= len(layout.header) for line in islice(file, skipped, None) if line.strip())


def _line_of(path: Path, skipped: int, row: int) -> int:
    with path.open(encoding="utf-8") as file:
        return next(islice((line for line, text in enumerate(file, 1) if line > skipped and text.strip()), row, None))
