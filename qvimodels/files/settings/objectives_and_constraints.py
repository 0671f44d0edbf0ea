"""Objectives and constraints as they are typed: a word, or a table such as ``{type = "min_rate", rate = "1 Mbit/s"}``.

Throughout, ``shape`` is the game's (links, subchannels), and ``folder`` is what the names of files are relative to.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.files.channels.conversion import ScaleOptions, to_power_gains
from qvimodels.files.channels.variable_choice import pick_variable
from qvimodels.files.formats.detection import is_table
from qvimodels.files.formats.variable import read_part
from qvimodels.files.notation.index_lists import index_list
from qvimodels.files.notation.key_checks import file_in, require_keys
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.settings.parameters import read_parameters
from qvimodels.files.stored.part_types import WRITTEN_AS_TEXT, part_type
from qvimodels.files.tables.table_file import read_plain_table
from qvimodels.files.tables.wording.combined import Wording
from qvimodels.game import checked
from qvimodels.game.objectives.base import Objective
from qvimodels.game.objectives.priced_rate import PricedRate
from qvimodels.game.parts.base import Part

_SWITCHES = ("per_subchannel", "best_effort")  # the arguments that are true or false


def read_part_entry(where: str, entry: Any, family: type[Part], shape: tuple[int, int], folder: Path) -> Any:
    """The `Objective` or `Constraint`, as ``family`` says, that a table describes. An object passes through."""
    if isinstance(entry, family):
        return entry
    kind = part_type(where, entry, family)
    fields = kind.fields()
    required = [key for key, is_required in fields.items() if is_required]
    require_keys(where, entry, ["type", *fields], required)
    arguments = {key: entry[key] for key in fields if key in entry}
    links, _ = shape
    for key, value in arguments.items():
        name = f"{where} {key}"
        if key in _SWITCHES:
            check.switch(name, value)
        elif key == "gains":
            arguments[key] = _gains_to_protected_receiver(name, value, shape, folder)
        elif key == "links":
            arguments[key] = index_list(name, value, links)
        elif key == "parameters" and kind in WRITTEN_AS_TEXT:
            arguments[key] = read_parameters(where, value)
        elif key in kind.units:
            arguments[key] = quantity(name, value, kind.units[key])
    return kind.from_fields(arguments)


def read_objectives(value: Any, price: Any, shape: tuple[int, int], folder: Path) -> Any:
    """The argument ``objective`` of `Game`, from words, tables or objects: one for all links, or a list.

    A ``price`` makes each link that maximises its rate a `PricedRate`.
    """
    one_per_link = isinstance(value, list | tuple | np.ndarray)
    entries = {f"objective[{k}]": each for k, each in enumerate(value)} if one_per_link else {"objective": value}
    objectives = []
    for where, entry in entries.items():
        if isinstance(entry, str):
            entry = entry.strip().lower()
        elif isinstance(entry, Mapping):
            entry = read_part_entry(where, entry, Objective, shape, folder)
        objectives.append(_with_price(where, entry, price))
    if price is not None and "priced_rate" not in map(str, objectives):
        raise InputError("a price applies to the links that maximise their rate, and the game has none.")
    return objectives if one_per_link else objectives[0]


def _with_price(where: str, objective: Any, price: Any) -> Any:
    if price is not None and str(objective) in ("rate", "priced_rate"):
        return PricedRate(price)
    if isinstance(objective, str) and objective == "priced_rate":
        raise InputError(f"{where} is priced_rate, which needs a price, in bit/s for each watt.")
    return objective


def _gains_to_protected_receiver(where: str, value: Any, shape: tuple[int, int], folder: Path) -> Array:
    """(links, subchannels) linear power gains, from one for all, one a link, or all of them; typed in, or in a file."""
    if isinstance(value, Mapping):
        require_keys(where, value, ("file", "variable", "scale", "factor"), required=("file",))
        options = ScaleOptions.parse(value.get("scale"), value.get("factor"))
        gains = _gains_in_file(file_in(folder, where, value["file"]), value.get("variable"), options)
    else:
        gains = checked.power_gains(where, quantity(where, value, "ratio"))
    links, _ = shape
    check.require_shape(where, gains, (), (links,), (links, 1), shape)
    if gains.ndim == 1:
        gains = gains[:, None]
    return np.broadcast_to(gains, shape)


def _gains_in_file(path: Path, name: str | None, options: ScaleOptions) -> Array:
    if is_table(path):
        table = read_plain_table(path, name)
        return to_power_gains(path.name, table.values, options, table.wording)
    variable = pick_variable(path, name, axis_count=None, square=False)
    return to_power_gains(path.name, read_part(path, variable), options, Wording.of(variable.name))
