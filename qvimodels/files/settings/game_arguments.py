"""Settings as people type them, with units, turned into the arguments of `Game`."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.files.notation.quantities import Kind, index_list, quantity
from qvimodels.files.stored.part_arrays import checked_entry
from qvimodels.files.stored.part_types import read_objectives, read_part_entry
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.constraints.interference_cap import InterferenceCap
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.constraints.spectral_mask import SpectralMask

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
    "price": "number",
    "cap": "power",
}
OBJECTIVE_KEYS = ("objective", "energy_links", "energy_share")
GAME_KEYS = (
    *QUANTITIES,
    "objective",
    "energy_links",
    "constraints",
    "labels",
    "best_effort",
    "cap_gains",
    "cap_per_subchannel",
)


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``settings`` with ``changes``. Any way of giving the objectives replaces the others."""
    dropped = OBJECTIVE_KEYS if changes.keys() & set(OBJECTIVE_KEYS) else ()
    return {key: value for key, value in settings.items() if key not in dropped} | dict(changes)


def arguments_from_settings(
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
        raise InputError(
            f"the channels come without {' and '.join(missing)}. Give watts or a unit, as in {example}, "
            f"or a variable of the file, as in --{missing[0]} @name."
        )
    if "noise_figure" in arguments:
        figure = min(check.scalar("noise_figure", arguments.pop("noise_figure"), zero=True), 3000)
        arguments["noise"] = check.amounts("noise", arguments["noise"]) * 10 ** (figure / 10)
    if "labels" in settings:
        arguments["labels"] = settings["labels"]
    _set_objectives(settings, arguments, shape[0])
    arguments["objective"] = read_objectives(
        arguments.get("objective", "rate"), arguments.pop("price", None), shape, folder
    )
    entries = settings.get("constraints", arguments.get("constraints", ()))
    entries = entries if isinstance(entries, list | tuple) else [entries]
    arguments["constraints"] = [
        read_part_entry(f"constraints[{place}]", entry, Constraint, shape, folder)
        for place, entry in enumerate(entries)
    ]
    for name, build in ("min_rate", MinRate), ("mask", SpectralMask):
        if name in arguments:
            arguments["constraints"].append(build(arguments.pop(name)))
    _set_cap(settings, arguments, shape, folder)
    if "best_effort" in settings:
        chosen, constraints = check.switch("best_effort", settings["best_effort"]), arguments["constraints"]
        if chosen and not any(isinstance(each, MinRate) for each in constraints):
            raise InputError("best_effort applies to minimum rates, and the game has none. Add min_rate (--min-rate).")
        arguments["constraints"] = [
            _with_best_effort(each, chosen) if isinstance(each, MinRate) else each for each in constraints
        ]
    return arguments


def _with_best_effort(minimum: MinRate, chosen: bool) -> MinRate:
    """The same minimum, of the same class."""
    if minimum.best_effort == chosen:
        return minimum
    changed = copy.copy(minimum)
    object.__setattr__(changed, "best_effort", chosen)
    return changed


def _set_cap(settings: Mapping[str, Any], arguments: dict[str, Any], shape: tuple[int, int], folder: Path) -> None:
    """With ``cap_gains``, add a cap. Without, ``cap`` is the new limit of the game's only one."""
    constraints, limit = arguments["constraints"], arguments.pop("cap", None)
    more = {key.removeprefix("cap_"): settings[key] for key in ("cap_gains", "cap_per_subchannel") if key in settings}
    if limit is None:
        if more:
            raise InputError(f"cap_{next(iter(more))} needs a limit. Add cap, as in --cap -90dBm.")
        return
    if "gains" not in more:
        caps = [place for place, each in enumerate(constraints) if isinstance(each, InterferenceCap)]
        if len(caps) != 1:
            raise InputError(
                "cap needs the gains to the protected receiver, as in --cap-gains -110dB, or exactly one "
                "interference_cap among the constraints."
            )
        constraints[caps[0]] = read_part_entry(
            "cap", checked_entry(constraints[caps[0]]) | more | {"limit": limit}, Constraint, shape, folder
        )
    else:
        constraints.append(read_part_entry("cap", {"type": "cap", "limit": limit} | more, Constraint, shape, folder))


def _set_objectives(settings: Mapping[str, Any], arguments: dict[str, Any], links: int) -> None:
    given = [key for key in OBJECTIVE_KEYS if key in settings]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} both set the objectives. Give one of them.")
    if given == ["objective"]:
        arguments["objective"] = settings["objective"]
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
