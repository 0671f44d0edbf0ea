"""A study's description, checked, and cut into blocks of draws."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.coordinator.solve import checked_search
from qvimodels.files.disk.access import PathLike, as_path
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.files.settings.channel_source import FixedGains, as_count, source_kind
from qvimodels.files.settings.game_arguments import GAME_KEYS
from qvimodels.files.stored.game_file import read_toml
from qvimodels.files.stored.part_arrays import checked_entry, is_python_code, plain_entry
from qvimodels.files.stored.part_types import WRITTEN_AS_TEXT
from qvimodels.files.stored.saved_game import rate_model_record
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import Game
from qvimodels.game.parts.base import Part
from qvimodels.game.rates.rate_formula import RateFormula
from qvimodels.studies.channels import BlockChannels, SeededPiece
from qvimodels.studies.comparison import Comparison, checked_comparison
from qvimodels.studies.grid import BaseGame, GridPoint, point_count
from qvimodels.studies.metrics import OF_UTILITY, ON_REQUEST
from qvimodels.studies.own_models import has_written_utility
from qvimodels.studies.rows import best_effort_minimums
from qvimodels.studies.store import digest

POINTS_KEY = "grid or settings"  # of the grid points in `Study.identity`; an error names it when they differ
CODE_KEY = "what its Python code states"  # of `GridPoint.code_digest`, in the identity of a point
_SWEEP_KEYS = (
    "draws",
    "seed",
    "grid",
    "metric",
    "tol",
    "nash_gap",
    "effort",
    "baselines",
    "goals",
    "gap",
    "keep_powers",
    "cdf",
)
_DEFAULT_TOL = 1e-9
_MAX_ROWS = 1e9  # the default of QVIMODELS_MAX_STUDY_ROWS
_MAX_BLOCKS = 2e6  # the default of QVIMODELS_MAX_STUDY_BLOCKS; each block is a file
_LARGEST_RECORDED_ARRAY = 64  # entries; of a larger setting, the identity holds a digest


class Block(NamedTuple):
    """Consecutive draws of one grid point, which are solved and stored together."""

    point: int  # its index in `Study.points`
    number: int  # among the blocks of that point
    first: int  # draw, among those of that point
    draws: int


class Study:
    """A checked description. Every grid point is checked here, before any is run.

    Parameters
    ----------
    description : mapping
        The settings of a game file, and the tables ``channels`` and ``sweep``.
    folder : Path
        What the names of files are relative to.
    name : str
        What errors call the description.

    Attributes
    ----------
    stored : FixedGains or None
        The gains, unless a scenario draws them.
    draws : int
        At each grid point.
    limits : dict
        The arguments of `solve_batch` that say when to stop.
    metric : str
        The one that is plotted.
    cdf : bool
        Whether it asks for the distribution of the links' rates.
    grid : dict
        The values of each key, as written.
    points : list of GridPoint
        All their combinations.
    """

    def __init__(self, description: Mapping[str, Any], folder: Path, name: str = "the study") -> None:
        require_keys(name, description, (*GAME_KEYS, "channels", "sweep"), ("channels", "sweep"))
        sweep_table = description["sweep"]
        require_keys("sweep", sweep_table, _SWEEP_KEYS)
        settings = {key: value for key, value in description.items() if key in GAME_KEYS}
        self._name = name
        self._channels = description["channels"]
        self.stored = _stored_gains(self._channels, settings, folder)
        if self.stored:
            settings = self.stored.with_variables(settings)

        self.seed = _checked_seed(sweep_table, self._channels)
        self.limits = _checked_limits(sweep_table)
        self.cdf = check.switch("cdf", sweep_table.get("cdf", False))
        self.draws = _checked_draws(sweep_table, self.stored)
        self._settings = settings | {"constraints": _constraint_tables(settings, self.stored)}

        base = BaseGame(channels=self._channels, settings=self._settings, stored=self.stored, folder=folder)
        self.grid = base.checked_grid(sweep_table.get("grid", {}))
        self._require_few_enough_rows()
        self.points = base.points(self.grid)
        if self.has_own_model and "tol" not in sweep_table:
            self.limits["tol"] = None  # It is that of the route, since CVXPY cannot certify the usual one.
        self.comparison, self.metric = checked_comparison(sweep_table, [point.settings for point in self.points])
        self._require_few_enough_blocks()
        self._require_metric_applies()

    def blocks(self) -> list[Block]:
        """In the order of the rows of ``results.csv``."""
        return [
            Block(point=index, number=number, first=first, draws=min(point.block_size, self.draws - first))
            for index, point in enumerate(self.points)
            for number, first in enumerate(range(0, self.draws, point.block_size))
        ]

    def channels(self, block: Block) -> Callable[[], BlockChannels]:
        """A function that can be sent to a worker, and gives the block's channels there."""
        source = self.points[block.point].source
        if isinstance(source, FixedGains):  # Read here, so that workers need no shared disk.
            shares = None if source.own_shares is None else source.own_shares[block.first : block.first + block.draws]
            return partial(BlockChannels, source.read(block.first, block.draws), shares)
        point = self.points[block.point]
        if point.block_size < point.draws_per_seed:
            return partial(BlockChannels.cut_from, source, self._seeded_pieces(block, point.draws_per_seed))
        seed = (self.seed, block.number)  # All points see the same fading.
        return partial(BlockChannels.drawn, source, block.draws, seed)

    def _seeded_pieces(self, block: Block, draws_per_seed: int) -> list[SeededPiece]:
        """Where the draws of a small block lie among those of a study with built-in models."""
        end = block.first + block.draws
        pieces = []
        for start in range(block.first - block.first % draws_per_seed, end, draws_per_seed):
            taken = slice(max(block.first - start, 0), end - start)
            seed = (self.seed, start // draws_per_seed)
            pieces.append(SeededPiece(seed, draws=min(draws_per_seed, self.draws - start), taken=taken))
        return pieces

    @property
    def has_own_model(self) -> bool:
        """Whether some grid point lacks the built-in closed form."""
        return any(point.is_own_model for point in self.points)

    @cached_property
    def measures_utility(self) -> bool:
        """Whether the rows hold the links' utilities. A study of built-in objectives must ask for them."""
        is_requested = any(metric in OF_UTILITY for metric in self.comparison.metrics)
        return is_requested or any(has_written_utility(point.settings) for point in self.points)

    @property
    def has_self_interference(self) -> bool:
        return any(
            each.source.has_own_self_interference or "self_interference" in each.settings for each in self.points
        )

    @property
    def needs_newest_format(self) -> bool:
        if self.has_self_interference or self.has_own_model or any(point.code_digest for point in self.points):
            return True
        return any(metric in ON_REQUEST for metric in self.comparison.metrics)

    def game(self, row: int) -> Game:
        """That of one row of the results, from 0."""
        rows = self.draws * len(self.points)
        if check.count("row", row, least=0) >= rows:
            raise InputError(f"row is {row}, but the study's rows are numbered 0 to {rows - 1}.")
        index, draw = divmod(row, self.draws)
        point = self.points[index]
        number, offset = divmod(draw, point.block_size)
        block_up_to_row = Block(point=index, number=number, first=draw - offset, draws=offset + 1)
        draw_channels = self.channels(block_up_to_row)
        origin = {"study": self._name, "row": row, "draw": draw, "study_seed": self.seed, **point.values}
        stored_labels = self.stored.defaults.get("labels") if self.stored else None
        labels = self._settings.get("labels", stored_labels)
        return draw_channels().game(offset, point.settings | {"labels": labels, "origin": origin})

    def identity(self, draws: int | None = None) -> dict[str, Any]:
        """All that the rows depend on, in a form that respelling the file leaves alone.

        Gains that are typed in enter with their first ``draws``, by default the study's.
        """
        identity = {"seed": self.seed, "draws": self.draws, **self.limits}
        if self.comparison != Comparison():
            identity |= self.comparison._asdict()
        identity["channels"] = self._channels_identity(draws or self.draws)
        identity[POINTS_KEY] = [self._point_identity(point) for point in self.points]
        return identity

    def _channels_identity(self, draws: int) -> dict[str, Any] | None:
        if self.stored is None:
            return None
        how_read = {key: value for key, value in self._channels.items() if key not in ("file", "gains")}
        content = self.stored.path or self.stored.read(0, draws)
        identity = how_read | {"sha256": digest(content)}
        if self.stored.own_shares is not None:
            identity["self_interference"] = digest(self.stored.own_shares)
        return identity

    def _point_identity(self, point: GridPoint) -> dict[str, Any]:
        scenario = None if self.stored else {"name": type(point.source).__name__, **vars(point.source)}
        settings = {name: _abridged(value) for name, value in point.settings.items()}
        if point.code_digest:
            settings[CODE_KEY] = point.code_digest
        return {"values": point.values, "scenario": scenario, **settings}

    def _require_few_enough_rows(self) -> None:
        rows = self.draws * point_count(self.grid)
        what = f"the study has {rows:,} rows, its draws times its grid points"
        check.require_at_most(what, rows, "QVIMODELS_MAX_STUDY_ROWS", _MAX_ROWS)

    def _require_few_enough_blocks(self) -> None:
        blocks = sum(point.block_count(self.draws) for point in self.points)
        what = f"the study needs {blocks:,} blocks of draws"
        check.require_at_most(what, blocks, "QVIMODELS_MAX_STUDY_BLOCKS", _MAX_BLOCKS)

    def _require_metric_applies(self) -> None:
        if self.metric == "outage_probability" and not best_effort_minimums(self.points[0].settings):
            raise InputError("the metric outage_probability needs a minimum rate with best_effort = true.")


def open_study(study: PathLike | Mapping[str, Any]) -> Study:
    if isinstance(study, Mapping):
        return Study(study, folder=Path())
    path = as_path(study)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the TOML file that describes the study.")
    return Study(read_toml(path), folder=path.parent, name=path.name)


def study_game(study: PathLike | Mapping[str, Any], row: int) -> Game:
    """The game of one row of a study's ``results.csv``, counted from 0 without the heading. Nothing is solved."""
    return open_study(study).game(row)


def _stored_gains(channels: Any, settings: dict[str, Any], folder: Path) -> FixedGains | None:
    if source_kind(channels) == "scenario":
        return None
    return FixedGains(channels, settings, folder, many=True)


def _checked_seed(sweep_table: Mapping[str, Any], channels: Mapping[str, Any]) -> int:
    if "seed" in channels and "seed" in sweep_table:
        raise InputError("the seed is given in both channels and sweep. Give it once.")
    seed = sweep_table.get("seed", channels.get("seed", 0))
    return check.count("seed", as_count(seed), least=0)


def _checked_limits(sweep_table: Mapping[str, Any]) -> dict[str, Any]:
    """``nash_gap`` and ``effort`` are left out at their defaults, as they are in the identities of stored studies."""
    nash_gap, effort = checked_search(sweep_table.get("nash_gap"), sweep_table.get("effort", 1.0))
    limits = {"tol": check.scalar("tol", sweep_table.get("tol", _DEFAULT_TOL))}
    if nash_gap:
        limits["nash_gap"] = nash_gap
    if effort != 1:
        limits["effort"] = effort
    return limits


def _checked_draws(sweep_table: Mapping[str, Any], stored: FixedGains | None) -> int:
    """By default, all that are stored."""
    if "draws" in sweep_table:
        given = sweep_table["draws"]
    elif stored:
        given = stored.draws
    else:
        raise InputError("sweep needs the key 'draws'.")
    draws = check.count("draws", as_count(given))
    if stored and draws > stored.draws:
        raise InputError(f"draws is {draws}, but the channels hold only {stored.draws}.")
    return draws


def _constraint_tables(settings: dict[str, Any], stored: FixedGains | None) -> list[Any]:
    """The study's constraints, or else those saved with its gains, as tables whose limit a grid can set.

    Python code stays as it is.
    """
    saved = stored.defaults.get("constraints", []) if stored else []
    given = settings.get("constraints", saved)
    listed = given if isinstance(given, list | tuple) else [given]
    return [
        checked_entry(each) if isinstance(each, Constraint) and not is_python_code(each) else each for each in listed
    ]


def _abridged(value: Any) -> Any:
    """A setting for the identity: one number where all entries are equal, and a digest of a large array."""
    if isinstance(value, tuple):
        return [_abridged(each) for each in value]
    if isinstance(value, RateFormula):
        return _abridged_formula(rate_model_record(value))
    if isinstance(value, Part):
        if is_python_code(value):
            return {"type": type(value).__name__}
        if type(value) in WRITTEN_AS_TEXT:
            return _abridged_formula(plain_entry(value))
        return {key: _abridged(each) for key, each in plain_entry(value).items()}
    if not isinstance(value, np.ndarray):
        return value
    if (value == value.flat[0]).all():
        return value.flat[0]
    return value if value.size <= _LARGEST_RECORDED_ARRAY else digest(value)


def _abridged_formula(entry: dict[str, Any]) -> dict[str, Any]:
    """Without the spaces of its text, which change nothing."""
    abridged = {key: "".join(value.split()) if isinstance(value, str) else value for key, value in entry.items()}
    abridged["parameters"] = {name: _abridged(value) for name, value in entry.get("parameters", {}).items()}
    return abridged
