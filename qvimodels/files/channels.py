"""From a channel file, in its own axis order and units, to power gains."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.files.access import first_bytes
from qvimodels.files.axes import DRAW, RX, SUBCHANNEL, TX, infer_axes, parse_axes, parse_selection
from qvimodels.files.channel_table import read_table
from qvimodels.files.variables import Variable, read_part, variables
from qvimodels.game import checked

TEXT, BINARY = (".csv", ".tsv", ".txt", ".tab", ".dat"), (".mat", ".npy", ".npz", ".h5", ".hdf5", ".hdf")
SCALES = {"power": "linear power gains", "amplitude": "amplitudes", "db": "decibels"}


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
        self.path, self._scale, self.labels = path, parse_scale(scale), None
        self._missing: int | None = None
        named = parse_axes(axes)
        if path.suffix.lower() in TEXT:
            table = read_table(path, variable, named)
            if table.scale and self._scale not in (None, table.scale):
                raise InputError(
                    f"{path.name} says that it holds {SCALES[table.scale]}, but the scale given is {scale}."
                )
            self._source = Variable(table.description, table.values.shape, True, table.values.__getitem__)
            named, self._scale, self.labels, self._missing = (table.axes, self._scale or table.scale, table.labels, 0)
        elif path.suffix.lower() in BINARY:
            self._source = pick_variable(path, variable, named)
        else:
            first_bytes(path)
            raise InputError(f"{path.name} is of no known type. Channel files end in {', '.join(BINARY + TEXT[:3])}.")
        self._what, shape = f"{self._source.name} in {path.name}", self._source.shape
        self._axes = named or infer_axes(self._what, shape)
        if self._source.matlab:
            shape += (1,) * (len(self._axes) - len(shape))
        if len(self._axes) != len(shape) or 0 in shape:
            raise InputError(f"{self._what} has shape {shape}, which does not fit the axes {','.join(self._axes)}.")
        self._selected = parse_selection(select, self._axes, shape)
        self._entries: dict[str, Sequence[int]] = {
            name: range(size) for name, size in zip(self._axes, shape, strict=True)
        }
        self._entries |= self._selected
        self._check_entries(many)
        self.draws, self.links, self.subchannels = (
            len(self._entries.get(name, [0])) for name in (DRAW, RX, SUBCHANNEL)
        )
        if self.labels:
            self.labels = tuple(self.labels[k] for k in self._entries[RX])
        self._held = ""

    def _check_entries(self, many: bool) -> None:
        for name, entries in self._entries.items():
            if len(entries) > 1 and name not in (RX, TX, SUBCHANNEL, DRAW if many else RX):
                raise InputError(
                    f"{self._what} has {len(entries)} entries along {name}. Pick one with --select {name}=0."
                )
        receivers, transmitters = len(self._entries[RX]), len(self._entries[TX])
        if receivers != transmitters:
            raise InputError(
                f"{self._what} has {receivers} receivers but {transmitters} transmitters. Check --axes, or pair them "
                "with --select, such as rx=4,7,9."
            )

    def read(self, first: int = 0, count: int = 1) -> Array:
        """(count, K, K, N) power gains."""
        wanted = dict(self._entries)
        if DRAW in wanted:
            wanted[DRAW] = wanted[DRAW][first : first + count]
        spans = tuple(slice(min(entries), max(entries) + 1) for entries in wanted.values())
        values = read_part(self.path, self._source, spans[: len(self._source.shape)])
        values = values.reshape([span.stop - span.start for span in spans])
        for axis, (name, entries) in enumerate(wanted.items()):
            if name in self._selected:
                values = values.take(np.array(entries) - min(entries), axis)
        order = [self._axes.index(name) for name in (DRAW, RX, TX, SUBCHANNEL) if name in self._axes]
        values = np.moveaxis(values, order, range(len(order))).reshape(-1, self.links, self.links, self.subchannels)
        absent = None if self._missing is None else self._absent(values)
        self._held = "complex responses" if values.dtype.kind == "c" else SCALES[self._scale or "power"]
        gains = to_power_gains(self._what, values, self._scale, self._source.name)
        if absent is not None:
            gains[absent] = 0.0
        return gains

    def _absent(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        absent = np.isnan(values)
        for _, k, n in np.argwhere(np.einsum("bkkn->bkn", absent)):
            raise InputError(
                f"{self.path.name} gives no direct gain for link {self.labels[k] if self.labels else k} on "
                f"subchannel {n} (from 0). Is it truncated? For a dead subchannel write a gain of 0, or -inf dB."
            )
        self._missing, self._missing_pairs = int(absent.sum()), int(absent.all(axis=3).sum())
        return absent

    def describe(self) -> str:
        """One line on how the file was read. Call it after `read`."""
        picked = "".join(
            f", {name}={','.join(map(str, entries[:8]))}{',...' * (len(entries) > 8)}"
            for name, entries in self._selected.items()
        )
        line = (
            f"Read {self.path.name}: {self._source.name} as [{', '.join(self._axes)}]{picked}, {self._held}; "
            f"{f'{self.draws} draws of ' * (self.draws > 1)}{self.links} links x {self.subchannels} subchannels"
        )
        if self._missing:
            line += f"; {self._missing} missing cross gains ({self._missing_pairs} whole pairs) count as zero"
        return line + "."


def parse_scale(scale: str | None) -> str | None:
    if scale is not None and str(scale).strip().lower() not in SCALES:
        raise unknown("scale", scale, SCALES)
    return None if scale is None else scale.strip().lower()


def pick_variable(path: Path, name: str | None, axes: tuple[str, ...] | None, *, square: bool = True) -> Variable:
    """The variable of that name, or the only one that could hold channels."""
    found = variables(path)
    numeric = [each for each in found if each.numeric]
    if name is not None and path.suffix.lower() != ".npy":
        for each in found:
            if each.name.replace("/", ".") == str(name).strip("/").replace("/", "."):
                if not each.numeric:
                    raise InputError(f"{name} in {path.name} does not hold numbers.")
                return each
        raise unknown(f"variable in {path.name}:", name, [each.name for each in numeric[:40]])

    def plausible(variable: Variable) -> bool:
        long = [size for size in variable.shape if size > 1]
        if axes and len(variable.shape) > len(axes):
            return False
        return len(long) > 1 and (not square or len(set(long)) < len(long) or len(variable.shape) == len(axes or ()))

    candidates = [each for each in numeric if plausible(each)] or numeric
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError(f"{path.name} holds no array of numbers.")
    listed = ", ".join(f"{each.name} ({' x '.join(map(str, each.shape))})" for each in candidates[:40])
    raise InputError(
        f"{path.name} has several variables that could be the channels: {listed}. Pick one with --variable."
    )


def to_power_gains(what: str, values: NDArray[Any], scale: str | None, name: str = "") -> Array:
    if values.dtype.kind == "c":
        if scale in ("power", "db"):
            raise InputError(f"{what} is complex, so it is a response, not {SCALES[scale]}. Leave out --scale.")
        return checked.squared_magnitude(values)
    gains = checked.squared_magnitude(check.numeric(what, values))
    if scale is None and ((gains < 0).any() or re.search(r"(?i:[\W_]db)$|dB$", name)):
        clue = "dB in its name"
        if (gains < 0).any():
            index = np.unravel_index(np.argmax(gains < 0), gains.shape)
            clue = f"negative values, such as {gains[index]:g} at [{', '.join(map(str, index[-3:]))}]"
        raise InputError(
            f"{what} has {clue}, but power gains cannot be negative or in decibels. Pass --scale db for decibels, "
            "--scale amplitude for signed amplitudes, or --scale power."
        )
    with np.errstate(over="ignore"):
        if scale == "db":
            return np.power(10.0, np.divide(gains, 10, out=gains), out=gains)
        return np.square(gains, out=gains) if scale == "amplitude" else gains


def warn_if_misread(gains: Array) -> None:
    """Direct gains far below the cross gains are the usual sign of wrong axes."""
    means = gains.mean(axis=2)
    direct, strongest = means.diagonal().copy(), (means * (1 - np.eye(len(means)))).max(axis=1)
    if np.mean(direct < 0.1 * strongest) >= 0.5:
        warnings.warn(
            "the direct gains are much weaker than the cross gains: most links hear an interferer over 10 dB "
            "above their own transmitter. Check --axes, and that receiver k belongs with transmitter k.",
            stacklevel=4,
        )
