"""From a channel file, in its own axis order and units, to power gains."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.channels.axis_inference import infer_axes, unflattened_shape
from qvimodels.files.channels.conversion import Conversion, ScaleOptions, decide_conversion, warn_of_unknown_words
from qvimodels.files.channels.plausibility import warn_of_zero_decibels
from qvimodels.files.channels.selection import parse_selection
from qvimodels.files.channels.variable_choice import pick_variable
from qvimodels.files.formats.detection import is_table, list_variables
from qvimodels.files.formats.variable import Variable, read_part, reshaped
from qvimodels.files.notation.axes import COMPLEX, DRAW, RX, SUBCHANNEL, TX, Axes, parse_axes
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.tables.channel_table import ChannelTable
from qvimodels.files.tables.table_file import read_table
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import FileStatement, read_statement
from qvimodels.files.tables.wording.text import Place, quoted

_MOST_QUOTES = 5  # of unused text, in the line that says how the file was read
_MOST_INDICES_SHOWN = 8  # of each selected axis, in that line
_GENERIC_NAMES = ("the array", "array", "value")  # of variables that say nothing of their numbers

# A power of two is the usual size of an FFT, and a round number that of a Monte Carlo run. These tell the two apart.
_FEWEST_LIKELY_DRAWS = 100
_ROUND_NUMBER = 50
_LARGEST_LIKELY_FFT = 4096


class ChannelFile:
    """The gains in a file. The constructor settles which array and which axes, and `read` gets the numbers.

    Parameters
    ----------
    variable, axes, select, scale, factor
        As for `load_game`.
    many : bool
        Whether there may be several draws, to be read a block at a time. Otherwise one must be selected.
    used_otherwise : names
        The variables that the user named as something else, such as the noise.

    Attributes
    ----------
    sizes : dict
        The length of each axis in the file, by name and in the file's order.
    selected : dict
        The indices that ``select`` picks, for the axes that it names.
    draws, links, subchannels : int
        How many are left after that.
    labels : tuple of str, or None
        Of those links.
    other_variables : list of str
        The names of the file's numeric variables that are not the gains.
    conversion : Conversion or None
        From the file's numbers to gains. The first `read` decides it.
    """

    def __init__(
        self,
        path: Path,
        *,
        variable: str | None = None,
        axes: str | Sequence[str] | None = None,
        select: Any = None,
        scale: str | None = None,
        factor: Any = None,
        many: bool = False,
        used_otherwise: Sequence[str] = (),
    ) -> None:
        self.path = path
        self.conversion: Conversion | None = None
        self.other_variables: list[str] = []
        self._options = ScaleOptions.parse(scale, factor)
        self._conversion_in_words = ""
        self._missing_gains = 0
        self._missing_pairs = 0  # of a transmitter and a receiver, with a gain on no subchannel

        named_axes = parse_axes(axes)
        table = read_table(path, variable, named_axes) if is_table(path) else None
        self._table = table
        if table is None:
            axis_count = len(named_axes.names) if named_axes else None
            found = list_variables(path)
            self._source = pick_variable(path, variable, axis_count, used_otherwise=used_otherwise, found=found)
            self.other_variables = [each.name for each in found if each.numeric and each is not self._source]
        else:
            self._source = Variable(table.description, table.values.shape, numeric=True, fetch=table.values.__getitem__)
            if table.axes:
                named_axes = Axes(table.axes)
        self._wording = self._all_wording()
        self._what = f"{self._source.name} in {path.name}"

        self.sizes = self._name_axes(named_axes)
        self.selected = parse_selection(select, self.sizes, table.axis_labels if table else {})
        self._indices = {name: self.selected.get(name, range(size)) for name, size in self.sizes.items()}
        self._has_complex_axis = self._count(COMPLEX) == 2
        if table:
            self._check_pairing(table)
        self._check_counts(many)

        self.draws = self._count(DRAW)
        self.links = self._count(RX)
        self.subchannels = self._count(SUBCHANNEL)
        self.labels = tuple(table.labels[k] for k in self._indices[RX]) if table and table.labels else None

    def _count(self, axis: str) -> int:
        """How many entries of it are read. An axis that the file lacks has one."""
        return len(self._indices[axis]) if axis in self._indices else 1

    def _all_wording(self) -> Wording:
        """What the file says of its numbers. Its name counts only where nothing inside it says anything."""
        if self._table is None:
            wording = Wording.of(self._source.name)
            says_nothing = self._source.name.lower() in _GENERIC_NAMES
        else:
            wording = self._table.wording
            says_nothing = not any(each.meaning for each in wording.statements)
        if says_nothing:
            return Wording([*wording.statements, read_statement(self.path.stem, Place.FILE_NAME)])
        return wording

    def _name_axes(self, named: Axes | None) -> dict[str, int]:
        """The length of each axis, by name. Flattened axes of the source are taken apart."""
        if named:
            names = named.names
            unflattened = unflattened_shape(self._what, named, self._source.shape, matlab=self._source.matlab)
            if unflattened:
                self._source = reshaped(self._source, unflattened)
        else:
            names = self._source.axes or infer_axes(self._what, self._source.shape)
            self._warn_of_assumed_axes()
        shape = self._source.shape
        if self._source.matlab:  # It drops trailing axes of length 1.
            shape += (1,) * (len(names) - len(shape))
        if len(names) != len(shape) or 0 in shape:
            raise InputError(f"{self._what} has shape {shape}, which does not fit the axes {','.join(names)}.")
        return dict(zip(names, shape, strict=True))

    def _warn_of_assumed_axes(self) -> None:
        if self._source.axes_warning:
            warnings.warn(f"{self._what} {self._source.axes_warning}", stacklevel=2)
        shape = self._source.shape
        if len(shape) == 3 and _looks_like_draws(shape[2]):
            warnings.warn(
                f"the last axis of {self._what} is taken as {shape[2]:,} subchannels. If those are draws, pass --axes "
                "rx,tx,draw; if not, --axes rx,tx,subchannel confirms it.",
                stacklevel=2,
            )

    def _check_pairing(self, table: ChannelTable) -> None:
        """Receiver k must belong with transmitter k, by the table's labels or by the user's selection."""
        selected_apart = TX in self.selected and self.selected[TX] != self._indices[RX]
        if table.reordered and selected_apart:
            warnings.warn(
                f"the columns of {self.path.name} are already paired with its rows by name, and --select tx counts in "
                "the order of the rows.",
                stacklevel=2,
            )
        if table.unpaired and not {RX, TX} <= self.selected.keys():
            every = f"0-{self.sizes[RX] - 1}"
            raise InputError(
                f"{self.path.name}: {table.unpaired}. Give the two ends of each link one name, or pair them by "
                f"their places, as in --select rx={every},tx={every}."
            )

    def _check_counts(self, many: bool) -> None:
        """An axis that a game lacks must be down to one entry, and the receivers as many as the transmitters."""
        kept_axes = {RX, TX, SUBCHANNEL}
        if many:
            kept_axes.add(DRAW)
        if self._has_complex_axis:
            kept_axes.add(COMPLEX)
        for name, indices in self._indices.items():
            if len(indices) > 1 and name not in kept_axes:
                raise InputError(
                    f"{self._what} has {len(indices)} entries along {name}. Pick one with --select {name}=0."
                )
        if self._count(RX) != self._count(TX):
            raise InputError(
                f"{self._what} has {self._count(RX)} receivers but {self._count(TX)} transmitters{self._note()}. "
                "Check --axes, or pair them with --select, such as rx=4,7,9."
            )

    def set_transmit_power(self, value: Any) -> None:
        """Take the numbers as received powers. ``value`` is what each link sent on a subchannel."""
        watts = check.amounts("transmit_power", quantity("transmit_power", value, "power"))
        check.require_shape("transmit_power", watts, (), (self.links,))
        self._options = self._options._replace(transmit_power=np.broadcast_to(watts, (self.links,)))

    def read(self, first: int = 0, count: int = 1) -> Array:
        """The gains of ``count`` draws, from the draw ``first`` on.

        Returns
        -------
        gains : (count, receivers, transmitters, subchannels)
            Linear power gains. A cross gain that a table leaves out is zero.
        """
        values = self._read_values(first, count)
        missing = self._find_missing(values) if self._table else None
        if self.conversion is None:
            # The file's first draws decide, whichever block is read first.
            self.conversion = self._decide_conversion(self._read_values(0, count) if first else values)
        gains = self.conversion.gains(self._what, values)
        if missing is not None and self._missing_gains:
            gains[missing] = 0.0
        return gains

    def _read_values(self, first: int, count: int) -> NDArray[Any]:
        """The file's own numbers, as (count, receivers, transmitters, subchannels)."""
        wanted = dict(self._indices)
        if DRAW in wanted:
            wanted[DRAW] = wanted[DRAW][first : first + count]
        values = self._read_entries(wanted)

        names = list(wanted)
        if self._has_complex_axis:
            if values.dtype.kind == "c":
                raise InputError(f"{self._what} is complex already, so no axis of it holds real and imaginary parts.")
            axis = names.index(COMPLEX)
            values = values.take([0], axis) + 1j * values.take([1], axis)
        order = [names.index(name) for name in (DRAW, RX, TX, SUBCHANNEL) if name in names]
        values = np.moveaxis(values, order, range(len(order)))
        return values.reshape(-1, self.links, self.links, self.subchannels)

    def _read_entries(self, wanted: Mapping[str, Sequence[int]]) -> NDArray[Any]:
        """Read the smallest box around these indices, and pick them from it. The axes stay in the file's order."""
        box = tuple(slice(min(indices), max(indices) + 1) for indices in wanted.values())
        values = read_part(self.path, self._source, box[: len(self._source.shape)])
        values = values.reshape([side.stop - side.start for side in box])
        for axis, (name, indices) in enumerate(wanted.items()):
            if name in self.selected:
                values = values.take(np.array(indices) - min(indices), axis)
        return values

    def _find_missing(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Where a table gives no value. Only cross gains may be missing."""
        missing = np.isnan(values)
        missing_direct = np.argwhere(np.einsum("dkkn->dkn", missing))
        if len(missing_direct):
            _, link, subchannel = missing_direct[0]
            raise InputError(
                f"{self.path.name} gives no direct gain for link {self.labels[link] if self.labels else link} on "
                f"subchannel {subchannel} (from 0). Is it truncated? For a dead subchannel write a gain of 0, or "
                "-inf dB."
            )
        self._missing_gains = int(missing.sum())
        self._missing_pairs = int(missing.all(axis=3).sum())
        return missing

    def _decide_conversion(self, values: NDArray[Any]) -> Conversion:
        conversion = decide_conversion(self._what, values, self._options, self._wording)
        self._conversion_in_words = conversion.describe(complex_values=values.dtype.kind == "c")
        assumed = {}
        if self._table and self._table.rows_are_assumed:
            assumed["--axes rx,tx"] = "the rows as receivers"
        if self._options.scale is None:
            assumed[f"--scale {conversion.scale}"] = f"the numbers as {self._conversion_in_words}"
        warn_of_unknown_words(self.path.name, self._wording, assumed)
        warn_of_zero_decibels(self._what, values, conversion)
        return conversion

    def describe(self) -> str:
        """One line on how the file was read. Call it after `read`."""
        array = f"{self._source.name} as [{', '.join(self.sizes)}]{self._note()}"
        selection = [f"{name}={_first_indices(indices)}" for name, indices in self.selected.items()]
        size = f"{self.links} links x {self.subchannels} subchannels"
        if self.draws > 1:
            size = f"{self.draws} draws of {size}"

        clauses = [", ".join([array, *selection, self._conversion_in_words]), size]
        if self._missing_gains:
            clauses.append(
                f"{self._missing_gains} missing cross gains ({self._missing_pairs} whole pairs) count as zero"
            )
        if self._table:
            clauses += self._table.notes
        if unused := self._wording.not_used():
            clauses.append(f"text not used, in whole or in part: {_first_quotes(unused)}")
        return f"Read {self.path.name}: {'; '.join(clauses)}."

    def _note(self) -> str:
        return f" ({self._source.note})" if self._source.note else ""


def _looks_like_draws(length: int) -> bool:
    return length >= _FEWEST_LIKELY_DRAWS and (length % _ROUND_NUMBER == 0 or length > _LARGEST_LIKELY_FFT)


def _first_indices(indices: list[int]) -> str:
    listed = ",".join(map(str, indices[:_MOST_INDICES_SHOWN]))
    return f"{listed},..." if len(indices) > _MOST_INDICES_SHOWN else listed


def _first_quotes(statements: list[FileStatement]) -> str:
    listed = ", ".join(quoted(each.text) for each in statements[:_MOST_QUOTES])
    left_out = len(statements) - _MOST_QUOTES
    return f"{listed} and {left_out} more" if left_out > 0 else listed
