"""A self-interference that lies in the channel file. Unlike the other settings, it may differ by draw."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.channels.channel_file import ChannelFile
from qvimodels.files.formats.variable import read_part
from qvimodels.files.notation.axes import COMPLEX, DRAW, RX, SUBCHANNEL, TX
from qvimodels.files.notation.names import name_words
from qvimodels.files.settings.file_references import ResolvedSetting, referenced_variable

KEY = "self_interference"
_ENDS_IN_A_POWER = re.compile(r"(dbm|dbw|_[mu]?w|watts?)$", re.IGNORECASE)


def read_self_interference(reference: Mapping[str, Any], channels: ChannelFile | None) -> ResolvedSetting:
    """The linear shares of the selected links and subchannels: (K, N), or (draws, K, N) if the variable has draws."""
    variable = referenced_variable(KEY, reference, channels, further_keys=("axes",))
    assert channels is not None
    values = check.numeric(variable.name, read_part(channels.path, variable))
    axes = _axes_of(variable.name, values.shape, channels, reference.get("axes"))
    shares = _selected(values, axes, channels).astype(np.float64)
    unit = _unit(variable.name, reference.get("unit"))
    if unit == "dB":
        with np.errstate(over="ignore"):
            shares = 10 ** (shares / 10)
    elif unit == "%":
        shares /= 100
    shares = np.broadcast_to(shares, (len(shares), channels.links, channels.subchannels))
    layout = f" as [{', '.join(axes)}]" if axes else ""
    in_unit = "" if unit == "linear" else f" in {unit}"
    return ResolvedSetting(shares if DRAW in axes else shares[0], f"{KEY} from {variable.name}{layout}{in_unit}")


def _unit(name: str, given: Any) -> str:
    """``dB``, ``%`` or ``linear``: as given, or as the variable's name says."""
    if given is not None:
        for unit in "dB", "%", "linear":
            if str(given).lower() == unit.lower():
                return unit
        raise InputError(f"{KEY} is a share of the link's own signal, so its unit is dB, % or linear, not {given}.")
    if _ENDS_IN_A_POWER.search(name):
        raise InputError(
            f"{name} is named as a power, but {KEY} is a share of the link's own signal. If it is one, give its unit, "
            f"as in @{name}:dB or @{name}:linear."
        )
    words = set(name_words(name))
    if name.lower().endswith("db") or "db" in words:
        return "dB"
    return "%" if words & {"percent", "pct"} else "linear"


def _axes_of(name: str, shape: tuple[int, ...], channels: ChannelFile, given: Any) -> tuple[str, ...]:
    """The names of the variable's axes that are longer than 1: the one layout that fits, or that which is ``given``."""
    sizes = channels.sizes
    layouts = _layouts(channels)
    lengths = [length for length in shape if length != 1]
    readings = {",".join(axes): axes for axes in layouts if [sizes[axis] for axis in axes] == lengths}
    if not readings:
        as_gains = layouts[0]
        full_shape = tuple(sizes[axis] for axis in as_gains)
        raise InputError(
            f"{name} has shape {shape}, but as {KEY} it must be one number, one for each of the {sizes[RX]} links, "
            f"or [{', '.join(as_gains)}] of shape {full_shape}. To leave it out, set {KEY} to 0."
        )
    if given is None and len(readings) == 1:
        [axes] = readings.values()
        return axes
    chosen = readings.get(str(given).replace(" ", ""))
    if chosen is None:
        choices = " or ".join(f"[{', '.join(axes)}]" for axes in readings.values())
        example = f'{KEY} = {{variable = "{name}", axes = "{next(iter(readings))}"}}'
        raise InputError(f"{name} has shape {shape}, which could be {choices}. Say which in a game file, as {example}.")
    return chosen


def _layouts(channels: ChannelFile) -> list[tuple[str, ...]]:
    """The orders that the variable's axes may have: that of the gains, or (draws, K, N). Short axes are left out.

    The variable may lack the draws, the subchannels or both, or be one number.
    """
    sizes = channels.sizes
    as_gains = [axis for axis in sizes if axis not in (TX, COMPLEX)]
    layouts = [
        tuple(axis for axis in order if axis not in absent and sizes.get(axis, 1) > 1)
        for order in (as_gains, (DRAW, RX, SUBCHANNEL))
        for absent in ((), (DRAW,), (SUBCHANNEL,), (DRAW, SUBCHANNEL))
    ]
    return [*layouts, ()]


def _selected(values: NDArray[Any], axes: tuple[str, ...], channels: ChannelFile) -> NDArray[Any]:
    """(draws, K, N) of the selection, with length 1 for each of those that is not among ``axes``."""
    values = values.squeeze()
    for place, axis in enumerate(axes):
        if axis in channels.selected:
            values = values.take(channels.selected[axis], place)
    lengths = dict(zip(axes, values.shape, strict=True))
    order = [axes.index(axis) for axis in (DRAW, RX, SUBCHANNEL) if axis in axes]
    in_order = np.moveaxis(values, order, range(len(order)))
    return in_order.reshape([lengths.get(axis, 1) for axis in (DRAW, RX, SUBCHANNEL)])


def warn_if_replaced(shares: Array | float) -> None:
    """Shares that differ by link belong to the channels, as in a saved cell-free game, so their loss is announced."""
    if np.unique(shares).size > 1:
        warnings.warn(
            f"the given {KEY} replaces the one that came with the channels, and is not added to it.", stacklevel=2
        )


def warn_if_unused(channels: ChannelFile) -> None:
    """For a game without self-interference, whose file has a variable that is named like one."""
    for name in channels.other_variables:
        if "selfinterference" in "".join(name_words(name)):
            warnings.warn(
                f"{channels.path.name} holds {name}, which is not used. If it is the share of a link's own signal that "
                f"acts as noise, pass --self-interference @{name}; if not, --self-interference 0.",
                stacklevel=2,
            )
