"""From the labelled rows of a long table to an array, with an axis for each column of labels."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.size_limits import require_entries
from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.tables.channel_table import ChannelTable
from qvimodels.files.tables.columns import check_role
from qvimodels.files.tables.labels import FirstSeen, canonical, is_finite_number, link_labels, sort_keys
from qvimodels.files.tables.long_layout import LongLayout
from qvimodels.files.tables.margins import computed_margin, is_margin, margins_note
from qvimodels.files.tables.pairing import shared_names
from qvimodels.files.tables.wording.combined import Wording


class LabelColumn(NamedTuple):
    """A column of labels: the distinct ones in order of appearance, and each row's place among those."""

    distinct: list[str]
    codes: NDArray[Any]  # (rows,)


class LongEntries(NamedTuple):
    """The data of a long table, by column."""

    labels: dict[str, LabelColumn]  # by axis
    parts: list[NDArray[Any]]  # the values, or their real and their imaginary parts; each (rows,)
    line_of: Callable[[int], int]  # a row's line in the file, for errors


class _AxisOrder(NamedTuple):
    indices: list[int]  # along the axis, of each distinct label of the column
    labels: list[str]  # one for each index


def assemble(layout: LongLayout, entries: LongEntries, wording: Wording) -> ChannelTable:
    """Put each value in its place. Totals are dropped, and a place that no row fills is NaN."""
    link_names = dict.fromkeys(entries.labels[RX].distinct + entries.labels[TX].distinct)
    margins = [label for label in link_names if is_margin(label)]
    if margins:
        entries = _without_named_margins(entries, margins)
    for column, name in layout.keys.items():
        check_role(layout.header[column], name, entries.labels[name].distinct)
    for name in entries.labels:
        if name not in (RX, TX):
            _require_numbers_or_names(name, entries)

    orders = _axis_orders({name: column.distinct for name, column in entries.labels.items()})
    axis_labels = {name: order.labels for name, order in orders.items()}
    array = _without_computed_margin(_fill_array(layout, entries, orders), axis_labels)

    heading = " and ".join(layout.header[column] for column in layout.values)
    notes = margins_note(margins)
    if layout.unused:
        unused = ", ".join(layout.header[column] or "one without a heading" for column in layout.unused)
        notes += (f"columns not used: {unused}",)
    return ChannelTable(
        values=array,
        wording=wording,
        description=f"column {heading} of a long table",
        axes=tuple(entries.labels),
        labels=link_labels(axis_labels[RX]),
        axis_labels={name: tuple(map(canonical, labels)) for name, labels in axis_labels.items()},
        notes=notes,
    )


def _without_named_margins(entries: LongEntries, margins: list[str]) -> LongEntries:
    """Without the rows whose receiver or transmitter is one of the ``margins``."""

    def is_total(column: LabelColumn) -> NDArray[np.bool_]:
        return np.isin(column.distinct, margins)[column.codes]

    kept = np.flatnonzero(~(is_total(entries.labels[RX]) | is_total(entries.labels[TX])))
    if not kept.size:
        raise InputError(f"it holds only totals, such as {margins[0]!r}.")
    labels = {}
    for name, column in entries.labels.items():
        used, renumbered = np.unique(column.codes[kept], return_inverse=True)
        labels[name] = LabelColumn([column.distinct[code] for code in used], renumbered)
    parts = [part[kept] for part in entries.parts]
    return LongEntries(labels, parts, line_of=lambda row: entries.line_of(int(kept[row])))


def _require_numbers_or_names(axis: str, entries: LongEntries) -> None:
    """Refuse a name among the numbers that label subchannels or draws."""
    column = entries.labels[axis]
    is_numeric = [is_finite_number(label) for label in column.distinct]
    if any(is_numeric) and not all(is_numeric):
        odd = is_numeric.index(False)
        line = entries.line_of(int(np.argmax(column.codes == odd)))
        raise InputError(f"line {line} has the {axis} {column.distinct[odd]!r}, where other lines have a number.")


def _axis_orders(distinct: dict[str, list[str]]) -> dict[str, _AxisOrder]:
    """The order along each axis, from its distinct labels. The receivers and the transmitters get the same one."""
    keys = {name: sort_keys(labels) for name, labels in distinct.items()}
    if any(isinstance(key, FirstSeen) for end in (RX, TX) for key in keys[end].values()):
        keys |= _keys_of_named_links(distinct[RX], distinct[TX])

    # Labels such as 3 and 3.0 share a key. The first of them stands for all.
    label_of = {name: {keys[name][label]: label for label in reversed(labels)} for name, labels in distinct.items()}
    _require_both_ends(label_of[RX], label_of[TX])
    orders = {}
    for name, labels in distinct.items():
        index_of = {key: index for index, key in enumerate(sorted(label_of[name]))}
        orders[name] = _AxisOrder(
            indices=[index_of[keys[name][label]] for label in labels], labels=[label_of[name][key] for key in index_of]
        )
    return orders


def _keys_of_named_links(receivers: list[str], transmitters: list[str]) -> dict[str, dict[str, Any]]:
    """Links with names go in order of appearance. "Rx A" and "Tx A" get the same key."""
    rx_names, tx_names = shared_names(receivers, transmitters) or (receivers, transmitters)
    key_of = {name: FirstSeen(place) for place, name in enumerate(dict.fromkeys(rx_names + tx_names))}
    return {
        RX: {label: key_of[name] for label, name in zip(receivers, rx_names, strict=True)},
        TX: {label: key_of[name] for label, name in zip(transmitters, tx_names, strict=True)},
    }


def _require_both_ends(receivers: dict[Any, str], transmitters: dict[Any, str]) -> None:
    """Each has the label of every link, by its sort key."""
    one_sided = receivers.keys() ^ transmitters.keys()
    if one_sided:
        key = min(one_sided)
        label = (receivers | transmitters)[key]
        missing_end = "transmitter" if key in receivers else "receiver"
        raise InputError(
            f"link {label!r} never appears as a {missing_end}, so it has no direct gain. A link's two ends "
            "need the same label. Is the file truncated?"
        )


def _fill_array(layout: LongLayout, entries: LongEntries, orders: dict[str, _AxisOrder]) -> NDArray[Any]:
    shape = tuple(len(order.labels) for order in orders.values())
    require_entries("the table", shape)
    size = math.prod(shape)

    # Each row's index into the flattened array. It is built in place and in the narrower type, to save memory.
    index_type = np.int32 if size <= np.iinfo(np.int32).max else np.int64
    flat: NDArray[Any] = np.zeros(len(entries.parts[0]), index_type)
    for name, order in orders.items():
        flat *= len(order.labels)
        flat += np.array(order.indices, index_type)[entries.labels[name].codes]
    _refuse_duplicates(layout, entries, flat, size)

    values = entries.parts[0]
    if len(entries.parts) == 2:
        values = values + 1j * entries.parts[1]
    array = np.full(size, np.nan, dtype=values.dtype)
    array[flat] = values
    return array.reshape(shape)


def _refuse_duplicates(layout: LongLayout, entries: LongEntries, flat: NDArray[Any], size: int) -> None:
    filled = np.zeros(size, bool)
    filled[flat] = True
    if np.count_nonzero(filled) == len(flat):
        return
    _, first_rows = np.unique(flat, return_index=True)
    is_repeat = np.ones(len(flat), bool)
    is_repeat[first_rows] = False
    row = int(is_repeat.argmax())
    earlier_row = int(np.argmax(flat == flat[row]))

    labels = []
    for column, name in layout.keys.items():
        distinct, codes = entries.labels[name]
        labels.append(f"{layout.header[column]} {distinct[codes[row]]}")
    message = (
        f"line {entries.line_of(row)} is a duplicate of line {entries.line_of(earlier_row)}: "
        f"both give {', '.join(labels)}."
    )
    if layout.unused:
        message += " If another column tells them apart, name it with --axes, as in rx,tx,subchannel."
    raise InputError(message)


def _without_computed_margin(array: NDArray[Any], axis_labels: dict[str, list[str]]) -> NDArray[Any]:
    """Drop a link that only sums up the others, and its labels. The first subchannel of the first draw decides."""
    first_matrix = array[tuple(slice(None) if name in (RX, TX) else 0 for name in axis_labels)]
    place = computed_margin(first_matrix, axis_labels[RX])
    if place is not None:
        for axis, name in enumerate(axis_labels):
            if name in (RX, TX):
                array = np.delete(array, place, axis)
                del axis_labels[name][place]
    return array
