"""The setting ``parameters``, which gives a value to a name wherever the game has it.

A name belongs to each formula in which it occurs, and to each savable class of the user's whose constructor takes it.
Those are its *owners*. An owner is given as an object, as a table, or for a rate model as text.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.stored.part_arrays import checked_entry, is_python_code
from qvimodels.files.stored.part_types import WRITTEN_AS_TEXT, part_type
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.formula_text.formula import LINK_NAMES
from qvimodels.game.formula_text.parameters import possible_parameters
from qvimodels.game.objectives.base import Objective
from qvimodels.game.parts.base import IMMUTABLE, Part
from qvimodels.game.rates.rate_formula import RateFormula

_FAMILIES: dict[str, type[Part]] = {"objective": Objective, "constraints": Constraint}
OWNER_KEYS = (*_FAMILIES, "rate_model")  # the settings that hold owners


def parameter_values(owners: Mapping[str, Any], *, formulas_only: bool = False) -> dict[str, list[Any]]:
    """Each name that could be set, with the values that its owners give it. ``owners`` has the `OWNER_KEYS`."""
    found: dict[str, list[Any]] = {}
    for key in OWNER_KEYS:
        for entry in _listed(owners.get(key)):
            owner = _ParameterOwner(key, entry)
            if formulas_only and not owner.is_formula:
                continue
            for name in owner.names:
                found.setdefault(name, [])
                if name in owner.values:
                    found[name].append(owner.values[name])
    return found


def with_parameters(owners: Mapping[str, Any], given: Any) -> dict[str, Any]:
    """``owners`` with the ``given`` values. One that changes becomes a table."""
    require_table("parameters", given)
    if not given:
        return dict(owners)
    known = parameter_values(owners)
    for name in given:
        if not known:
            raise InputError(f"the parameter {name} is given, but the game has no formula that names a parameter.")
        if name not in known:
            raise unknown("parameter", name, known)
    changed = {}
    for key, value in owners.items():
        entries = [_ParameterOwner(key, entry).changed(given) for entry in _listed(value)]
        changed[key] = entries if _is_list(value) else entries[0]
    return changed


def read_parameters(where: str, given: Any) -> dict[str, Any]:
    """A formula's parameters, of which the numbers may be typed as text."""
    require_table(f"{where} parameters", given)
    return {name: quantity(f"the parameter {name}", value, "number") for name, value in given.items()}


def read_rate_model(value: Any) -> Any:
    """The argument ``rate_model`` of `Game`."""
    if not isinstance(value, Mapping):
        return value
    require_keys("rate_model", value, ("formula", "parameters"), required=("formula",))
    return RateFormula(value["formula"], read_parameters("rate_model", value.get("parameters", {})))


def require_table(where: str, given: Any) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"{where} is {given!r}, but must be a table of names and numbers, such as {{ cost = 2 }}.")


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _listed(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


class _ParameterOwner:
    """One objective, constraint or rate model, as the setting ``key`` gives it.

    Attributes
    ----------
    names : list of str
        Those that it takes. There are none for a built-in class or for Python code.
    values : mapping
        Of those that it gives a value itself.
    """

    def __init__(self, key: str, entry: Any) -> None:
        self._entry = entry
        self._table = _rate_model_table(entry) if key == "rate_model" else _part_table(entry)
        self.is_formula = key == "rate_model"
        self.names: list[str] = []
        self.values: Mapping[str, Any] = {}
        if not self._table:
            return
        if key in _FAMILIES:
            kind = type(entry) if isinstance(entry, Part) else part_type(key, entry, _FAMILIES[key])
            self.is_formula = kind in WRITTEN_AS_TEXT
            if not self.is_formula and kind not in IMMUTABLE:
                self.names = list(kind.fields())
                self.values = self._table
        if self.is_formula:
            self.values = self._table.get("parameters", {})
            require_table(f"{key} parameters", self.values)
            texts = [text for field in ("formula", "per") if isinstance(text := self._table.get(field), str)]
            # A rate model that is a function takes the parameters that it was given.
            self.names = possible_parameters(" + ".join(texts), LINK_NAMES) if texts else list(self.values)

    def changed(self, given: Mapping[str, Any]) -> Any:
        taken = {name: value for name, value in given.items() if name in self.names}
        if not taken:
            return self._entry
        if self.is_formula:
            return {**self._table, "parameters": {**self.values, **taken}}
        table = checked_entry(self._entry) if isinstance(self._entry, Part) else self._table
        return {**table, **taken}


def _part_table(entry: Any) -> Mapping[str, Any]:
    if isinstance(entry, Part) and not is_python_code(entry):
        return entry.entry() or {}
    return entry if isinstance(entry, Mapping) else {}


def _rate_model_table(entry: Any) -> Mapping[str, Any]:
    if isinstance(entry, RateFormula):
        return {"formula": entry.formula, "parameters": entry.parameters}
    if isinstance(entry, str):
        return {"formula": entry}
    return entry if isinstance(entry, Mapping) else {}
