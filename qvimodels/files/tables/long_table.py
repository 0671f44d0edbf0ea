"""Channels as a long table, with a row for each gain."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.size_limits import require_entries
from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.notation.numerals import is_number
from qvimodels.files.tables.columns import check_role, heads_units, key_names, unit_columns, value_columns
from qvimodels.files.tables.labels import canonical, is_finite_number, link_labels, name_words, ranks
from qvimodels.files.tables.margins import computed_margin, is_margin, margins_note
from qvimodels.files.tables.pairing import shared_names
from qvimodels.files.tables.table_body import CellRow, ChannelTable, cell_numbers, is_comment, titles_around
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import Place


class LongLayout(NamedTuple):
    header: list[str]
    keys: dict[int, str]  # the columns of labels, each with its axis
    values: list[int]  # one column, or a real and an imaginary one
    units: list[int]  # the columns that give the unit or the factor of the values
    unused: list[int]


class LabelColumn(NamedTuple):
    """A column of labels: the distinct ones in order of appearance, and each row's place among those."""

    distinct: list[str]
    codes: NDArray[Any]


def layout_of(
    header: list[str], rows: list[CellRow], variable: str | None
) -> tuple[LongLayout, list[CellRow], list[CellRow]]:
    """Also the rows that hold data, and the comments and notes among them."""
    keys = key_names(header)
    if len(set(keys.values())) < len(keys):
        raise InputError(f"two of the columns {', '.join(header[column] for column in keys)} mean the same axis.")
    notes = [row for row in rows if is_comment(row)]
    rows = [row for row in rows if not is_comment(row) and row.cells != header]
    if rows and _starts_with_units(rows, keys):
        below = rows.pop(0).cells + [""] * len(header)
        header = [_with_unit(cell, unit) for cell, unit in zip(header, below, strict=False)]
    while rows and sum(map(bool, rows[-1].cells)) == 1 and " " in rows[-1].cells[0]:
        notes.append(rows.pop())

    spare = [column for column in range(len(header)) if column not in keys]
    units = [each for each in unit_columns(header, spare, rows[0].cells if rows else []) if header[each] != variable]
    values = value_columns(header, [column for column in spare if header[column] and column not in units], variable)
    unused = [column for column in spare if column not in units + values]
    _require_whole(header, rows, list(keys), max(*keys, *values))
    return LongLayout(header, keys, values, units, unused), rows, notes


def _starts_with_units(rows: list[CellRow], keys: dict[int, str]) -> bool:
    """Whether the first row belongs to the headings, as ``-,-,dB`` does."""
    cells = rows[0].cells
    ends = [column for column, name in keys.items() if name in (RX, TX)]
    labels = [cells[column] for column in ends if column < len(cells)]
    if any(map(is_number, cells)) or any(row.cells[ends[0] :][:1] == labels[:1] for row in rows[1:]):
        return False
    unlabelled = not re.search(r"\w", "".join(labels))
    return unlabelled or (
        not re.search(r"\d", "".join(cells)) and ("-" in cells or "db" in name_words(" ".join(cells)))
    )


def _with_unit(heading: str, unit: str) -> str:
    unit = unit.strip("()[] -")
    return f"{heading} ({unit})" if unit else heading


def _require_whole(header: list[str], rows: list[CellRow], keys: list[int], last: int) -> None:
    if not rows:
        raise InputError("it has a heading but no rows.")
    for line, cells in rows:
        if not last < len(cells) <= len(header) or not all(cells[column] for column in keys):
            found = (
                f"{len(cells)} cells under {len(header)} headings" if len(cells) != len(header) else "an empty label"
            )
            raise InputError(f"line {line} has {found}. Is the file truncated, or are there unquoted decimal commas?")


def read_long(
    header: list[str], rows: list[CellRow], variable: str | None, delimiter: str, titles: list[FileStatement]
) -> ChannelTable:
    layout, rows, notes = layout_of(header, rows, variable)
    parts = [cell_numbers([(row.line, row.cells[column]) for row in rows], delimiter) for column in layout.values]
    labels = []
    for column in layout.keys:
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(row.cells[column], len(seen)) for row in rows])
        labels.append(LabelColumn(list(seen), codes))
    units = {
        column: list(dict.fromkeys(row.cells[column] for row in rows if column < len(row.cells)))
        for column in layout.units
    }
    said = heading_statements(layout, units, marked_db=parts[0][1]) + titles + titles_around(notes, [], delimiter)
    return assemble(layout, labels, [values for values, _ in parts], lambda row: rows[row].line, Wording(said))


def heading_statements(
    layout: LongLayout, units: dict[int, list[str]], *, marked_db: bool = False
) -> list[FileStatement]:
    """The heading of the values, with what the columns of units add. ``units`` has the distinct cells of each."""
    headings = [layout.header[column] for column in layout.values]
    additions = ["dB"] if marked_db else []
    doubts = []
    for column, distinct in units.items():
        name = layout.header[column]
        cells = [cell for cell in distinct if cell.strip("-")] or ["1"]
        if all(map(is_number, cells)):
            if len(cells) > 1:
                doubts.append(FileStatement(name, Place.COLUMN, unclear=frozenset({Topic.FACTOR})))
            elif canonical(cells[0]) != "1":
                additions.append(f"x{cells[0]}")
            continue
        meanings = [read_statement(f"({cell})", Place.HEADING) for cell in cells]
        if len({each.meaning for each in meanings}) > 1:
            raise InputError(f"its column {name} has both {cells[0]!r} and {cells[1]!r}. Give all values in one unit.")
        if meanings[0].factors and not heads_units(name):  # It may be that of something else, as under "load".
            doubts.append(FileStatement(f"{name}: {cells[0]}", Place.COLUMN, unclear=frozenset({Topic.FACTOR})))
        additions.append(cells[0])
    unused = [FileStatement(layout.header[column], Place.COLUMN) for column in layout.unused]
    for addition in additions:
        headings = [_with_unit(heading, addition) for heading in headings]
    return [read_statement(heading, Place.HEADING) for heading in headings] + doubts + unused


def assemble(
    layout: LongLayout,
    columns: list[LabelColumn],
    parts: list[NDArray[Any]],
    line_of: Callable[[int], int],
    wording: Wording,
) -> ChannelTable:
    """Put each value in its place."""
    labels = dict(zip(layout.keys.values(), columns, strict=True))
    margins = [label for label in dict.fromkeys(labels[RX].distinct + labels[TX].distinct) if is_margin(label)]
    if margins:
        return _assemble_without(margins, layout, labels, parts, line_of, wording)
    for column, name in layout.keys.items():
        check_role(layout.header[column], name, labels[name].distinct)
    for name in labels.keys() - {RX, TX}:
        _require_one_kind(name, labels[name], line_of)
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
    unused = ", ".join(layout.header[column] or "one without a heading" for column in layout.unused)
    array = _without_computed_margin(array, ordered)
    return ChannelTable(
        values=array,
        axes=tuple(labels),
        labels=link_labels(ordered[RX]),
        wording=wording,
        description=f"column {heading} of a long table",
        axis_labels={name: tuple(map(canonical, each)) for name, each in ordered.items()},
        notes=(f"columns not used: {unused}",) if unused else (),
    )


def _without_computed_margin(array: NDArray[Any], ordered: dict[str, list[str]]) -> NDArray[Any]:
    """Judged by the first subchannel of the first draw. Its label is removed from ``ordered``."""
    place = computed_margin(array[tuple(slice(None) if name in (RX, TX) else 0 for name in ordered)], ordered[RX])
    if place is not None:
        for axis, name in enumerate(ordered):
            if name in (RX, TX):
                array = np.delete(array, place, axis)
                del ordered[name][place]
    return array


def _assemble_without(
    margins: list[str],
    layout: LongLayout,
    labels: dict[str, LabelColumn],
    parts: list[NDArray[Any]],
    line_of: Callable[[int], int],
    wording: Wording,
) -> ChannelTable:
    totals = [np.isin(labels[end].distinct, margins)[labels[end].codes] for end in (RX, TX)]
    kept = np.flatnonzero(~(totals[0] | totals[1]))
    if not kept.size:
        raise InputError(f"it holds only totals, such as {margins[0]!r}.")
    columns = []
    for distinct, codes in labels.values():
        used, renumbered = np.unique(codes[kept], return_inverse=True)
        columns.append(LabelColumn([distinct[code] for code in used], renumbered))
    table = assemble(layout, columns, [part[kept] for part in parts], lambda row: line_of(int(kept[row])), wording)
    return table._replace(notes=margins_note(margins) + table.notes)


def _require_one_kind(name: str, labels: LabelColumn, line_of: Callable[[int], int]) -> None:
    counted = [is_finite_number(label) for label in labels.distinct]
    if any(counted) and not all(counted):
        odd = counted.index(False)
        line = line_of(int(np.argmax(labels.codes == odd)))
        raise InputError(f"line {line} has the {name} {labels.distinct[odd]!r}, where other lines have a number.")


def _refuse_duplicates(
    layout: LongLayout, columns: list[LabelColumn], flat: NDArray[Any], size: int, line_of: Callable[[int], int]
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
        advice = (
            " If another column tells them apart, name it with --axes, as in rx,tx,subchannel." if layout.unused else ""
        )
        raise InputError(f"line {line_of(row)} is a duplicate of line {earlier}: both give {which}.{advice}")


def _places(distinct: dict[str, list[str]]) -> tuple[dict[str, list[int]], dict[str, list[str]]]:
    """Each label's index along its axis, and the labels of each axis in order."""
    rank_of = {name: ranks(texts) for name, texts in distinct.items()}
    if any(isinstance(rank, tuple) for name in (RX, TX) for rank in rank_of[name].values()):
        receivers, transmitters = shared_names(distinct[RX], distinct[TX]) or (distinct[RX], distinct[TX])
        first_places = {name: (place,) for place, name in enumerate(dict.fromkeys(receivers + transmitters))}
        for end, names in (RX, receivers), (TX, transmitters):
            rank_of[end] = {text: first_places[name] for text, name in zip(distinct[end], names, strict=True)}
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
