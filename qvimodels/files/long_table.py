"""Channels as a long table, with a row for each gain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.axes import DRAW, RX, SUBCHANNEL, TX, axis_name
from qvimodels.files.columns import value_columns
from qvimodels.files.grid import ChannelTable, Row, cell_numbers, is_comment
from qvimodels.files.labels import canonical, is_count, ranks, shown, words
from qvimodels.files.limits import require_entries
from qvimodels.files.numerals import is_number
from qvimodels.files.scales import Wording


class Layout(NamedTuple):
    header: list[str]
    keys: list[int]  # the columns of labels
    values: list[int]  # one column, or a real and an imaginary one


class Labels(NamedTuple):
    """A column of labels: the distinct ones in order of appearance, and each row's place among those."""

    distinct: list[str]
    codes: NDArray[Any]


def layout_of(header: list[str], rows: list[Row], variable: str | None) -> tuple[Layout, list[Row]]:
    """Also the rows that hold data."""
    names = [axis_name(cell) for cell in header]
    keys = [column for column, name in enumerate(names) if name in (RX, TX, SUBCHANNEL, DRAW)]
    if len({names[column] for column in keys}) < len(keys):
        raise InputError(f"two of the columns {', '.join(header[column] for column in keys)} mean the same axis.")
    first = rows[0].cells if rows else []
    if not any(map(is_number, first)) and any(cell == "-" or "db" in words(cell) for cell in first):
        units = first + [""] * len(header)  # A row of units under the headings.
        header, rows = [f"{cell} {unit}".strip(" -") for cell, unit in zip(header, units, strict=False)], rows[1:]
    spare = [column for column, cell in enumerate(header) if cell and column not in keys]
    layout = Layout(header, keys, value_columns(header, spare, variable))
    rows = [row for row in rows if not is_comment(row) and row.cells != header]
    while rows and sum(map(bool, rows[-1].cells)) == 1 and " " in rows[-1].cells[0]:  # A note below the table.
        rows.pop()
    if not rows:
        raise InputError("it has a heading but no rows.")
    for line, cells in rows:
        if not max(keys + layout.values) < len(cells) <= len(header) or not all(cells[column] for column in keys):
            found = (
                f"{len(cells)} cells under {len(header)} headings" if len(cells) != len(header) else "an empty label"
            )
            raise InputError(f"line {line} has {found}. Is the file truncated, or are there unquoted decimal commas?")
    return layout, rows


def read_long(header: list[str], rows: list[Row], variable: str | None, delimiter: str, title: str) -> ChannelTable:
    layout, rows = layout_of(header, rows, variable)
    parts = [cell_numbers([(row.line, row.cells[column]) for row in rows], delimiter) for column in layout.values]
    labels = []
    for column in layout.keys:
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(row.cells[column], len(seen)) for row in rows])
        labels.append(Labels(list(seen), codes))
    table = assemble(layout, labels, [values for values, _ in parts], lambda row: rows[row].line, title)
    return table._replace(wording=Wording(f"{table.wording.text} dB", "heading")) if parts[0][1] else table


def assemble(
    layout: Layout, columns: list[Labels], parts: list[NDArray[Any]], line_of: Callable[[int], int], title: str
) -> ChannelTable:
    """Put each value in its place."""
    labels = {axis_name(layout.header[column]): each for column, each in zip(layout.keys, columns, strict=True)}
    for name in labels.keys() - {RX, TX}:
        distinct, codes = labels[name]
        counted = [is_count(label) for label in distinct]
        if any(counted) and not all(counted):
            odd = counted.index(False)
            line = line_of(int(np.argmax(codes == odd)))
            raise InputError(f"line {line} has the {name} {distinct[odd]!r}, where other lines have a number.")
    places, ordered = _places({name: each.distinct for name, each in labels.items()})
    shape = tuple(len(ordered[name]) for name in labels)
    require_entries("the table", shape)
    flat: NDArray[Any] = np.zeros(len(parts[0]), np.int32 if np.prod(shape, dtype=float) < 2**31 else np.int64)
    for size, (name, each) in zip(shape, labels.items(), strict=True):
        flat *= size
        flat += np.array(places[name], flat.dtype)[each.codes]
    _refuse_duplicates(layout, columns, flat, int(np.prod(shape)), line_of)
    array = np.full(shape, np.nan, dtype=np.complex128 if len(parts) > 1 else parts[0].dtype)
    array.reshape(-1)[flat] = parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
    heading = " and ".join(layout.header[column] for column in layout.values)
    wording = Wording(heading, "heading")
    if wording.terms() <= {"value", "values", "gain", "gains"} and title:
        wording = Wording(title, "title")
    names = {name: tuple(map(canonical, each)) for name, each in ordered.items()}
    return ChannelTable(array, tuple(labels), shown(ordered[RX]), wording, f"column {heading} of a long table", names)


def _refuse_duplicates(
    layout: Layout, columns: list[Labels], flat: NDArray[Any], size: int, line_of: Callable[[int], int]
) -> None:
    filled = np.zeros(size, bool)
    filled[flat] = True
    if np.count_nonzero(filled) < len(flat):
        repeated = np.ones(len(flat), bool)
        repeated[np.unique(flat, return_index=True)[1]] = False
        row = int(repeated.argmax())
        pairs = zip(layout.keys, columns, strict=True)
        which = ", ".join(f"{layout.header[column]} {each.distinct[each.codes[row]]}" for column, each in pairs)
        earlier = line_of(int(np.argmax(flat == flat[row])))
        raise InputError(f"line {line_of(row)} is a duplicate of line {earlier}: both give {which}.")


def _places(distinct: dict[str, list[str]]) -> tuple[dict[str, list[int]], dict[str, list[str]]]:
    """Each label's index along its axis, and the labels of each axis in order."""
    rank_of = {name: ranks(texts) for name, texts in distinct.items()}
    if any(isinstance(rank, tuple) for name in (RX, TX) for rank in rank_of[name].values()):
        names = dict.fromkeys(distinct[RX] + distinct[TX])
        rank_of[RX] = rank_of[TX] = {text: (place,) for place, text in enumerate(names)}
    ends = {name: {rank_of[name][text]: text for text in reversed(texts)} for name, texts in distinct.items()}
    for rank in sorted(ends[RX].keys() ^ ends[TX].keys()):
        role, other = (RX, "transmitter") if rank in ends[RX] else (TX, "receiver")
        raise InputError(
            f"link {ends[role][rank]!r} never appears as a {other}, so it has no direct gain. A link's two ends "
            "need the same label. Is the file truncated?"
        )
    places, ordered = {}, {}
    for name, texts in distinct.items():
        order = {rank: place for place, rank in enumerate(sorted(ends[name]))}
        places[name], ordered[name] = [order[rank_of[name][text]] for text in texts], [ends[name][k] for k in order]
    return places, ordered
