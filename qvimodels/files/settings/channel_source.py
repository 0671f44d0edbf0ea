"""Where a game's gains come from: a file, a scenario, or numbers typed in."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.tables import printable
from qvimodels.common.validation import Array
from qvimodels.files.channels.channel_file import ChannelFile
from qvimodels.files.channels.conversion import ScaleOptions, to_power_gains
from qvimodels.files.channels.plausibility import warn_if_misread
from qvimodels.files.formats.detection import list_variables
from qvimodels.files.notation.key_checks import file_in, require_keys
from qvimodels.files.notation.quantities import Kind, quantity
from qvimodels.files.settings import self_interference
from qvimodels.files.settings.file_references import read_reference, referenced_variables, references
from qvimodels.files.settings.game_arguments import GAME_KEYS
from qvimodels.files.stored.saved_game import saved_arguments
from qvimodels.game.game import ARGUMENTS, Game
from qvimodels.scenarios.base import Scenario
from qvimodels.scenarios.table import SCENARIOS

FILE_KEYS = ("variable", "axes", "select", "scale", "factor", "transmit_power")  # how to read a file of channels
SCENARIO_QUANTITIES: dict[str, Kind] = {  # The other fields of a scenario are counts.
    "side": "length",
    "reach": "length",
    "height": "length",
    "pilot_power": "power",
    "carrier": "frequency",
    "bandwidth": "frequency",
    "delay_spread": "time",
    "snr_db": "decibels",
    "sir_db": "decibels",
    "shadowing_db": "decibels",
    "noise_figure_db": "decibels",
    "path_loss_exponent": "number",
}
_SOURCE_KEYS = ("file", "scenario", "gains")


class FixedGains:
    """Gains that lie in a file or are typed in, rather than drawn from a scenario.

    Parameters
    ----------
    table : mapping
        The table ``channels`` of a game file, with the key ``file`` or ``gains``.
    settings : mapping
        The game's other settings, which may name variables of the same file.
    folder : Path
        What the name of the file is relative to.
    many : bool
        Whether there may be several draws, as in a study.

    Attributes
    ----------
    draws, links, subchannels : int
        The sizes of the gains.
    defaults : dict
        The arguments of `Game` that came with the gains.
    saved : bool
        Whether `save_game` wrote the file, so that nothing about it had to be interpreted.
    own_shares : (draws, links, subchannels), or None
        The self-interference, where ``many`` draws each have their own.
    """

    def __init__(self, table: Mapping[str, Any], settings: Mapping[str, Any], folder: Path, *, many: bool) -> None:
        self.defaults: dict[str, Any] = {}
        self.saved = False
        self.own_shares: Array | None = None
        self._file: ChannelFile | None = None
        self._taken: list[str] = []  # which settings were read from which variables, in words
        self._used_otherwise = referenced_variables(settings)
        if "file" in table:
            _require_channel_keys(table, ("file", *FILE_KEYS))
            options = {key: table.get(key) for key in FILE_KEYS}
            self._open(file_in(folder, "channels", table["file"]), options, many=many)
        else:
            _require_channel_keys(table, ("gains", "scale"))
            self._typed_gains = _typed_gains(table, many=many)
            self.draws, self.links, _, self.subchannels = self._typed_gains.shape
        self._take_self_interference(settings, many=many)

    def _take_self_interference(self, settings: Mapping[str, Any], *, many: bool) -> None:
        """Read the variable that the settings name, or else that which a user's archive holds beside its gains."""
        key = self_interference.KEY
        reference = references(settings).get(key)
        if key in settings and reference is None:
            self_interference.warn_if_replaced(self.defaults.pop(key, 0.0))
            return
        if reference is None and key in self.defaults and not self.saved:
            reference = {"variable": key}
        if reference is None:
            if self._file and not self.saved:
                self_interference.warn_if_unused(self._file)
            return

        shares, description = self_interference.read_self_interference(reference, self._file)
        self._taken.append(description)
        self.defaults.pop(key, None)
        if shares.ndim == 2:
            self.defaults[key] = shares
        elif many:
            self.own_shares = shares
        else:
            self.defaults[key] = shares[0]

    @property
    def has_own_self_interference(self) -> bool:
        """Whether each draw has its own."""
        return self.own_shares is not None

    def _open(self, path: Path, options: dict[str, Any], *, many: bool) -> None:
        if path.suffix.lower() == ".npz":
            self._take_game_from_archive(path, options)
        transmit_power = options.pop("transmit_power")
        file = ChannelFile(path, **options, many=many, used_otherwise=self._used_otherwise)
        self._file = file
        if transmit_power is not None:
            resolved = self.with_variables({"transmit_power": transmit_power})
            file.set_transmit_power(resolved["transmit_power"])
            is_array = isinstance(transmit_power, np.ndarray)
            options["transmit_power"] = transmit_power.tolist() if is_array else transmit_power

        self.draws = file.draws
        self.links = file.links
        self.subchannels = file.subchannels
        if not self.saved:
            given = {key: value for key, value in options.items() if value is not None}
            self.defaults["origin"] = {"file": path.name} | given
        if file.labels:
            self.defaults["labels"] = file.labels

    def _take_game_from_archive(self, path: Path, options: dict[str, Any]) -> None:
        """An archive may hold other arguments of `Game` beside ``gains``. If so, point ``options`` at the gains."""
        stored = {each.name: each for each in list_variables(path)}
        if "gains" not in stored:
            if "record" in stored and "format_version" in stored:
                raise InputError(
                    f"{path.name} is a result without its game, which had Custom constraints or other Python code "
                    "that cannot be saved. Use load_result."
                )
            return
        holds_a_game = any(key in stored for key in ("format_version", *ARGUMENTS) if key != "gains")
        if holds_a_game and options["variable"] in (None, "gains"):
            self.defaults = saved_arguments(path, stored)
            self.saved = "format_version" in stored
            options["variable"] = "gains"
            if len(stored["gains"].shape) == 3 and not options["axes"]:
                options["axes"] = "rx,tx,subchannel"

    @property
    def path(self) -> Path | None:
        return None if self._file is None else self._file.path

    def read(self, first: int = 0, count: int = 1) -> Array:
        """Linear power gains from the draw ``first`` on, as (count, receivers, transmitters, subchannels)."""
        if self._file is None:
            return self._typed_gains[first : first + count]
        return self._file.read(first, count)

    def with_variables(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """``settings``, with those that name a variable of the file read from it."""
        resolved = dict(settings)
        for key, reference in references(settings).items():
            if key == self_interference.KEY:  # It is among the defaults already, or in `own_shares`.
                del resolved[key]
                continue
            setting = read_reference(key, reference, self._file)
            resolved[key] = setting.value
            self._taken.append(setting.description)
        return resolved

    def report(self, game: Game, *, quiet: bool) -> None:
        """Say how the file was read, and warn if ``game``, its first draw, looks misread."""
        if self._file is None or self.saved:
            return
        if not quiet:
            taken = f" Took {', '.join(self._taken)}." if self._taken else ""
            print(printable(self._file.describe() + taken), file=sys.stderr)
        warn_if_misread(game, self._file.conversion)


def _typed_gains(table: Mapping[str, Any], *, many: bool) -> Array:
    """The table's ``gains``, as (draws, receivers, transmitters, subchannels)."""
    values = check.numeric("gains", quantity("gains", table["gains"], "ratio"), "iufc")
    if values.ndim == 2:
        values = values[:, :, None]
    with_draws = values[None] if values.ndim == 3 else values
    gains = to_power_gains("gains", with_draws, ScaleOptions.parse(table.get("scale")))
    if gains.ndim == 4 and gains.size:
        draws, receivers, transmitters, _ = gains.shape
        if receivers == transmitters and (many or draws == 1):
            return gains
    or_many = ", or (draws, K, K, N)" if many else ""
    raise InputError(f"gains has shape {values.shape}, but must be (K, K) or (K, K, N){or_many}.")


def _require_channel_keys(table: Any, allowed: Sequence[str]) -> None:
    """A setting of the game is easily written below ``[channels]``, and then belongs to that table."""
    misplaced = [key for key in GAME_KEYS if isinstance(table, Mapping) and key in table and key not in allowed]
    if misplaced:
        raise InputError(f"{misplaced[0]} is a setting of the game, not a key in channels. Move it above [channels].")
    require_keys("channels", table, allowed)


def source_kind(table: Any) -> str:
    """Which of the keys ``file``, ``scenario`` and ``gains`` the table ``channels`` has."""
    kinds = [key for key in _SOURCE_KEYS if isinstance(table, Mapping) and key in table]
    if len(kinds) != 1:
        # A misspelt key is the likelier cause, and has the more useful message.
        scenario_keys = {each.name for kind in SCENARIOS.values() for each in fields(kind)}
        _require_channel_keys(table, (*_SOURCE_KEYS, "seed", *FILE_KEYS, *sorted(scenario_keys)))
        raise InputError("channels needs exactly one of the keys file, scenario and gains.")
    return kinds[0]


def scenario_type(table: Mapping[str, Any]) -> type[Scenario]:
    """The class that the table ``channels`` names."""
    name = str(table["scenario"]).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in SCENARIOS:
        raise unknown("scenario", table["scenario"], SCENARIOS)
    return SCENARIOS[name]


def scenario_of(table: Mapping[str, Any], settings: Mapping[str, Any]) -> Scenario:
    """The scenario that the table ``channels`` describes. It shares the game's bandwidth, if one is set."""
    kind = scenario_type(table)
    names = [each.name for each in fields(kind)]
    _require_channel_keys(table, ("scenario", "seed", *names))
    given = dict(table)
    if "bandwidth" in settings:
        given["bandwidth"] = settings["bandwidth"]
    return kind(**{name: _scenario_value(name, given[name]) for name in names if name in given})


def _scenario_value(name: str, value: Any) -> Any:
    if name in SCENARIO_QUANTITIES:
        return quantity(name, value, SCENARIO_QUANTITIES[name])
    return as_count(value)


def as_count(value: Any) -> Any:
    """A count that was typed as ``8.0``, ``1e6`` or ``"8"``. Anything else is left for its own check."""
    if isinstance(value, str) and value.strip().isascii() and value.strip().isdigit():
        return int(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
