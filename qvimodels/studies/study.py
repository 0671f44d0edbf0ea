"""A study's description, checked and spread into grid points."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qvimodels.closed_form.data import require_closed_form
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.coordinator.solve import checked_search
from qvimodels.files.disk.access import PathLike, as_path
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.files.notation.quantities import Kind, quantity
from qvimodels.files.settings.channel_source import (
    SCENARIO_QUANTITIES,
    FixedGains,
    as_count,
    scenario_of,
    scenario_type,
    source_kind,
)
from qvimodels.files.settings.game_arguments import GAME_KEYS, QUANTITIES, arguments_from_settings, overridden
from qvimodels.files.stored.game_file import read_toml
from qvimodels.files.stored.part_arrays import checked_entry, plain_entry
from qvimodels.files.stored.part_types import part_type
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import Game
from qvimodels.game.parts.base import Part
from qvimodels.scenarios.models import Scenario
from qvimodels.studies.baselines import Comparison, checked_comparison
from qvimodels.studies.rows import METRICS, best_effort_minimums
from qvimodels.studies.store import digest

# A block is the unit of seeding, so these are part of the study format: changing them changes the draws.
_GAINS_PER_BLOCK, _MOST_DRAWS_PER_BLOCK = 2**21, 2048
_ROWS_VARIABLE, _POINTS_VARIABLE = "QVIMODELS_MAX_STUDY_ROWS", "QVIMODELS_MAX_GRID_POINTS"


class GridPoint(NamedTuple):
    values: dict[str, Any]  # in SI units, as the table shows them
    source: Scenario | FixedGains
    settings: dict[str, Any]  # of `solve_batch`
    written: dict[str, Any]  # the values as the study gives them

    @property
    def block_size(self) -> int:
        gains = self.source.links**2 * self.source.subchannels
        return min(max(_GAINS_PER_BLOCK // gains, 1), _MOST_DRAWS_PER_BLOCK)


class Block(NamedTuple):
    point: int
    number: int  # within its grid point
    first: int
    draws: int


class Study:
    """Every grid point is checked here, before any is run."""

    def __init__(self, description: Mapping[str, Any], folder: Path, name: str = "the study") -> None:
        require_keys(name, description, (*GAME_KEYS, "channels", "sweep"), ("channels", "sweep"))
        self._name = name
        self._folder, self._channels, plan = folder, description["channels"], description["sweep"]
        require_keys(
            "sweep",
            plan,
            ("draws", "seed", "grid", "metric", "tol", "nash_gap", "effort", "baselines", "gap", "keep_powers"),
        )
        self._settings = {key: value for key, value in description.items() if key in GAME_KEYS}
        self.stored = None
        if source_kind(self._channels) != "scenario":
            self.stored = FixedGains(self._channels, self._settings, folder, many=True)
        self._settings = self.stored.with_variables(self._settings) if self.stored else self._settings
        if "seed" in self._channels and "seed" in plan:
            raise InputError("the seed is given in both channels and sweep. Give it once.")
        self.seed = check.count("seed", as_count(plan.get("seed", self._channels.get("seed", 0))), 0)
        nash_gap, effort = checked_search(plan.get("nash_gap"), plan.get("effort", 1.0))
        self.limits: dict[str, Any] = {"tol": check.scalar("tol", plan.get("tol", 1e-9))}
        self.limits |= ({"nash_gap": nash_gap} if nash_gap else {}) | ({"effort": effort} if effort != 1 else {})
        self.metric = plan.get("metric", "sum_rate")
        if not isinstance(self.metric, str) or self.metric not in METRICS:
            raise unknown("metric", self.metric, METRICS)
        if self.stored is None and "draws" not in plan:
            raise InputError("sweep needs the key 'draws'.")
        self.draws = check.count("draws", as_count(plan.get("draws", self.stored and self.stored.draws)))
        if self.stored and self.draws > self.stored.draws:
            raise InputError(f"draws is {self.draws}, but the channels hold only {self.stored.draws}.")
        self._own = [] if self.stored else [each.name for each in fields(scenario_type(self._channels))]
        inherited = self.stored.defaults.get("constraints", []) if self.stored else []
        entries = self._settings.get("constraints", inherited)
        self._settings["constraints"] = [
            checked_entry(each) if isinstance(each, Constraint) else each
            for each in (entries if isinstance(entries, list | tuple) else [entries])
        ]
        self.grid = self._checked_grid(plan.get("grid", {}))
        rows = self.draws * math.prod(map(len, self.grid.values()))
        check.require_at_most(
            f"the study has {rows:,} rows, its draws times its grid points", rows, _ROWS_VARIABLE, 1e9
        )
        self.points = [
            self._point(dict(zip(self.grid, values, strict=True))) for values in product(*self.grid.values())
        ]
        self.comparison = checked_comparison(plan, [point.settings for point in self.points], self.metric)
        blocks = sum(-(-self.draws // point.block_size) for point in self.points)
        check.require_at_most(f"the study needs {blocks:,} blocks of draws", blocks, "QVIMODELS_MAX_STUDY_BLOCKS", 2e6)
        if self.metric == "outage_probability" and not best_effort_minimums(self.points[0].settings):
            raise InputError("the metric outage_probability needs a minimum rate with best_effort = true.")

    def blocks(self) -> list[Block]:
        return [
            Block(place, number, first, min(point.block_size, self.draws - first))
            for place, point in enumerate(self.points)
            for number, first in enumerate(range(0, self.draws, point.block_size))
        ]

    def gains(self, block: Block) -> Callable[[], Array]:
        source = self.points[block.point].source
        if isinstance(source, FixedGains):  # Read here, so that workers need no shared disk.
            return partial(np.asarray, source.read(block.first, block.draws))
        return partial(source.gains, block.draws, (self.seed, block.number))  # All points see the same fading.

    def game(self, row: int) -> Game:
        """That of one row of the results, from 0."""
        if check.count("row", row, 0) >= self.draws * len(self.points):
            raise InputError(
                f"row is {row}, but the study's rows are numbered 0 to {self.draws * len(self.points) - 1}."
            )
        place, draw = divmod(row, self.draws)
        point = self.points[place]
        number, offset = divmod(draw, point.block_size)
        gains = self.gains(Block(place, number, draw - offset, offset + 1))()[-1].copy()
        origin = {"study": self._name, "row": row, "draw": draw, "study_seed": self.seed, **point.values}
        labels = self._settings.get("labels", self.stored and self.stored.defaults.get("labels"))
        return Game(gains, **point.settings, labels=labels, origin=origin)

    def identity(self, draws: int | None = None) -> dict[str, Any]:
        """All that the rows depend on, in a form that respelling the file leaves alone; or the first ``draws``."""
        channels: Any = None
        if self.stored:
            content = self.stored.path or self.stored.read(0, draws or self.draws)
            channels = {key: value for key, value in self._channels.items() if key not in ("file", "gains")}
            channels["sha256"] = digest(content)
        points = [
            {
                "values": point.values,
                "scenario": None if self.stored else {"name": type(point.source).__name__, **vars(point.source)},
                **{name: _brief(value) for name, value in point.settings.items()},
            }
            for point in self.points
        ]
        more = {} if self.comparison == Comparison() else self.comparison._asdict()
        return {
            "seed": self.seed,
            "draws": self.draws,
            **self.limits,
            **more,
            "channels": channels,
            "grid or settings": points,
        }

    def _checked_grid(self, grid: Any) -> dict[str, list[Any]]:
        numbered = [f"constraint_{place}" for place in range(len(self._settings["constraints"]))]
        require_keys("sweep.grid", grid, dict.fromkeys([*self._own, *QUANTITIES, "objective", *_limits(), *numbered]))
        checked = {}
        for key, values in grid.items():
            if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
                raise InputError(f"sweep.grid {key} is {values!r}, but must be a list of values.")
        points = math.prod(map(len, grid.values()))
        check.require_at_most(f"the grid has {points:,} points", points, _POINTS_VARIABLE, 1e5)
        for key, values in grid.items():
            checked[key] = values.tolist() if isinstance(values, np.ndarray) else list(values)
            if not all(np.isscalar(value) for value in checked[key]):
                raise InputError(f"sweep.grid {key} must list single values, since each fills one cell of the table.")
        return checked

    def _point(self, values: dict[str, Any]) -> GridPoint:
        channels, settings, shown = dict(self._channels), dict(self._settings), {}
        kinds: dict[str, Kind] = QUANTITIES | SCENARIO_QUANTITIES
        for key, value in values.items():
            if key in self._own and key != "bandwidth":
                channels[key] = value
                if key == "energy_links":
                    settings = overridden(settings, {"objective": None})
                    del settings["objective"]
            elif (place := self._constraint_of(key)) is not None:
                entry = settings["constraints"][place]
                amount, kinds[key] = next(iter(part_type(key, entry).units.items()))
                settings["constraints"] = [*settings["constraints"]]
                settings["constraints"][place] = {**entry, amount: value}
            else:
                settings = overridden(settings, {key: value})
        source = self.stored or scenario_of(channels, settings)
        defaults = source.defaults if isinstance(source, FixedGains) else source.settings()
        arguments = arguments_from_settings(settings, defaults, (source.links, source.subchannels), self._folder)
        ones = check.frozen(np.ones((source.links, source.links, source.subchannels)))
        game = Game(ones, **arguments)
        require_closed_form(game, "a sweep", "Use solve on each draw.")
        for key, value in values.items():
            shown[key] = float(quantity(key, value, kinds[key], game.bandwidth)) if key in kinds else as_count(value)
        return GridPoint(
            shown,
            source,
            {key: value for key, value in game.arguments().items() if key not in ("gains", "labels", "origin")},
            values,
        )

    def _constraint_of(self, key: str) -> int | None:
        if key.startswith("constraint_"):
            return int(key.removeprefix("constraint_"))
        if (wanted := _limits().get(key)) is None:
            return None
        types = [part_type(f"constraints[{place}]", each) for place, each in enumerate(self._settings["constraints"])]
        places = [place for place, each in enumerate(types) if issubclass(each, wanted)]
        if len(places) == 1:
            return places[0]
        if key not in QUANTITIES or places:
            raise InputError(
                f"sweep.grid {key} needs exactly one {wanted.kind} among the constraints. Name one of several as "
                "constraint_0, constraint_1, ..."
            )
        return None


def open_study(study: PathLike | Mapping[str, Any]) -> Study:
    if isinstance(study, Mapping):
        return Study(study, Path())
    path = as_path(study)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the TOML file that describes the study.")
    return Study(read_toml(path), path.parent, path.name)


def study_game(study: PathLike | Mapping[str, Any], row: int) -> Game:
    """The game of one row of a study's ``results.csv``, counted from 0 without the heading. Nothing is solved."""
    return open_study(study).game(row)


def _limits() -> dict[str, Any]:
    """The grid keys that set the limit of the study's only constraint of a type."""
    return {each.short_name: each for each in Constraint.kinds().values() if vars(each).get("short_name")}


def _brief(value: Any) -> Any:
    """A setting for the record: one number where all entries are equal, and a digest of a large array."""
    if isinstance(value, tuple):
        return [_brief(each) for each in value]
    if isinstance(value, Part):
        return {key: _brief(each) for key, each in plain_entry(value).items()}
    if not isinstance(value, np.ndarray):
        return value
    return value.flat[0] if (value == value.flat[0]).all() else value if value.size <= 64 else digest(value)
