"""From a channel file, in its own axis order and units, to power gains."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.axes import COMPLEX, DRAW, RX, SUBCHANNEL, TX, Axes, infer_axes, parse_axes, unflattened
from qvimodels.files.channel_table import read_table
from qvimodels.files.choosing import pick_variable
from qvimodels.files.scales import SCALES, Wording, decide_scale, in_scale, parse_scale
from qvimodels.files.selection import parse_selection
from qvimodels.files.variable import Variable, read_part, reshaped
from qvimodels.files.variables import is_table


class Channels:
    """The gains in a file. With ``many``, its draws can be read a block at a time; otherwise one must be selected."""

    def __init__(
        self,
        path: Path,
        variable: str | None = None,
        axes: str | Sequence[str] | None = None,
        select: Any = None,
        scale: str | None = None,
        *,
        many: bool = False,
    ) -> None:
        self.path, self._given, self.labels = path, parse_scale(scale), None
        self.scale: str | None = None  # decided by the first draw
        self._missing: int | None = None
        named, labels = parse_axes(axes), {}
        if is_table(path):
            table = read_table(path, variable, named)
            self._source = Variable(table.description, table.values.shape, True, table.values.__getitem__)
            self.labels, self._wording, self._missing, labels = table.labels, table.wording, 0, table.axis_labels
            named = Axes(table.axes) if table.axes else named
        else:
            self._source = pick_variable(path, variable, named and len(named.names))
            self._wording = Wording(self._source.name)
        if self._wording.terms() <= {"the", "array", "value"}:
            self._wording = Wording(path.stem, "file name")
        self._what = f"{self._source.name} in {path.name}"
        self.sizes = self._name_axes(named)
        self.selected = parse_selection(select, self.sizes, labels)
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
        absent = None if self._missing is None else self._absent(values)
        if self.scale is None:
            sample = self._values(0, count) if first else values
            self.scale = decide_scale(self._what, sample, self._given, self._wording)
        self._held = "complex responses" if values.dtype.kind == "c" else SCALES[self.scale]
        gains = in_scale(self._what, values, self.scale)
        if absent is not None and self._missing:
            gains[absent] = 0.0
        return gains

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
        return line + "."
