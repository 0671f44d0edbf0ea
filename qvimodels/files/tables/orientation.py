"""Whether the rows of a matrix of text are its receivers or its transmitters.

Each source of evidence gives a set of roles that the rows have: none if it says nothing, and two if it contradicts
itself. The sources are the labels, the bands, the corner cell and the titles.
"""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

from qvimodels.common.errors import InputError
from qvimodels.files.notation.axes import RX, TX
from qvimodels.files.tables.labels import common_words
from qvimodels.files.tables.wording.roles import BASE_STATION, HANDSET, OPPOSITE, ROLES, SURE_ROLES
from qvimodels.files.tables.wording.statement import FileStatement, Topic, read_statement
from qvimodels.files.tables.wording.text import FREE_TEXT, Place, Text
from qvimodels.files.tables.wording.units import Term

_ADVICE = "Pass --axes rx,tx or --axes tx,rx, naming the rows first."
_STATION_ROLES = {Term.DOWNLINK: {BASE_STATION: TX, HANDSET: RX}, Term.UPLINK: {BASE_STATION: RX, HANDSET: TX}}
_PLAIN_ROLE_WORDS = {"rx", "tx", "receiver", "transmitter"}


class Orientation(NamedTuple):
    axes: tuple[str, ...]
    assumed: bool = False  # whether nothing told the order, though it matters


def matrix_axes(
    given: tuple[str, ...] | None,
    statements: list[FileStatement],
    *,
    row_labels: list[str],
    column_labels: list[str],
    symmetric: bool,
) -> Orientation:
    """The axes ``given`` by the user, or else those that all the evidence agrees on. Without any, rx by tx."""
    stations = _station_roles(statements)
    by_labels = _rows_by_labels(row_labels, column_labels, stations)
    by_table = _with_bands_and_corner(by_labels, statements, stations) & {RX, TX}
    by_titles = _rows_stated_in(FREE_TEXT, statements, stations) & {RX, TX}
    row_roles = by_table | by_titles

    if given:
        if row_roles and given[0] not in row_roles:
            warnings.warn(f"--axes makes the rows {given[0]}, though the file labels them otherwise.", stacklevel=2)
        return Orientation(given)
    if symmetric:
        return Orientation((RX, TX))
    if len(row_roles) > 1:
        raise InputError(f"its labels disagree on whether the rows are receivers. {_ADVICE}")
    _require_understood(statements, settled_by_table=bool(by_table), settled=bool(row_roles))
    if not row_roles:
        _question_labels(row_labels, column_labels, has_direction=bool(stations))
        return Orientation((RX, TX), assumed=True)
    return Orientation((TX, RX) if TX in row_roles else (RX, TX))


def _station_roles(statements: list[FileStatement]) -> dict[str, str]:
    """Which of the base station and the handset transmits, if the file says uplink or downlink."""
    directions = {term for each in statements for term in each.terms if term in _STATION_ROLES}
    return _STATION_ROLES[directions.pop()] if len(directions) == 1 else {}


def _resolved(roles: Iterable[str], stations: dict[str, str]) -> set[str]:
    """``roles``, with rx or tx in place of a base station or a handset where that is known."""
    return {stations.get(role, role) for role in roles}


def _rows_stated_in(places: tuple[Place, ...], statements: list[FileStatement], stations: dict[str, str]) -> set[str]:
    return _resolved((role for each in statements if each.place in places for role in each.rows), stations)


def _rows_by_labels(row_labels: list[str], column_labels: list[str], stations: dict[str, str]) -> set[str]:
    """By the words that all the labels of a side share, or else by a role in any of them, as in "Tx1, Tx2, Macro"."""
    row_words = common_words(row_labels)
    column_words = common_words(column_labels)
    roles = set()
    only_name_the_links = row_words == column_words and not _PLAIN_ROLE_WORDS & set(row_words)
    if not only_name_the_links:
        roles = _end_named(row_words, column_words, stations) | _opposite(_end_named(column_words, row_words, stations))
    if not roles and set(row_labels) != set(column_labels):
        roles = _roles_in(row_labels) | _opposite(_roles_in(column_labels))
    return roles


def _opposite(roles: set[str]) -> set[str]:
    return {OPPOSITE[role] for role in roles}


def _end_named(words: list[str], other_side: list[str], stations: dict[str, str]) -> set[str]:
    """The end of a link that one side's shared ``words`` name.

    In "Rx UE 1" the role counts. A station counts only if the other side does not name it too.
    """
    ends = {ROLES[word] for word in words if word in ROLES} & {RX, TX}
    if ends:
        return ends
    own = {ROLES[word] for word in words if word in ROLES and word not in other_side}
    return _resolved(own, stations) & {RX, TX}


def _roles_in(labels: list[str]) -> set[str]:
    return {SURE_ROLES[word] for label in labels for word in Text(label).words() if word in SURE_ROLES}


def _with_bands_and_corner(by_labels: set[str], statements: list[FileStatement], stations: dict[str, str]) -> set[str]:
    roles = by_labels | _rows_stated_in((Place.ROW_BAND, Place.COLUMN_BAND), statements, stations)
    for each in statements:
        # A lone role in the corner gives way to all else. It may name the columns, as pandas writes it.
        if each.place is Place.CORNER and not (each.lone_role and roles):
            roles |= _resolved(each.rows, stations)
    return roles


def _require_understood(statements: list[FileStatement], *, settled_by_table: bool, settled: bool) -> None:
    """Refuse unclear text about the rows. It may deny a title, but not the labels of the table itself."""
    has_lone_corner = any(each.lone_role and each.place is Place.CORNER for each in statements)
    if settled_by_table and not has_lone_corner:
        return
    for each in statements:
        if Topic.ROWS in each.unclear and not (settled_by_table and each.place in FREE_TEXT):
            raise InputError(f"{each} may say what the rows are, but was not understood. {_ADVICE}")
        if each.rows and not settled:  # It names a base station or a handset.
            raise InputError(f"{each} does not say which end transmits. {_ADVICE}")


def _question_labels(row_labels: list[str], column_labels: list[str], *, has_direction: bool) -> None:
    """Refuse or warn if the sides are labelled differently: they are the two ends, and nothing has said which.

    ``has_direction`` is whether the file speaks of the uplink or the downlink.
    """
    row_words = common_words(row_labels)
    column_words = common_words(column_labels)
    one_sided = [word for word in row_words + column_words if (word in row_words) != (word in column_words)]
    without_roles = " ".join(word for word in one_sided if len(word) > 1 and word not in ROLES)
    unknown_words = read_statement(without_roles, Place.LABELS).unknown
    both_have_words = _has_words(row_labels) and _has_words(column_labels)
    named_apart = both_have_words and set(map(_letters, row_labels)) != set(map(_letters, column_labels))

    rows = _first_in_brackets(row_labels)
    columns = _first_in_brackets(column_labels)
    if (unknown_words and row_labels and column_labels) or (has_direction and named_apart):
        raise InputError(
            f"the labels of the rows{rows} and of the columns{columns} do not say which transmit. {_ADVICE}"
        )
    if unknown_words or named_apart or any(word in ROLES for word in one_sided):
        warnings.warn(
            f"the rows{rows} are taken as receivers, and the columns{columns} as transmitters. "
            "Confirm that with --axes rx,tx, or pass --axes tx,rx.",
            stacklevel=2,
        )


def _has_words(labels: list[str]) -> bool:
    return any(Text(label).words() for label in labels)


def _letters(label: str) -> str:
    return "".join(Text(label).words())


def _first_in_brackets(labels: list[str]) -> str:
    return f" ({labels[0]}, ...)" if labels else ""
