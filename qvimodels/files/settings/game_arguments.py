"""Settings as people type them, with units, turned into the arguments of `Game`."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.files.notation.index_lists import index_list
from qvimodels.files.notation.quantities import Kind, quantity
from qvimodels.files.settings.objectives_and_constraints import read_objectives, read_part_entry
from qvimodels.files.settings.parameters import read_rate_model, require_table, with_parameters
from qvimodels.files.stored.part_arrays import checked_entry
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.constraints.interference_cap import InterferenceCap
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.constraints.spectral_mask import SpectralMask

QUANTITIES: dict[str, Kind] = {
    "bandwidth": "frequency",  # first, since a noise density is multiplied by it
    "noise": "noise",
    "noise_figure": "decibels",
    "budget": "power",
    "circuit_power": "power",
    "amplifier_efficiency": "ratio",
    "snr_gap": "ratio",
    "self_interference": "ratio",
    "energy_share": "ratio",
    "min_rate": "rate",
    "mask": "power",
    "price": "number",
    "cap": "power",
}
OBJECTIVE_KEYS = ("objective", "energy_links", "energy_share", "utility")
GAME_KEYS = (
    *QUANTITIES,
    "objective",
    "energy_links",
    "constraints",
    "labels",
    "best_effort",
    "cap_gains",
    "cap_per_subchannel",
    "utility",
    "rule",
    "rate_model",
    "parameters",
)
_REQUIRED_EXAMPLES = {"noise": "--noise -104dBm", "budget": "--budget 23dBm"}
_LARGEST_NOISE_FIGURE_DB = 3000  # 10 ** (dB / 10) overflows a little above this.


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``settings`` with ``changes``. Any way of giving the objectives replaces the others. Parameters add up."""
    dropped = OBJECTIVE_KEYS if changes.keys() & set(OBJECTIVE_KEYS) else ()
    merged = {key: value for key, value in settings.items() if key not in dropped} | dict(changes)
    if "parameters" in settings and "parameters" in changes:
        require_table("parameters", settings["parameters"])
        require_table("parameters", changes["parameters"])
        merged["parameters"] = {**settings["parameters"], **changes["parameters"]}
    return merged


def parameter_owners(settings: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The objectives, the constraints and the rate model as they are given, with ``utility`` and ``rule`` as tables."""
    given = [key for key in OBJECTIVE_KEYS if key in settings]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} both set the objectives. Give one of them.")
    owners = {"rate_model": settings.get("rate_model", defaults.get("rate_model"))}
    if "utility" in settings:
        owners["objective"] = {"type": "utility", "formula": settings["utility"]}
    elif "objective" in settings or not given:
        owners["objective"] = settings.get("objective", defaults.get("objective", "rate"))
    constraints = _as_list(settings.get("constraints", defaults.get("constraints", ())))
    rules = [{"type": "custom", "formula": text} for text in _as_list(settings.get("rule", ()))]
    owners["constraints"] = constraints + rules
    return owners


def _as_list(entries: Any) -> list[Any]:
    return list(entries) if isinstance(entries, list | tuple) else [entries]


def arguments_from_settings(
    settings: Mapping[str, Any], defaults: Mapping[str, Any], shape: tuple[int, int], folder: Path
) -> dict[str, Any]:
    """The arguments of `Game` other than the gains, in SI units.

    Parameters
    ----------
    settings : mapping
        What the user typed, under the `GAME_KEYS`.
    defaults : mapping
        The arguments that came with the channels. The settings override them.
    shape : tuple
        The numbers of links and of subchannels.
    folder : Path
        What the names of files are relative to.
    """
    arguments = dict(defaults)
    _set_quantities(settings, arguments)
    _require_noise_and_budget(arguments)
    _apply_noise_figure(arguments)
    if "labels" in settings:
        arguments["labels"] = settings["labels"]
    owners = with_parameters(parameter_owners(settings, defaults), settings.get("parameters", {}))
    if "objective" not in owners:
        owners["objective"] = _rate_or_energy(settings, arguments, links=shape[0])
    arguments["objective"] = read_objectives(owners["objective"], arguments.pop("price", None), shape, folder)
    arguments["rate_model"] = read_rate_model(owners["rate_model"])
    _set_constraints(owners["constraints"], arguments, shape, folder)
    _set_cap(settings, arguments, shape, folder)
    _set_best_effort(settings, arguments)
    return arguments


def _set_quantities(settings: Mapping[str, Any], arguments: dict[str, Any]) -> None:
    """Convert the settings that have units. Those that `Game` does not take are popped by the later steps."""
    for name, kind in QUANTITIES.items():
        if name in settings:
            bandwidth = check.scalar("bandwidth", arguments["bandwidth"]) if "bandwidth" in arguments else None
            arguments[name] = quantity(name, settings[name], kind, bandwidth)


def _require_noise_and_budget(arguments: dict[str, Any]) -> None:
    missing = [name for name in _REQUIRED_EXAMPLES if name not in arguments]
    if missing:
        example = " ".join(_REQUIRED_EXAMPLES[name] for name in missing)
        raise InputError(
            f"the channels come without {' and '.join(missing)}. Give watts or a unit, as in {example}, "
            f"or a variable of the file, as in --{missing[0]} @name."
        )


def _apply_noise_figure(arguments: dict[str, Any]) -> None:
    """Multiply the noise by ``10**(noise_figure / 10)``."""
    if "noise_figure" in arguments:
        decibels = check.scalar("noise_figure", arguments.pop("noise_figure"), zero=True)
        decibels = min(decibels, _LARGEST_NOISE_FIGURE_DB)
        arguments["noise"] = check.amounts("noise", arguments["noise"]) * 10 ** (decibels / 10)


def _rate_or_energy(settings: Mapping[str, Any], arguments: dict[str, Any], links: int) -> list[str]:
    energy_links = _energy_links(settings, arguments, links)
    return ["energy" if k in energy_links else "rate" for k in range(links)]


def _energy_links(settings: Mapping[str, Any], arguments: dict[str, Any], links: int) -> Sequence[int]:
    """The links that maximise their energy efficiency: the first ``energy_share`` of them, or ``energy_links``."""
    if "energy_share" in settings:
        share = check.scalar("energy_share", arguments.pop("energy_share"), zero=True)
        if share > 1:
            raise InputError(f"energy_share is {share:g}, but it is a share, at most 1.")
        return range(int(share * links + 0.5))  # Halves round up.
    value = settings["energy_links"]
    labels = tuple(arguments.get("labels") or ())
    word = value.strip().lower() if isinstance(value, str) else None
    if word == "all":
        return range(links)
    if word == "none":
        return ()
    return index_list("energy_links", value, links, labels)


def _set_constraints(entries: list[Any], arguments: dict[str, Any], shape: tuple[int, int], folder: Path) -> None:
    """The ``entries``, followed by the constraints that the shorthands ``min_rate`` and ``mask`` stand for."""
    constraints = [
        read_part_entry(f"constraints[{place}]", entry, Constraint, shape, folder)
        for place, entry in enumerate(entries)
    ]
    if "min_rate" in arguments:
        constraints.append(MinRate(arguments.pop("min_rate")))
    if "mask" in arguments:
        constraints.append(SpectralMask(arguments.pop("mask")))
    arguments["constraints"] = constraints


def _set_cap(settings: Mapping[str, Any], arguments: dict[str, Any], shape: tuple[int, int], folder: Path) -> None:
    """With ``cap_gains``, add an interference cap. Without, ``cap`` is the new limit of the game's only one."""
    constraints = arguments["constraints"]
    limit = arguments.pop("cap", None)
    given = [key for key in ("cap_gains", "cap_per_subchannel") if key in settings]
    if limit is None:
        if given:
            raise InputError(f"{given[0]} needs a limit. Add cap, as in --cap -90dBm.")
        return
    changes = {key.removeprefix("cap_"): settings[key] for key in given} | {"limit": limit}
    if "gains" in changes:
        constraints.append(read_part_entry("cap", {"type": "cap"} | changes, Constraint, shape, folder))
        return
    places = [place for place, each in enumerate(constraints) if isinstance(each, InterferenceCap)]
    if len(places) != 1:
        raise InputError(
            "cap needs the gains to the protected receiver, as in --cap-gains -110dB, or exactly one "
            "interference_cap among the constraints."
        )
    [place] = places
    entry = checked_entry(constraints[place]) | changes
    constraints[place] = read_part_entry("cap", entry, Constraint, shape, folder)


def _set_best_effort(settings: Mapping[str, Any], arguments: dict[str, Any]) -> None:
    """Apply the switch ``best_effort`` to every minimum rate."""
    if "best_effort" not in settings:
        return
    best_effort = check.switch("best_effort", settings["best_effort"])
    constraints = arguments["constraints"]
    if best_effort and not any(isinstance(each, MinRate) for each in constraints):
        raise InputError("best_effort applies to minimum rates, and the game has none. Add min_rate (--min-rate).")
    for place, constraint in enumerate(constraints):
        if isinstance(constraint, MinRate) and constraint.best_effort != best_effort:
            constraints[place] = copy.copy(constraint)  # A copy keeps the class, which may be the user's own.
            object.__setattr__(constraints[place], "best_effort", best_effort)
