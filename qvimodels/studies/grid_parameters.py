"""The keys of a grid that name a parameter of a formula, or an argument of a user's class."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.files.notation.quantities import quantity
from qvimodels.files.settings.game_arguments import parameter_owners
from qvimodels.files.settings.parameters import parameter_values, require_table
from qvimodels.studies.metrics import METRICS

# What the tables of a study call their other columns, and its plot its curves.
_COLUMNS = (
    *METRICS,
    *("draw", "status", "solved", "residual", "iterations", "verified", "message", "nash_gap"),
    *("draws", "approximate", "seed", "format_version", "versions"),
    *("allocation", "percentile", "rate", "unsolved", "unproved"),
)


class GridParameters:
    """Those of a study with these ``settings``, whose channels come with the ``defaults``.

    Attributes
    ----------
    names : list of str
        Those that none of the grid's ``other_keys`` has taken.
    """

    def __init__(self, settings: Mapping[str, Any], defaults: Mapping[str, Any], other_keys: Collection[str]) -> None:
        owners = parameter_owners(settings, defaults)
        self._values = parameter_values(owners)
        self._of_formulas = parameter_values(owners, formulas_only=True).keys()
        self._other_keys = other_keys
        for_all_owners = settings.get("parameters", {})
        require_table("parameters", for_all_owners)
        self._values |= {name: [value] for name, value in for_all_owners.items() if name in self._values}
        self.names = [name for name in self._values if name not in other_keys]

    def check_key(self, key: str) -> None:
        """Refuse a key of the grid that has two meanings, or whose single values would erase a difference."""
        if key in self._other_keys:
            if key in self._of_formulas:
                raise InputError(
                    f"sweep.grid {key} could be the parameter of a formula, or the study's own setting of that name. "
                    "Rename the parameter."
                )
            return
        if key in _COLUMNS:
            raise InputError(f"sweep.grid {key} is also a column of the study's tables. Rename the parameter.")
        values = self._values[key]
        if any(isinstance(value, list | tuple) or np.ndim(value) for value in values):
            raise InputError(
                f"sweep.grid {key} would replace an array by one number. To scale the array, multiply it by another "
                "parameter, and sweep that."
            )
        if any(value != values[0] for value in values):
            raise InputError(
                f"sweep.grid {key} would give one value to parameters that differ, such as {values[0]} and "
                f"{next(value for value in values if value != values[0])}. Give them different names."
            )

    def in_table(self, key: str, value: Any) -> Any:
        """A value as the study's tables show it. That of a class may be a word or a switch."""
        return float(quantity(key, value, "number")) if key in self._of_formulas else value
