"""A study's grid: which setting each key changes, and the game at each combination of values."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.files.notation.quantities import Kind, quantity
from qvimodels.files.settings import self_interference
from qvimodels.files.settings.channel_source import (
    SCENARIO_QUANTITIES,
    FixedGains,
    as_count,
    scenario_of,
    scenario_type,
)
from qvimodels.files.settings.game_arguments import OBJECTIVE_KEYS, QUANTITIES, arguments_from_settings, overridden
from qvimodels.files.stored.game_file import normalised_key
from qvimodels.files.stored.part_types import part_type
from qvimodels.files.stored.saved_game import stored_arguments
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import Game
from qvimodels.scenarios.base import Scenario, shared_settings
from qvimodels.studies.grid_parameters import GridParameters
from qvimodels.studies.own_models import checked_model

# A block is the unit of seeding, so these three are part of the study format: changing them changes the draws.
_GAINS_PER_BLOCK = 2**21
_MOST_DRAWS_PER_BLOCK = 2048
# Draws with their own self-interference, as in a cell-free network, have few gains but slow baselines. Small blocks
# let those show progress, resume, and spread over a cluster.
_MOST_DRAWS_WITH_OWN_SHARES = 32
# A model of the user's own may take seconds for a draw, so its blocks are small too. They are cut from the same draws.
_MOST_DRAWS_OF_OWN_MODEL = 32

_MAX_POINTS = 1e5  # the default of QVIMODELS_MAX_GRID_POINTS
_NUMBERED_CONSTRAINT = "constraint_"  # The key "constraint_2" sets the limit of the third constraint.


class GridPoint(NamedTuple):
    """One combination of the grid's values."""

    values: dict[str, Any]  # in SI units, as the table shows them
    source: Scenario | FixedGains
    settings: dict[str, Any]  # the arguments of `solve_batch` that describe the game, but for the `BlockChannels`
    written: dict[str, Any]  # the values as the study gives them
    is_own_model: bool  # whether it lacks the built-in closed form
    code_digest: str | None  # of what its Python code states, if it has any

    @property
    def block_size(self) -> int:
        """The draws in each block but the last."""
        return min(self.draws_per_seed, _MOST_DRAWS_OF_OWN_MODEL) if self.is_own_model else self.draws_per_seed

    @property
    def draws_per_seed(self) -> int:
        gains_per_draw = self.source.links**2 * self.source.subchannels
        most = _MOST_DRAWS_WITH_OWN_SHARES if self.source.has_own_self_interference else _MOST_DRAWS_PER_BLOCK
        return min(max(_GAINS_PER_BLOCK // gains_per_draw, 1), most)

    def caption(self, key: str) -> str:
        """A grid key as a picture names it."""
        is_added = key == self_interference.KEY and self.source.has_own_self_interference
        return f"added {key}" if is_added else key

    def block_count(self, draws: int) -> int:
        return (draws + self.block_size - 1) // self.block_size


class BaseGame:
    """The game that a study describes, before a grid point changes it.

    Parameters
    ----------
    channels : mapping
        The table ``[channels]``.
    settings : dict
        The game's settings as the study writes them. ``"constraints"`` is a list of tables, and of Python code.
    stored : FixedGains or None
        The gains, unless a scenario draws them.
    folder : Path
        What the names of files are relative to.
    """

    def __init__(
        self, *, channels: Mapping[str, Any], settings: dict[str, Any], stored: FixedGains | None, folder: Path
    ) -> None:
        self._channels = channels
        self._settings = settings
        self._stored = stored
        self._folder = folder
        self._scenario_fields = [] if stored else [field.name for field in fields(scenario_type(channels))]
        numbered = [f"{_NUMBERED_CONSTRAINT}{index}" for index in range(len(settings["constraints"]))]
        self._keys = [*self._scenario_fields, *QUANTITIES, "objective", "rate_model", *_constraint_types(), *numbered]
        self._parameters = GridParameters(settings, stored.defaults if stored else {}, other_keys=self._keys)

    def checked_grid(self, grid: Any) -> dict[str, list[Any]]:
        """The table ``[sweep.grid]``, with a list of single values for each key."""
        if isinstance(grid, Mapping):
            grid = self._with_normalised_keys(grid)
        require_keys("sweep.grid", grid, dict.fromkeys([*self._parameters.names, *self._keys]))
        for key, values in grid.items():
            self._parameters.check_key(key)
            is_list = isinstance(values, list | tuple | range) or (isinstance(values, np.ndarray) and values.ndim > 0)
            if not is_list or not len(values):
                raise InputError(f"sweep.grid {key} is {values!r}, but must be a list of values.")
        # Before any list is made, since a range can be vast.
        points = point_count(grid)
        check.require_at_most(f"the grid has {points:,} points", points, "QVIMODELS_MAX_GRID_POINTS", _MAX_POINTS)
        self._warn_of_overridden_keys(list(grid))
        if self._stored and self_interference.KEY in grid:
            _check_grid_of_shares(self._stored)
        return {key: _single_values(key, values) for key, values in grid.items()}

    def _with_normalised_keys(self, grid: Mapping[Any, Any]) -> dict[str, Any]:
        """A parameter is spelled as in its formula. Other keys may be in any letter case."""
        normalised = {}
        for key, values in grid.items():
            is_setting = key not in self._parameters.names and normalised_key(str(key)) in self._keys
            name = normalised_key(key) if is_setting else key
            if name in normalised:
                raise InputError(f"sweep.grid gives the key {name!r} twice.")
            normalised[name] = values
        return normalised

    def _warn_of_overridden_keys(self, keys: list[str]) -> None:
        """A key that another setting overrides would give the same rows for each of its values."""
        overridden_by = {}
        if not self._stored and ("noise" in self._settings or "noise" in keys):
            overridden_by = {key: "noise" for key in keys if key in scenario_type(self._channels).sets_only_the_noise}
        objective_keys = [key for key in keys if key in OBJECTIVE_KEYS]
        for key in objective_keys[:-1]:
            overridden_by[key] = objective_keys[-1]
        for key, stronger in overridden_by.items():
            warnings.warn(f"sweep.grid {key} has no effect, because {stronger} overrides it.", stacklevel=2)

    def points(self, grid: dict[str, list[Any]]) -> list[GridPoint]:
        """Every combination of the values. The last key changes fastest."""
        return [self._point(dict(zip(grid, values, strict=True))) for values in product(*grid.values())]

    def _point(self, written: dict[str, Any]) -> GridPoint:
        channels, settings = self._changed(written)
        source = self._stored or scenario_of(channels, settings)
        game = self._game_with_unit_gains(source, settings)
        return GridPoint(
            values={key: self._in_si_units(key, value, game) for key, value in written.items()},
            source=source,
            settings={
                key: value for key, value in stored_arguments(game).items() if key not in ("gains", "labels", "origin")
            },
            written=written,
            is_own_model=game.has_custom,
            code_digest=checked_model(game),
        )

    def _changed(self, written: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The table ``[channels]`` and the game's settings, with a grid point's values put in."""
        channels = dict(self._channels)
        settings = dict(self._settings)
        for key, value in written.items():
            if key in self._parameters.names:
                settings = overridden(settings, {"parameters": {key: value}})
                continue
            if key in self._scenario_fields and key != "bandwidth":  # A scenario takes its bandwidth from the game.
                channels[key] = value
                if key == "energy_links":
                    settings = _without_objectives(settings)
                continue
            index = self._constraint_index(key)
            if index is None:
                settings = overridden(settings, {key: value})
            else:
                constraints = list(settings["constraints"])
                limit_name, _ = _limit_of(key, constraints[index])
                constraints[index] = {**constraints[index], limit_name: value}
                settings["constraints"] = constraints
        return channels, settings

    def _game_with_unit_gains(self, source: Scenario | FixedGains, settings: dict[str, Any]) -> Game:
        """Building it checks the settings and converts their units, without drawing any channel."""
        defaults = source.defaults if isinstance(source, FixedGains) else shared_settings(source)
        arguments = arguments_from_settings(settings, defaults, (source.links, source.subchannels), self._folder)
        ones = np.ones((source.links, source.links, source.subchannels))
        return Game(check.frozen(ones), **arguments)

    def _in_si_units(self, key: str, value: Any, game: Game) -> Any:
        if key in self._parameters.names:
            return self._parameters.in_table(key, value)
        index = self._constraint_index(key)
        if index is None:
            kind = (QUANTITIES | SCENARIO_QUANTITIES).get(key)
        else:
            _, kind = _limit_of(key, self._settings["constraints"][index])
        if kind is None:  # a count or a word
            return as_count(value)
        return float(quantity(key, value, kind, game.bandwidth))

    def _constraint_index(self, key: str) -> int | None:
        """Which of the study's constraints has its limit set by the grid's ``key``, if any."""
        if key.startswith(_NUMBERED_CONSTRAINT):
            return int(key.removeprefix(_NUMBERED_CONSTRAINT))
        wanted = _constraint_types().get(key)
        if wanted is None:
            return None
        matches = [
            index
            for index, entry in enumerate(self._settings["constraints"])
            if issubclass(_class_of(f"constraints[{index}]", entry), wanted)
        ]
        if len(matches) == 1:
            return matches[0]
        if not matches and key in QUANTITIES:  # The game's setting of that name adds the constraint.
            return None
        raise InputError(
            f"sweep.grid {key} needs exactly one {wanted.kind} among the constraints. Name one of several as "
            "constraint_0, constraint_1, ..."
        )


def point_count(grid: Mapping[str, Any]) -> int:
    return math.prod(len(values) for values in grid.values())


def _check_grid_of_shares(stored: FixedGains) -> None:
    """A grid's self-interference replaces that of a file, which must not go unnoticed."""
    if stored.has_own_self_interference:
        raise InputError(
            "sweep.grid self_interference would replace that of each draw in the file. If that is meant, also write "
            "self_interference = 0 among the study's settings."
        )
    self_interference.warn_if_replaced(stored.defaults.get(self_interference.KEY, 0.0))


def _single_values(key: str, values: Any) -> list[Any]:
    listed: list[Any] = values.tolist() if isinstance(values, np.ndarray) else list(values)
    if not all(np.isscalar(value) for value in listed):
        raise InputError(f"sweep.grid {key} must list single values, since each fills one cell of the table.")
    return listed


def _constraint_types() -> dict[str, Any]:
    """The grid keys, such as ``"cap"``, that set the limit of the study's only constraint of a type; and that type."""
    return {kind.short_name: kind for kind in Constraint.kinds().values() if vars(kind).get("short_name")}


def _class_of(where: str, constraint: Any) -> Any:
    return type(constraint) if isinstance(constraint, Constraint) else part_type(where, constraint)


def _limit_of(key: str, constraint: Any) -> tuple[str, Kind]:
    """The name and the kind of quantity of the field that a grid sets in a constraint: its first with a unit."""
    kind = _class_of(key, constraint)
    if isinstance(constraint, Constraint):
        raise InputError(
            f"sweep.grid {key} names a {kind.__name__} that is Python code, which a grid cannot change. Write it as a "
            "formula in text, or give its class a kind. Then a parameter's name is a grid key."
        )
    units: dict[str, Any] = dict(kind.units)
    if not units:
        raise InputError(
            f"sweep.grid {key} sets a limit with a unit, and a {kind.__name__} has none. Use the name of one of its "
            "parameters as the key."
        )
    return next(iter(units.items()))


def _without_objectives(settings: dict[str, Any]) -> dict[str, Any]:
    """``settings`` without any of the keys that choose the objectives, so that the scenario's own choice holds."""
    remaining = overridden(settings, {"objective": None})
    del remaining["objective"]
    return remaining
