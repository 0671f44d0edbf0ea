"""Objectives and constraints as they are typed in files, with units."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.files.channels.conversion import ScaleOptions
from qvimodels.files.notation.key_checks import file_in, require_keys
from qvimodels.files.notation.quantities import index_list, quantity
from qvimodels.files.settings.file_references import side_gains
from qvimodels.game import checked
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.constraints.interference_cap import InterferenceCap
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.constraints.shared_budget import SharedBudget
from qvimodels.game.constraints.spectral_mask import SpectralMask
from qvimodels.game.objectives.base import Objective
from qvimodels.game.objectives.priced_rate import PricedRate
from qvimodels.game.part import Part

# A class is known by its kind once it has been imported.
BUILT_IN = MinRate, SpectralMask, InterferenceCap, SharedBudget, PricedRate
_SWITCHES = ("per_subchannel", "best_effort")


def part_type(where: str, entry: Any, family: type[Part] = Constraint) -> Any:
    """The class that a table's ``type`` names."""
    kinds = family.kinds()
    if not isinstance(entry, Mapping) or "type" not in entry:
        require_keys(
            where, entry, dict.fromkeys(["type", *(key for each in kinds.values() for key in each.fields())]), ("type",)
        )
    names = {
        _letters(name): each for each in kinds.values() for name in (each.kind, vars(each).get("short_name")) if name
    }
    if _letters(entry["type"]) not in names:
        error = unknown(f"type of {where}:", entry["type"], kinds)
        raise InputError(f"{error} If the type is your own, import its class first.")
    return names[_letters(entry["type"])]


def _letters(word: Any) -> str:
    return "".join(c for c in str(word).lower() if c.isalnum())


def read_part_entry(where: str, entry: Any, family: type[Part], shape: tuple[int, int], folder: Path) -> Any:
    if isinstance(entry, family):
        return entry
    kind = part_type(where, entry, family)
    fields = kind.fields()
    require_keys(where, entry, ["type", *fields], [key for key, required in fields.items() if required])
    values = {key: entry[key] for key in fields if key in entry}
    for key, value in values.items():
        if key in _SWITCHES:
            check.switch(f"{where} {key}", value)
        elif key == "gains":
            values[key] = _link_gains(f"{where} gains", value, shape, folder)
        elif key == "links":
            values[key] = index_list(f"{where} links", value, shape[0])
        elif key in kind.units:
            values[key] = quantity(f"{where} {key}", value, kind.units[key])
    return kind(**values)


def read_objectives(value: Any, price: Any, shape: tuple[int, int], folder: Path) -> Any:
    """Words, tables or objects; one for all links, or a list. A ``price`` makes each rate link a `PricedRate`."""
    many = isinstance(value, list | tuple | np.ndarray)
    found = []
    for place, each in enumerate(value if many else [value]):
        where, each = (
            f"objective[{place}]" if many else "objective",
            each.strip().lower() if isinstance(each, str) else each,
        )
        each = read_part_entry(where, each, Objective, shape, folder) if isinstance(each, Mapping) else each
        if price is not None and str(each) in ("rate", "priced_rate"):
            each = PricedRate(price)
        elif isinstance(each, str) and each == "priced_rate":
            raise InputError(f"{where} is priced_rate, which needs a price, in bit/s for each watt.")
        found.append(each)
    if price is not None and "priced_rate" not in map(str, found):
        raise InputError("a price applies to the links that maximise their rate, and the game has none.")
    return found if many else found[0]


def _link_gains(where: str, value: Any, shape: tuple[int, int], folder: Path) -> Array:
    """One gain for all, one a link, or (K, N); typed in, or from a file."""
    if isinstance(value, Mapping):
        require_keys(where, value, ("file", "variable", "scale", "factor"), ("file",))
        given = ScaleOptions.typed(value.get("scale"), value.get("factor"))
        gains = side_gains(file_in(folder, where, value["file"]), value.get("variable"), given)
    else:
        gains = checked.power_gains(where, quantity(where, value, "ratio"))
    check.require_shape(where, gains, (), shape[:1], (shape[0], 1), shape)
    return np.broadcast_to(gains[:, None] if gains.ndim == 1 else gains, shape)
