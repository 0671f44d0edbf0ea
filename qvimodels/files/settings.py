"""Settings as people type them, with units, turned into the arguments of `Game`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.files.channel_table import read_numbers
from qvimodels.files.channels import TEXT, parse_scale, pick_variable, to_power_gains
from qvimodels.files.quantities import Kind, index_list, quantity
from qvimodels.files.saved_game import CONSTRAINT_TYPES, SWITCHES
from qvimodels.files.variables import read_part
from qvimodels.game.constraints.base import Constraint, MinRate, SpectralMask

QUANTITIES: dict[str, Kind] = {
    "bandwidth": "frequency",
    "noise": "noise",
    "noise_figure": "decibels",
    "budget": "power",
    "circuit_power": "power",
    "amplifier_efficiency": "ratio",
    "snr_gap": "ratio",
    "energy_share": "ratio",
    "min_rate": "rate",
    "mask": "power",
}
OBJECTIVE_KEYS = ("objective", "energy_links", "energy_share")
GAME_KEYS = (*QUANTITIES, "objective", "energy_links", "constraints", "labels", "best_effort")
_CONSTRAINT_NAMES = {"mask": "spectral_mask", "cap": "interference_cap", "minrate": "min_rate"} | {
    name.replace("_", ""): name for name in CONSTRAINT_TYPES
}


def require_keys(where: str, table: Any, allowed: Iterable[str], required: Iterable[str] = ()) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{where} is {table!r}, but must be a table of keys and values.")
    names = list(allowed)
    for key in table:
        if key not in names:
            raise unknown(f"key in {where}:", key, names)
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs the key {key!r}.")


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``settings`` with ``changes``. Any way of giving the objectives replaces the others."""
    dropped = OBJECTIVE_KEYS if changes.keys() & set(OBJECTIVE_KEYS) else ()
    return {key: value for key, value in settings.items() if key not in dropped} | dict(changes)


def game_settings(
    settings: Mapping[str, Any], defaults: Mapping[str, Any], shape: tuple[int, int], folder: Path
) -> dict[str, Any]:
    """The arguments of `Game`, other than the gains: ``settings`` over the ``defaults`` that came with the channels."""
    arguments = dict(defaults)
    for name, kind in QUANTITIES.items():
        if name in settings:
            bandwidth = check.scalar("bandwidth", arguments["bandwidth"]) if "bandwidth" in arguments else None
            arguments[name] = quantity(name, settings[name], kind, bandwidth)
    if missing := [name for name in ("noise", "budget") if name not in arguments]:
        examples = {"noise": "--noise -104dBm", "budget": "--budget 23dBm"}
        example = " ".join(examples[name] for name in missing)
        raise InputError(f"the channels come without {' and '.join(missing)}. Give watts or a unit, as in {example}.")
    if "noise_figure" in arguments:
        figure = min(check.scalar("noise_figure", arguments.pop("noise_figure"), zero=True), 3000)
        arguments["noise"] = check.amounts("noise", arguments["noise"]) * 10 ** (figure / 10)
    if "labels" in settings:
        arguments["labels"] = settings["labels"]
    _set_objectives(settings, arguments, shape[0])
    entries = settings.get("constraints", arguments.get("constraints", ()))
    entries = entries if isinstance(entries, list | tuple) else [entries]
    arguments["constraints"] = [
        _constraint(f"constraints[{place}]", entry, shape, folder) for place, entry in enumerate(entries)
    ]
    for name, build in ("min_rate", MinRate), ("mask", SpectralMask):
        if name in arguments:
            arguments["constraints"].append(build(arguments.pop(name)))
    if "best_effort" in settings:
        chosen, constraints = check.switch("best_effort", settings["best_effort"]), arguments["constraints"]
        if chosen and not any(isinstance(each, MinRate) for each in constraints):
            raise InputError("best_effort applies to minimum rates, and the game has none. Add min_rate (--min-rate).")
        arguments["constraints"] = [
            MinRate(each.bits, chosen) if isinstance(each, MinRate) else each for each in constraints
        ]
    return arguments


def _set_objectives(settings: Mapping[str, Any], arguments: dict[str, Any], links: int) -> None:
    given = [key for key in OBJECTIVE_KEYS if key in settings]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} both set the objectives. Give one of them.")
    if given == ["objective"]:
        words = settings["objective"]
        many = isinstance(words, list | tuple | np.ndarray)
        arguments["objective"] = [_word(word) for word in words] if many else _word(words)
    elif given:
        if given == ["energy_share"]:
            share = check.scalar("energy_share", arguments.pop("energy_share"), zero=True)
            if share > 1:
                raise InputError(f"energy_share is {share:g}, but it is a share, at most 1.")
            energy = list(range(int(share * links + 0.5)))
        else:
            value = _word(settings["energy_links"])
            whole = {"all": range(links), "none": ()}.get(value) if isinstance(value, str) else None
            labels = tuple(arguments.get("labels") or ())
            energy = index_list("energy_links", settings["energy_links"] if whole is None else whole, links, labels)
        arguments["objective"] = ["energy" if k in energy else "rate" for k in range(links)]


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def constraint_type(where: str, entry: Any) -> str:
    if not isinstance(entry, Mapping) or "type" not in entry:
        require_keys(where, entry, ("type", "bits", "limit", "gains", *SWITCHES), ("type",))
    word = "".join(c for c in str(entry["type"]).lower() if c.isalpha())
    if word not in _CONSTRAINT_NAMES:
        raise unknown(f"type of {where}:", entry["type"], CONSTRAINT_TYPES)
    return _CONSTRAINT_NAMES[word]


def _constraint(where: str, entry: Any, shape: tuple[int, int], folder: Path) -> Any:
    if isinstance(entry, Constraint):
        return entry
    build = CONSTRAINT_TYPES[constraint_type(where, entry)]
    keys = list(build.__dataclass_fields__)
    require_keys(where, entry, ["type", *keys], [key for key in keys if key not in SWITCHES])
    values: dict[str, Any] = {key: entry[key] for key in keys if key in entry}
    for key in values.keys() & SWITCHES:
        check.switch(f"{where} {key}", values[key])
    if "gains" in values:
        values["gains"] = _cap_gains(f"{where} gains", values["gains"], shape, folder)
    amount = "bits" if "bits" in values else "limit"
    values[amount] = quantity(f"{where} {amount}", values[amount], "rate" if amount == "bits" else "power")
    return build(**values)


def _cap_gains(where: str, value: Any, shape: tuple[int, int], folder: Path) -> Array:
    """One gain for all, one a link, or (K, N); typed in, or from a file."""
    if isinstance(value, Mapping):
        require_keys(where, value, ("file", "variable", "scale"), ("file",))
        path, name = file_in(folder, where, value["file"]), value.get("variable")
        stored = (
            read_numbers(path)
            if path.suffix.lower() in TEXT
            else read_part(path, pick_variable(path, name, None, square=False))
        )
        gains = to_power_gains(path.name, stored, parse_scale(value.get("scale")))
    else:
        gains = check.power_gains(where, quantity(where, value, "ratio"))
    check.require_shape(where, gains, (), shape[:1], (shape[0], 1), shape)
    return np.broadcast_to(gains[:, None] if gains.ndim == 1 else gains, shape)


def file_in(folder: Path, where: str, name: Any) -> Path:
    """A file that a game file names, relative to that file's own folder."""
    if not isinstance(name, str | Path):
        raise InputError(f"{where} file is {name!r}, but must be the name of a file.")
    path = folder / Path(name).expanduser()
    return path if path.exists() else folder / Path(str(name).strip().replace("\\", "/")).expanduser()
