"""Whether the rows of a matrix of text are its receivers or its transmitters."""

import warnings
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.tables.labels import common_words
from qvimodels.files.tables.wording.roles import BASE_STATION, HANDSET, OPPOSITE, ROLES, SURE_ROLES
from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import FREE_TEXT, Place, Text
from qvimodels.files.tables.wording.units import Term

_FLAGS = "Pass --axes rx,tx or --axes tx,rx, naming the rows first."
_STATIONS = {Term.DOWNLINK: {BASE_STATION: TX, HANDSET: RX}, Term.UPLINK: {BASE_STATION: RX, HANDSET: TX}}


class Orientation(NamedTuple):
    axes: tuple[str, ...]
    assumed: bool = False  # nothing told, and it matters


def matrix_axes(
    given: tuple[str, ...] | None,
    statements: list[FileStatement],
    row_labels: list[str],
    column_labels: list[str],
    *,
    symmetric: bool,
) -> Orientation:
    """``given`` by the user, or what the labels, the corner cell and the titles agree on. Without any, rx by tx."""
    stations = _station_roles(statements)
    down = common_words(row_labels)
    across = common_words(column_labels)
    labelled = _rows_by_labels(down, across, stations)
    if not labelled and set(row_labels) != set(column_labels):  # As in "Tx1, Tx2, Macro".
        labelled = _roles_in(row_labels) | {OPPOSITE[role] for role in _roles_in(column_labels)}
    framed = _with_bands_and_corner(labelled, statements, stations)  # by the table itself, rather than by free text
    titled = {role for each in statements if each.place in FREE_TEXT for role in _resolved(each.rows, stations)}
    said = (framed | titled) & {RX, TX}

    if given:
        if said and given[0] not in said:
            warnings.warn(f"--axes makes the rows {given[0]}, though the file labels them otherwise.", stacklevel=2)
        return Orientation(given)
    if symmetric:
        return Orientation((RX, TX))
    if len(said) > 1:
        raise InputError(f"its labels disagree on whether the rows are receivers. {_FLAGS}")
    _require_understood(statements, stations, settled_by_table=bool(framed & {RX, TX}), settled=bool(said))
    if not said:
        _question_labels(row_labels, column_labels, directed=bool(stations))
    return Orientation((TX, RX) if said == {TX} else (RX, TX), assumed=not said)


def _station_roles(statements: list[FileStatement]) -> dict[str, str]:
    """Which of the base station and the handset transmits, if the file says."""
    directions = {term for each in statements for term in each.terms} & _STATIONS.keys()
    return _STATIONS[directions.pop()] if len(directions) == 1 else {}


def _resolved(roles: frozenset[str] | set[str], stations: dict[str, str]) -> set[str]:
    return {stations.get(role, role) for role in roles}


def _rows_by_labels(down: list[str], across: list[str], stations: dict[str, str]) -> set[str]:
    """``down`` and ``across`` are the words that all the labels of that side share."""
    if down == across and not {"rx", "tx", "receiver", "transmitter"} & set(down):  # They only name the links.
        return set()
    return _end_named(down, across, stations) | {OPPOSITE[end] for end in _end_named(across, down, stations)}


def _end_named(words: list[str], other_side: list[str], stations: dict[str, str]) -> set[str]:
    """In "Rx UE 1" the role counts. A station counts only if the other side does not name it too."""
    ends = {ROLES[word] for word in words if word in ROLES} & {RX, TX}
    own = {ROLES[word] for word in words if word in ROLES and word not in other_side}
    return ends or _resolved(own, stations) & {RX, TX}


def _with_bands_and_corner(labelled: set[str], statements: list[FileStatement], stations: dict[str, str]) -> set[str]:
    said = set(labelled)
    for each in statements:
        if each.place in (Place.ROW_BAND, Place.COLUMN_BAND):
            said |= _resolved(each.rows, stations)
    for each in statements:
        # A lone role in the corner gives way to all else. It may name the columns, as pandas writes it.
        if each.place is Place.CORNER and not (each.lone_role and said):
            said |= _resolved(each.rows, stations)
    return said


def _roles_in(labels: list[str]) -> set[str]:
    return {SURE_ROLES[word] for label in labels for word in Text(label).words() if word in SURE_ROLES}


def _require_understood(
    statements: list[FileStatement], stations: dict[str, str], *, settled_by_table: bool, settled: bool
) -> None:
    """Text that was not understood may deny a title, but not the labels of the table itself."""
    if settled_by_table and not any(each.lone_role and each.place is Place.CORNER for each in statements):
        return
    for each in statements:
        if Topic.ROWS in each.unclear and not (settled_by_table and each.place in FREE_TEXT):
            raise InputError(f"{each} may say what the rows are, but was not understood. {_FLAGS}")
        if not settled and _resolved(each.rows, stations):
            raise InputError(f"{each} does not say which end transmits. {_FLAGS}")


def _question_labels(row_labels: list[str], column_labels: list[str], *, directed: bool) -> None:
    """Sides that are labelled differently are the two ends of the links, and nothing has said which.

    ``directed`` is whether the file speaks of the uplink or the downlink.
    """
    down = common_words(row_labels)
    across = common_words(column_labels)
    own = [word for word in down + across if (word in down) != (word in across)]
    foreign = read_statement(
        " ".join(word for word in own if len(word) > 1 and word not in ROLES), Place.LABELS
    ).unknown
    both = bool(row_labels and column_labels)
    worded = all(any(Text(label).words() for label in side) for side in (row_labels, column_labels))
    named_apart = worded and set(map(_letters, row_labels)) != set(map(_letters, column_labels))

    rows, columns = (f" ({labels[0]}, ...)" if labels else "" for labels in (row_labels, column_labels))
    if (foreign and both) or (directed and named_apart):
        raise InputError(
            f"the labels of the rows{rows} and of the columns{columns} do not say which transmit. {_FLAGS}"
        )
    if foreign or named_apart or ROLES.keys() & set(own):
        warnings.warn(
            f"the rows{rows} are taken as receivers, and the columns{columns} as transmitters. "
            "Confirm that with --axes rx,tx, or pass --axes tx,rx.",
            stacklevel=2,
        )


def _letters(label: str) -> str:
    return "".join(Text(label).words())
