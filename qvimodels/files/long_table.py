"""Channels as a long table, with a row for each gain."""

import numpy as np

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.axes import RX, SUBCHANNEL, TX, axis_name
from qvimodels.files.grid import ChannelTable, Row, cell_numbers, is_comment
from qvimodels.files.labels import is_count, ranks, shown, words
from qvimodels.files.limits import require_entries
from qvimodels.files.numerals import is_number

_VALUE_WORDS = {
    "gain", "gains", "power", "amplitude", "magnitude", "response", "h", "g", "value", "db", "loss", "pathloss",
    "attenuation", "pathgain", "coefficient",
}  # fmt: skip
_PARTS = {"real": "real", "re": "real", "imag": "imag", "im": "imag", "imaginary": "imag"}


def _value_columns(header: list[str], spare: list[int], variable: str | None) -> list[int]:
    """The column of the values, or the two of their real and imaginary parts."""
    if variable is not None:
        chosen = [column for column in spare if words(header[column]) == words(variable)]
        if len(chosen) != 1:
            raise unknown("column", variable, [header[column] for column in spare])
        return chosen
    parts = {_PARTS[word]: column for column in spare for word in words(header[column]) if word in _PARTS}
    known = [column for column in spare if _VALUE_WORDS & set(words(header[column])) and column not in parts.values()]
    if len(parts) == 2 and not known:
        return [parts["real"], parts["imag"]]
    if len(known or spare) != 1:
        choices = ", ".join(header[column] for column in known or spare)
        raise InputError(
            f"several columns could hold the gains: {choices}. Pick one with --variable."
            if spare
            else "no column holds the gains."
        )
    return known or spare


def read_long(header: list[str], rows: list[Row], variable: str | None, delimiter: str) -> ChannelTable:
    names = [axis_name(cell) for cell in header]
    keys = [column for column, name in enumerate(names) if name in (RX, TX, SUBCHANNEL, "draw")]
    if len({names[column] for column in keys}) < len(keys):
        raise InputError(f"two of the columns {', '.join(header[column] for column in keys)} mean the same axis.")
    if (
        rows
        and not any(map(is_number, rows[0].cells))
        and any(cell == "-" or "db" in words(cell) for cell in rows[0].cells)
    ):
        units = rows[0].cells + [""] * len(header)  # A row of units under the headings.
        header, rows = [f"{cell} {unit}".strip(" -") for cell, unit in zip(header, units, strict=False)], rows[1:]
    chosen = _value_columns(
        header, [column for column, cell in enumerate(header) if cell and column not in keys], variable
    )
    rows = [row for row in rows if not is_comment(row) and row.cells != header]
    while rows and sum(map(bool, rows[-1].cells)) == 1 and " " in rows[-1].cells[0]:  # A note below the table.
        rows.pop()
    if not rows:
        raise InputError("it has a heading but no rows.")
    for row in rows:
        if not max(keys + chosen) < len(row.cells) <= len(header) or not all(row.cells[column] for column in keys):
            found = (
                f"{len(row.cells)} cells under {len(header)} headings"
                if len(row.cells) != len(header)
                else "an empty label"
            )
            raise InputError(
                f"line {row.line} has {found}. Is the file truncated, or are there unquoted decimal commas?"
            )
    parts = [cell_numbers([(row.line, row.cells[column]) for row in rows], delimiter) for column in chosen]
    values = parts[0][0] if len(parts) == 1 else parts[0][0] + 1j * parts[1][0]
    cells = {names[column]: [row.cells[column] for row in rows] for column in keys}
    for name in cells.keys() - {RX, TX}:
        counted = {label: is_count(label) for label in set(cells[name])}
        if len(set(counted.values())) > 1:
            line, label = next(
                (row.line, label) for row, label in zip(rows, cells[name], strict=True) if not counted[label]
            )
            raise InputError(f"line {line} has the {name} {label!r}, where other lines have a number.")
    places, labels = _places(cells)
    shape = tuple(len(labels) if name in (RX, TX) else max(index) + 1 for name, index in places.items())
    require_entries("the table", shape)
    flat = np.ravel_multi_index(tuple(places.values()), shape)
    seen: dict[int, int] = {}
    for row, place in zip(rows, flat.tolist(), strict=True):
        if seen.setdefault(place, row.line) != row.line:
            which = ", ".join(f"{header[column]} {row.cells[column]}" for column in keys)
            raise InputError(f"line {row.line} is a duplicate of line {seen[place]}: both give {which}.")
    said = set(words(header[chosen[0]]))
    if "dbm" in said:
        raise InputError(
            f"column {header[chosen[0]]} is in dBm, so no gain. Subtract the transmit power, and head it gain_db."
        )
    decibels = parts[0][1] or bool(said & {"db", "gaindb"})
    if said & {"loss", "pathloss", "attenuation"}:
        if not decibels:
            raise InputError(
                f"column {header[chosen[0]]} is a loss without a unit. If it is in decibels, head it loss_db."
            )
        values = -values
    array = np.full(shape, np.nan, dtype=values.dtype)
    array.flat[flat] = values
    scale = "db" if decibels else "amplitude" if said & {"amplitude", "magnitude"} else None
    return ChannelTable(
        array, tuple(places), shown(labels), scale, f"column {' and '.join(header[c] for c in chosen)} of a long table"
    )


def _places(cells: dict[str, list[str]]) -> tuple[dict[str, list[int]], list[str]]:
    """Each row's index along each axis, and the links' labels."""
    rank_of = {name: ranks(texts) for name, texts in cells.items()}
    if any(isinstance(rank, tuple) for name in (RX, TX) for rank in rank_of[name].values()):
        rank_of[RX] = rank_of[TX] = {text: (place,) for place, text in enumerate(dict.fromkeys(cells[RX] + cells[TX]))}
    ends = {name: {rank_of[name][text]: text for text in reversed(cells[name])} for name in (RX, TX)}
    for rank in sorted(ends[RX].keys() ^ ends[TX].keys()):
        role, other = (RX, "transmitter") if rank in ends[RX] else (TX, "receiver")
        raise InputError(
            f"link {ends[role][rank]!r} never appears as a {other}, so it has no direct gain. A link's two ends "
            "need the same label. Is the file truncated?"
        )
    places = {}
    for name, texts in cells.items():
        order = {rank: place for place, rank in enumerate(sorted(set(rank_of[name].values())))}
        places[name] = [order[rank_of[name][text]] for text in texts]
    return places, [ends[RX][rank] for rank in sorted(ends[RX])]
