"""What reading a table gives."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from qvimodels.files.tables.wording.combined import Wording


class ChannelTable(NamedTuple):
    """The numbers of a table, still in its own scale and axis order, and all that it says of them."""

    values: NDArray[Any]  # NaN where the table gives nothing
    wording: Wording
    description: str  # for messages, such as "a matrix (commas)"
    axes: tuple[str, ...] | None = None  # their names; None if only the user can give them
    labels: tuple[str, ...] | None = None  # of the links
    axis_labels: Mapping[str, tuple[str, ...]] = {}  # of the entries along each axis, for `select`
    notes: tuple[str, ...] = ()  # on what was dropped, left unused or paired by place
    rows_are_assumed: bool = False  # whether the rows were taken as the receivers without being told
    reordered: bool = False  # whether the columns were moved, to follow the names of the rows
    unpaired: str = ""  # why the user must say which receiver belongs with which transmitter
