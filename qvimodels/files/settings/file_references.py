"""Numbers other than the channels that a game takes from a file: gains to a protected receiver, and powers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.channels.channel_file import ChannelFile
from qvimodels.files.channels.conversion import ScaleOptions, to_power_gains
from qvimodels.files.channels.variable_choice import named_variable, pick_variable
from qvimodels.files.formats.detection import is_table
from qvimodels.files.formats.variable import read_part
from qvimodels.files.notation.axes import RX, SUBCHANNEL, TX
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.tables.labels import name_words
from qvimodels.files.tables.table_file import read_numbers
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.files.tables.wording.text import Text

# Each with the end of a link that it belongs to.
_POWERS = {"noise": RX, "budget": TX, "circuit_power": TX, "mask": TX, "transmit_power": TX}
_UNITS = {"dbm": "dBm", "dbw": "dBW", "mw": "mW", "uw": "uW", "w": "W"}


def side_gains(path: Path, variable: str | None, given: ScaleOptions) -> Array:
    if is_table(path):
        values, wording = read_numbers(path, variable)
    else:
        found = pick_variable(path, variable, None, square=False)
        values, wording = read_part(path, found), Wording.of(found.name)
    return to_power_gains(path.name, values, given, wording)


def variables_named(settings: Mapping[str, Any]) -> list[str]:
    return [str(reference.get("variable")) for reference in _references(settings).values()]


def _references(settings: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The settings that name a variable of the channels' file, each as a table with ``variable`` and ``unit``."""
    references = {}
    for key in (*_POWERS, "cap_gains"):
        value = settings.get(key)
        if isinstance(value, str) and value.strip().startswith("@"):
            name, _, unit = value.strip()[1:].replace(" ", ":", 1).partition(":")
            value = {"variable": name, "unit": unit.strip() or None}
        if isinstance(value, Mapping) and "file" not in value:
            references[key] = value
    return references


def with_variables(settings: Mapping[str, Any], channels: ChannelFile | None) -> tuple[dict[str, Any], list[str]]:
    """``settings`` with each ``@name`` replaced by that variable of the channels' file; and what was taken."""
    found = dict(settings)
    taken = []
    for key, value in _references(settings).items():
        require_keys(key, value, ("variable", "unit"), ("variable",))
        if channels is None or is_table(channels.path):
            raise InputError(f"{key} names a variable, so the channels must come from a .mat, .npz or HDF5 file.")
        variable = named_variable(channels.path, str(value["variable"]))
        stored = _fitted(read_part(channels.path, variable), key, channels)
        if key == "cap_gains":
            given = ScaleOptions.typed(value.get("unit"), None)
            found[key] = to_power_gains(variable.name, stored, given, Wording.of(variable.name))
            taken.append(f"{key} from {variable.name}")
        else:
            unit = value.get("unit") or _unit_in(key, variable.name)
            typed = np.char.add(np.vectorize(repr)(check.numeric(variable.name, stored).astype(object)), f" {unit}")
            found[key] = typed.tolist()
            quantity(key, f"1 {unit}", "noise" if key == "noise" else "power", 1.0)
            taken.append(f"{key} from {variable.name} in {unit}")
    return found, taken


def _unit_in(key: str, name: str) -> str:
    terms = {*name_words(name), name.lower().rpartition("_")[2]}
    terms |= {word for word in Text(name).words() if word.startswith("db")}  # as in noisedbm
    unit = next((_UNITS[each] for each in _UNITS if each in terms), None)
    if "hz" in terms or (unit is None and terms & {"db", "sigma", "std"} and not terms & {"2", "sq", "squared"}):
        raise InputError(
            f"the name {name} leaves the unit of {key} in doubt: it must be a power, not a ratio or a standard "
            f"deviation. Give the unit, as in @{name}:W, @{name}:dBm or @{name}:dBm/Hz."
        )
    return unit or "W"


def _fitted(values: Any, key: str, channels: ChannelFile) -> Any:
    """Without MATLAB's extra axes, and for the links and subchannels that were selected."""
    end, sizes = _POWERS.get(key, TX), channels.sizes
    if values.shape != (sizes[end], sizes.get(SUBCHANNEL)) or values.size == 1:
        values = values.squeeze()
    names = (SUBCHANNEL,) if key == "mask" and values.ndim == 1 else (end, SUBCHANNEL)
    for axis, (name, size) in enumerate(zip(names, values.shape, strict=False)):
        if name in channels.selected and size == sizes[name]:
            values = values.take(channels.selected[name], axis)
    return values
