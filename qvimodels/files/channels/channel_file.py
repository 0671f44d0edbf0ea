"""From a channel file, in its own axis order and units, to power gains."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.channels.conversion import Conversion, ScaleOptions, decide_conversion, warn_of_unknown_words
from qvimodels.files.channels.plausibility import warn_of_zero_decibels
from qvimodels.files.channels.selection import parse_selection
from qvimodels.files.channels.variable_choice import pick_variable
from qvimodels.files.formats.detection import is_table
from qvimodels.files.formats.variable import Variable, read_part, reshaped
from qvimodels.files.notation.axes import COMPLEX, DRAW, RX, SUBCHANNEL, TX, Axes, infer_axes, parse_axes, unflattened
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.tables.table_body import ChannelTable
from qvimodels.files.tables.table_file import read_table
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.statement import read_statement
from qvimodels.files.tables.wording.text import Place, quoted

_MOST_QUOTES = 5


class ChannelFile:
    """The gains in a file. With ``many``, its draws can be read a block at a time; otherwise one must be selected."""

    def __init__(
        self,
        path: Path,
        variable: str | None = None,
        axes: str | Sequence[str] | None = None,
        select: Any = None,
        scale: str | None = None,
        factor: Any = None,
        *,
        many: bool = False,
        used_otherwise: Sequence[str] = (),  # the variables that the user named as something else
    ) -> None:
        self.path = path
        self.labels = None
        self.conversion: Conversion | None = None  # decided by the first draw
        self._given = ScaleOptions.typed(scale, factor)
        self._table: ChannelTable | None = None
        self._missing = self._missing_pairs = 0
        named = parse_axes(axes)
        if is_table(path):
            self._table = table = read_table(path, variable, named)
            self._source = Variable(table.description, table.values.shape, True, table.values.__getitem__)
            self.labels = table.labels
            named = Axes(table.axes) if table.axes else named
        else:
            self._source = pick_variable(path, variable, named and len(named.names), used_otherwise=used_otherwise)
        self._wording = self._all_wording()
        self._what = f"{self._source.name} in {path.name}"
        self.sizes = self._name_axes(named)
        self.selected = parse_selection(select, self.sizes, self._table.axis_labels if self._table else {})
        self._entries: dict[str, Sequence[int]] = {name: range(size) for name, size in self.sizes.items()}
        self._entries |= self.selected
        self._in_parts = len(self._entries.get(COMPLEX, ())) == 2
        self._check_entries(many)
        self.draws, self.links, self.subchannels = (
            len(self._entries.get(name, [0])) for name in (DRAW, RX, SUBCHANNEL)
        )
        if self.labels:
            self.labels = tuple(self.labels[k] for k in self._entries[RX])
        self._held = ""

    def _all_wording(self) -> Wording:
        """The file's name counts only where nothing inside it speaks of the numbers."""
        file_name = read_statement(self.path.stem, Place.FILE_NAME)
        if self._table is not None:
            wording = self._table.wording
            silent = not any(each.meaning for each in wording.statements)
        else:
            wording = Wording.of(self._source.name)
            silent = self._source.name.lower() in ("the array", "array", "value")
        return Wording([*wording.statements, file_name]) if silent else wording

    def set_transmit_power(self, value: Any) -> None:
        """Take the numbers as received powers. ``value`` is what each link sent on a subchannel."""
        watts = check.amounts("transmit_power", quantity("transmit_power", value, "power"))
        check.require_shape("transmit_power", watts, (), (self.links,))
        self._given = self._given._replace(transmit_power=np.broadcast_to(watts, (self.links,)))

    def _name_axes(self, named: Axes | None) -> dict[str, int]:
        source = self._source
        if named and (flat := unflattened(self._what, named, source.shape, source.matlab)):
            source = self._source = reshaped(source, flat)
        names, shape = named.names if named else source.axes or infer_axes(self._what, source.shape), source.shape
        if not named and source.doubt:
            warnings.warn(f"{self._what} {source.doubt}", stacklevel=2)
        # A power of two is the usual size of an FFT, and a round number that of a Monte Carlo run.
        if not named and len(shape) == 3 and shape[2] >= 100 and (shape[2] % 50 == 0 or shape[2] > 4096):
            warnings.warn(
                f"the last axis of {self._what} is taken as {shape[2]:,} subchannels. If those are draws, pass --axes "
                "rx,tx,draw; if not, --axes rx,tx,subchannel confirms it.",
                stacklevel=2,
            )
        if source.matlab:
            shape += (1,) * (len(names) - len(shape))
        if len(names) != len(shape) or 0 in shape:
            raise InputError(f"{self._what} has shape {shape}, which does not fit the axes {','.join(names)}.")
        return dict(zip(names, shape, strict=True))

    def _check_entries(self, many: bool) -> None:
        if self._table and self._table.reordered and self._entries[RX] != self.selected.get(TX, self._entries[RX]):
            warnings.warn(
                f"the columns of {self.path.name} are already paired with its rows by name, and --select tx counts in "
                "the order of the rows.",
                stacklevel=2,
            )
        if self._table and self._table.unpaired and not {RX, TX} <= self.selected.keys():
            every = f"0-{self.sizes[RX] - 1}"
            raise InputError(
                f"{self.path.name}: {self._table.unpaired}. Give the two ends of each link one name, or pair them by "
                f"their places, as in --select rx={every},tx={every}."
            )
        whole = RX, TX, SUBCHANNEL, DRAW if many else RX, COMPLEX if self._in_parts else RX
        for name, entries in self._entries.items():
            if len(entries) > 1 and name not in whole:
                raise InputError(
                    f"{self._what} has {len(entries)} entries along {name}. Pick one with --select {name}=0."
                )
        receivers, transmitters = len(self._entries[RX]), len(self._entries[TX])
        if receivers != transmitters:
            raise InputError(
                f"{self._what} has {receivers} receivers but {transmitters} transmitters{self._note()}. Check --axes, "
                "or pair them with --select, such as rx=4,7,9."
            )

    def read(self, first: int = 0, count: int = 1) -> Array:
        """(count, K, K, N) power gains."""
        values = self._values(first, count)
        absent = self._absent(values) if self._table else None
        if self.conversion is None:
            self.conversion = self._decide(self._values(0, count) if first else values)
        gains = self.conversion.gains(self._what, values)
        if absent is not None and self._missing:
            gains[absent] = 0.0
        return gains

    def _decide(self, values: NDArray[Any]) -> Conversion:
        conversion = decide_conversion(self._what, values, self._given, self._wording)
        self._held = conversion.describe(complex_values=values.dtype.kind == "c")
        assumed = {}
        if self._table and self._table.rows_are_assumed:
            assumed["--axes rx,tx"] = "the rows as receivers"
        if self._given.scale is None:
            assumed[f"--scale {conversion.scale}"] = f"the numbers as {self._held}"
        warn_of_unknown_words(self.path.name, self._wording, assumed)
        warn_of_zero_decibels(self._what, values, conversion)
        return conversion

    def _values(self, first: int, count: int) -> NDArray[Any]:
        wanted, names = dict(self._entries), list(self._entries)
        if DRAW in wanted:
            wanted[DRAW] = wanted[DRAW][first : first + count]
        spans = tuple(slice(min(entries), max(entries) + 1) for entries in wanted.values())
        values = read_part(self.path, self._source, spans[: len(self._source.shape)])
        values = values.reshape([span.stop - span.start for span in spans])
        for axis, (name, entries) in enumerate(wanted.items()):
            if name in self.selected:
                values = values.take(np.array(entries) - min(entries), axis)
        if self._in_parts:
            if values.dtype.kind == "c":
                raise InputError(f"{self._what} is complex already, so no axis of it holds real and imaginary parts.")
            values = values.take([0], names.index(COMPLEX)) + 1j * values.take([1], names.index(COMPLEX))
        order = [names.index(name) for name in (DRAW, RX, TX, SUBCHANNEL) if name in names]
        return np.moveaxis(values, order, range(len(order))).reshape(-1, self.links, self.links, self.subchannels)

    def _absent(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        absent = np.isnan(values)
        for _, k, n in np.argwhere(np.einsum("bkkn->bkn", absent)):
            raise InputError(
                f"{self.path.name} gives no direct gain for link {self.labels[k] if self.labels else k} on "
                f"subchannel {n} (from 0). Is it truncated? For a dead subchannel write a gain of 0, or -inf dB."
            )
        self._missing, self._missing_pairs = int(absent.sum()), int(absent.all(axis=3).sum())
        return absent

    def _note(self) -> str:
        return f" ({self._source.note})" if self._source.note else ""

    def describe(self) -> str:
        """One line on how the file was read. Call it after `read`."""
        picked = "".join(
            f", {name}={','.join(map(str, entries[:8]))}{',...' * (len(entries) > 8)}"
            for name, entries in self.selected.items()
        )
        line = (
            f"Read {self.path.name}: {self._source.name} as [{', '.join(self.sizes)}]{self._note()}{picked}, "
            f"{self._held}; {f'{self.draws} draws of ' * (self.draws > 1)}{self.links} links x "
            f"{self.subchannels} subchannels"
        )
        if self._missing:
            line += f"; {self._missing} missing cross gains ({self._missing_pairs} whole pairs) count as zero"
        if self._table is not None:
            line = "; ".join([line, *self._table.notes])
        if unused := [quoted(each.text) for each in self._wording.not_used()]:
            more = f" and {len(unused) - _MOST_QUOTES} more" if len(unused) > _MOST_QUOTES else ""
            line += f"; text not used, in whole or in part: {', '.join(unused[:_MOST_QUOTES])}{more}"
        return line + "."
