"""Settings that name a variable of the channel file, as ``noise="@N0:dBm"`` does."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.files.channels.channel_file import ChannelFile
from qvimodels.files.channels.conversion import ScaleOptions, to_power_gains
from qvimodels.files.channels.variable_choice import named_variable
from qvimodels.files.formats.detection import is_table
from qvimodels.files.formats.variable import Variable, read_part
from qvimodels.files.notation.axes import RX, SUBCHANNEL, TX
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.files.notation.names import name_words
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.text import Text

# The settings that may do so, each with the end of a link that its values belong to.
_LINK_END = {"noise": RX, "budget": TX, "circuit_power": TX, "mask": TX, "transmit_power": TX, "cap_gains": TX}
_UNIT_OF_WORD = {"dbm": "dBm", "dbw": "dBW", "mw": "mW", "uw": "uW", "w": "W"}
_NOT_POWER_WORDS = {"db", "sigma", "std"}  # a ratio, or a standard deviation
_SQUARED_WORDS = {"2", "sq", "squared"}  # sigma_2 is a variance, and so a power.


class ResolvedSetting(NamedTuple):
    value: Any
    description: str  # such as "noise from N0 in dBm"


def references(settings: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The settings that name a variable, each as a table with ``variable`` and perhaps ``unit``."""
    found = {}
    for key in (*_LINK_END, "self_interference"):  # The last is no power, and has a reader of its own.
        value = settings.get(key)
        if isinstance(value, str) and value.strip().startswith("@"):
            # A colon or a space stands before the unit.
            name, _, unit = value.strip().removeprefix("@").replace(" ", ":", 1).partition(":")
            value = {"variable": name, "unit": unit.strip() or None}
        if isinstance(value, Mapping) and "file" not in value:
            found[key] = value
    return found


def referenced_variables(settings: Mapping[str, Any]) -> list[str]:
    return [str(reference.get("variable")) for reference in references(settings).values()]


def referenced_variable(
    key: str, reference: Mapping[str, Any], channels: ChannelFile | None, further_keys: tuple[str, ...] = ()
) -> Variable:
    require_keys(key, reference, ("variable", "unit", *further_keys), required=("variable",))
    if channels is None or is_table(channels.path):
        raise InputError(f"{key} names a variable, so the channels must come from a .mat, .npz or HDF5 file.")
    return named_variable(channels.path, str(reference["variable"]))


def read_reference(key: str, reference: Mapping[str, Any], channels: ChannelFile | None) -> ResolvedSetting:
    """The value of the setting ``key``: linear gains for ``cap_gains``, and otherwise powers as if they were typed."""
    variable = referenced_variable(key, reference, channels)
    assert channels is not None
    values = _selected_entries(read_part(channels.path, variable), key, channels)
    if key == "cap_gains":
        options = ScaleOptions.parse(reference.get("unit"))
        gains = to_power_gains(variable.name, values, options, Wording.of(variable.name))
        return ResolvedSetting(gains, f"{key} from {variable.name}")

    unit = reference.get("unit") or _unit_in_name(key, variable.name)
    # They stay text with a unit, since a noise density cannot be converted before the bandwidth is known.
    digits = np.vectorize(repr)(check.numeric(variable.name, values).astype(object))
    with_unit = np.char.add(digits, f" {unit}").tolist()
    _require_power_unit(key, unit)
    return ResolvedSetting(with_unit, f"{key} from {variable.name} in {unit}")


def _require_power_unit(key: str, unit: str) -> None:
    quantity(key, f"1 {unit}", "noise" if key == "noise" else "power", bandwidth=1.0)


def _unit_in_name(key: str, name: str) -> str:
    """dBm for ``noise_dBm``. A name without a unit means watts, unless it hints at something other than a power."""
    last_word = name.lower().rpartition("_")[2]
    words = {*name_words(name), last_word}
    words |= {word for word in Text(name).words() if word.startswith("db")}  # as in noisedbm
    unit = next((symbol for word, symbol in _UNIT_OF_WORD.items() if word in words), None)
    may_be_no_power = unit is None and words & _NOT_POWER_WORDS and not words & _SQUARED_WORDS
    if may_be_no_power or "hz" in words:
        raise InputError(
            f"the name {name} leaves the unit of {key} in doubt: it must be a power, not a ratio or a standard "
            f"deviation. Give the unit, as in @{name}:W, @{name}:dBm or @{name}:dBm/Hz."
        )
    return unit or "W"


def _selected_entries(values: NDArray[Any], key: str, channels: ChannelFile) -> NDArray[Any]:
    """``values`` without MATLAB's axes of length 1, and for the links and subchannels that were selected.

    They are a scalar, (links,) or (links, subchannels). A mask with one axis is (subchannels,).
    """
    end = _LINK_END[key]
    full_shape = (channels.sizes[end], channels.sizes.get(SUBCHANNEL))
    if values.shape != full_shape or values.size == 1:
        values = values.squeeze()
    names = (SUBCHANNEL,) if key == "mask" and values.ndim == 1 else (end, SUBCHANNEL)
    for axis, (name, size) in enumerate(zip(names, values.shape, strict=False)):
        if name in channels.selected and size == channels.sizes[name]:
            values = values.take(channels.selected[name], axis)
    return values
