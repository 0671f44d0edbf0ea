"""Channels in CSV or TSV: a K x K matrix, or a long table with a row for each gain."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.access import read_text
from qvimodels.files.axes import RX, SUBCHANNEL, TX, axis_name
from qvimodels.files.grid import DELIMITERS, Row, split_rows
from qvimodels.files.limits import require_entries
from qvimodels.files.numerals import decimal_mark, is_number, parse_number, tidy
from qvimodels.game.errors import InputError, unknown

_VALUE_WORDS = {
    "gain", "gains", "power", "amplitude", "magnitude", "response", "h", "g", "value", "db", "loss", "pathloss",
    "attenuation", "pathgain", "coefficient",
}  # fmt: skip
_PARTS = {"real": "real", "re": "real", "imag": "imag", "im": "imag", "imaginary": "imag"}


class ChannelTable(NamedTuple):
    values: NDArray[Any]  # NaN where the table gives nothing
    axes: tuple[str, ...]
    labels: tuple[str, ...] | None
    scale: str | None  # where a heading states it
    description: str


def read_table(path: Path, variable: str | None, axes: tuple[str, ...] | None) -> ChannelTable:
    text, encoding = read_text(path)
    try:
        rows, delimiter = split_rows(text)
        header = next(
            (
                place
                for place, row in enumerate(rows[:100])
                if {RX, TX} <= set(map(axis_name, row.cells)) and not _heads_matrix(row)
            ),
            None,
        )
        if header is not None:
            table = _long(rows[header].cells, rows[header + 1 :], variable, delimiter)
        else:
            rows = _data_rows(rows)
            if axes and len(rows[-1].cells) == len(axes) + 1 and len(rows) != len(axes) + 1:
                titled = not any(map(is_number, rows[0].cells))
                table = _long([*axes, rows[0].cells[-1] if titled else "value"], rows[titled:], None, delimiter)
            else:
                table = _matrix(rows, axes, delimiter)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    form = f"{DELIMITERS.get(delimiter, repr(delimiter))}{'' if encoding == 'utf-8' else ', ' + encoding}"
    return table._replace(description=f"{table.description} ({form})")


def _heads_matrix(row: Row) -> bool:
    """``rx, tx1, tx2`` heads a matrix, whose columns all name transmitters."""
    return sum(axis_name(cell) == TX for cell in row.cells) > 1


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "%", "//")) and not any(map(is_number, row.cells[1:]))


def _data_rows(rows: list[Row]) -> list[Row]:
    """Without comments, and without the titles above and the notes below."""
    rows = [row for row in rows if not _is_comment(row)]
    numeric = [
        place for place, row in enumerate(rows) if sum(map(is_number, row.cells)) * 2 >= sum(map(bool, row.cells))
    ]
    if not numeric:
        raise InputError(
            "it holds no table of numbers. Expected a K x K matrix, or columns receiver, transmitter, subchannel and gain."
        )
    first, width = numeric[0], len(rows[numeric[0]].cells)
    if (
        first
        and width - 1 <= sum(map(bool, rows[first - 1].cells)) <= width
        and sum(map(bool, rows[first - 1].cells)) > 1
    ):
        first -= 1
    last = max(place for place, row in enumerate(rows) if place <= numeric[-1] or any(map(is_number, row.cells)))
    return rows[first : last + 1]


def _numbers(cells: Sequence[tuple[int, str]], delimiter: str) -> tuple[NDArray[Any], bool]:
    """The values of (line, text) cells, with NaN for an empty one, and whether they carry the unit dB."""
    texts = [re.sub(r"(?i)\s*db$", "", text) for _, text in cells]
    units = {len(bare) < len(text) for bare, (_, text) in zip(texts, cells, strict=True) if text}
    if len(units) > 1:
        raise InputError("some values are marked dB and others are not.")
    dotted = any("." in text for text in texts)
    mark = (
        decimal_mark(texts, "," if delimiter == ";" and not dotted else None)
        if any("," in text for text in texts)
        else "."
    )
    values = []
    for (line, _), text in zip(cells, texts, strict=True):
        try:
            values.append(parse_number(text, mark) if text else np.nan)
            if text and values[-1] != values[-1]:
                raise ValueError(f"{text!r} is not a number")
        except ValueError as error:
            raise InputError(f"line {line}: {error}.") from None
    return np.array(values), True in units


def _matrix(rows: list[Row], axes: tuple[str, ...] | None, delimiter: str) -> ChannelTable:
    top, width = rows[0].cells, max(len(row.cells) for row in rows)
    counts = [[str(first + k) for k in range(len(rows) - 1)] for first in (0, 1)]
    numbered = len(rows) > 1 and (top in counts or (top[1:] in counts and not is_number(top[0])))
    headed = numbered or not any(map(is_number, top))
    body = rows[headed:]
    if not body:
        raise InputError("it has a heading but no rows.")
    for row in body:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but others have {width}. Is the file truncated?"
            )
    side = [row.cells[0] for row in body]
    labelled = width == len(body) + 1 and (
        not any(map(is_number, side))
        or (headed and (len(top) < width or not top[0] or (side in counts and top[1:] == side)))
    )
    if width - labelled != len(body):
        raise InputError(
            f"it has {len(body)} rows of {width} cells, so it is no K x K matrix. Is it truncated? A long table needs the "
            "headings receiver, transmitter, subchannel and gain, or --axes to name the columns before the value."
        )
    values, decibels = _numbers([(row.line, cell) for row in body for cell in row.cells[labelled:]], delimiter)
    values, names = values.reshape(len(body), -1), top[-len(body) :] if headed else None
    if labelled and len(set(side)) < len(side):
        raise InputError("two rows have the same label. Duplicate rows are refused.")
    if labelled and names and sorted(names) == sorted(side):
        values = values[:, [names.index(label) for label in side]]
    corner = (
        [axis_name(word) for word in re.split(r"[\\/]", top[0])] if headed and labelled and len(top) == width else []
    )
    default = (TX, RX) if corner[:1] == [TX] else (RX, TX)
    labels = side if labelled else names
    return ChannelTable(values, axes or default, _shown(labels), "db" if decibels else None, "a matrix")


def _shown(labels: list[str] | None) -> tuple[str, ...] | None:
    return None if labels is None or labels == [str(k) for k in range(len(labels))] else tuple(labels)


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|dB)", " ", tidy(heading)).lower())


def _value_columns(header: list[str], spare: list[int], variable: str | None) -> list[int]:
    """The column of the values, or the two of their real and imaginary parts."""
    if variable is not None:
        chosen = [column for column in spare if _words(header[column]) == _words(variable)]
        if len(chosen) != 1:
            raise unknown("column", variable, [header[column] for column in spare])
        return chosen
    parts = {_PARTS[word]: column for column in spare for word in _words(header[column]) if word in _PARTS}
    known = [column for column in spare if _VALUE_WORDS & set(_words(header[column])) and column not in parts.values()]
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


def _long(header: list[str], rows: list[Row], variable: str | None, delimiter: str) -> ChannelTable:
    names = [axis_name(cell) for cell in header]
    keys = [column for column, name in enumerate(names) if name in (RX, TX, SUBCHANNEL, "draw")]
    if len({names[column] for column in keys}) < len(keys):
        raise InputError(f"two of the columns {', '.join(header[column] for column in keys)} mean the same axis.")
    chosen = _value_columns(
        header, [column for column, cell in enumerate(header) if cell and column not in keys], variable
    )
    rows = [row for row in rows if not _is_comment(row) and row.cells != header]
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
    parts = [_numbers([(row.line, row.cells[column]) for row in rows], delimiter) for column in chosen]
    values = parts[0][0] if len(parts) == 1 else parts[0][0] + 1j * parts[1][0]
    cells = {names[column]: [row.cells[column] for row in rows] for column in keys}
    places, labels = _places(cells)
    shape = tuple(len(labels) if name in (RX, TX) else max(index) + 1 for name, index in places.items())
    require_entries("the table", shape)
    flat = np.ravel_multi_index(tuple(places.values()), shape)
    seen: dict[int, int] = {}
    for row, place in zip(rows, flat.tolist(), strict=True):
        if seen.setdefault(place, row.line) != row.line:
            which = ", ".join(f"{header[column]} {row.cells[column]}" for column in keys)
            raise InputError(f"line {row.line} is a duplicate of line {seen[place]}: both give {which}.")
    words = set(_words(header[chosen[0]]))
    if "dbm" in words:
        raise InputError(
            f"column {header[chosen[0]]} is a power in dBm, not a gain. Subtract the transmit power, and head it gain_db."
        )
    decibels = parts[0][1] or bool(words & {"db", "gaindb"})
    if words & {"loss", "pathloss", "attenuation"}:
        if not decibels:
            raise InputError(
                f"column {header[chosen[0]]} is a loss without a unit. If it is in decibels, head it loss_db."
            )
        values = -values
    array = np.full(shape, np.nan, dtype=values.dtype)
    array.flat[flat] = values
    scale = "db" if decibels else "amplitude" if words & {"amplitude", "magnitude"} else None
    return ChannelTable(
        array, tuple(places), _shown(labels), scale, f"column {' and '.join(header[c] for c in chosen)} of a long table"
    )


def _ranks(texts: list[str]) -> dict[str, Any]:
    """What each distinct label is sorted by: its number, in ``7`` or ``rx7`` alike, else its first appearance."""
    distinct = list(dict.fromkeys(texts))
    try:
        mark = decimal_mark(distinct, ".")
        return {text: parse_number(text, mark).real for text in distinct}
    except ValueError:
        numbered = [re.fullmatch(r"(\D*?)[ _]*([0-9]{1,18})", text) for text in distinct]
    if all(numbered) and len({found[1].lower() for found in numbered if found}) == 1:
        return {found[0]: int(found[2]) for found in numbered if found}
    return {text: (place,) for place, text in enumerate(distinct)}


def _places(cells: dict[str, list[str]]) -> tuple[dict[str, list[int]], list[str]]:
    """Each row's index along each axis, and the links' labels."""
    ranks = {name: _ranks(texts) for name, texts in cells.items()}
    if any(isinstance(rank, tuple) for name in (RX, TX) for rank in ranks[name].values()):
        ranks[RX] = ranks[TX] = {text: (place,) for place, text in enumerate(dict.fromkeys(cells[RX] + cells[TX]))}
    ends = {name: {ranks[name][text]: text for text in reversed(cells[name])} for name in (RX, TX)}
    for rank in sorted(ends[RX].keys() ^ ends[TX].keys()):
        role, other = (RX, "transmitter") if rank in ends[RX] else (TX, "receiver")
        raise InputError(
            f"link {ends[role][rank]!r} never appears as a {other}, so it has no direct gain. A link's two ends need the "
            "same label. Is the file truncated?"
        )
    places = {}
    for name, texts in cells.items():
        order = {rank: place for place, rank in enumerate(sorted(set(ranks[name].values())))}
        places[name] = [order[ranks[name][text]] for text in texts]
    return places, [ends[RX][rank] for rank in sorted(ends[RX])]


def read_numbers(path: Path) -> NDArray[Any]:
    """A plain rectangle of numbers, under any heading."""
    try:
        rows, delimiter = split_rows(read_text(path)[0])
        rows = [row for row in _data_rows(rows) if any(map(is_number, row.cells))]
        if len({len(row.cells) for row in rows}) > 1:
            raise InputError("its rows differ in length.")
        return _numbers([(row.line, cell) for row in rows for cell in row.cells], delimiter)[0].reshape(len(rows), -1)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
