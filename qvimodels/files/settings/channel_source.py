"""Where a game's gains come from: a file, a scenario, or numbers typed in."""

import sys
from collections.abc import Mapping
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
from qvimodels.files.settings.file_references import variables_named, with_variables
from qvimodels.files.stored.saved_game import game_arguments
from qvimodels.game.game import ARGUMENTS, Game
from qvimodels.scenarios.models import SCENARIOS, Scenario

FILE_KEYS = ("variable", "axes", "select", "scale", "factor", "transmit_power")
SCENARIO_QUANTITIES: dict[str, Kind] = {
    "side": "length", "reach": "length", "carrier": "frequency", "bandwidth": "frequency", "delay_spread": "time",
    "snr_db": "decibels", "sir_db": "decibels", "shadowing_db": "decibels", "noise_figure_db": "decibels",
    "path_loss_exponent": "number",
}  # fmt: skip


class FixedGains:
    """Gains from a file or from the description itself, with any settings that came with them."""

    def __init__(self, table: Mapping[str, Any], settings: Mapping[str, Any], folder: Path, *, many: bool) -> None:
        self.defaults: dict[str, Any] = {}
        self.saved = False  # by `save_game`, so that nothing about it had to be interpreted
        self._file: ChannelFile | None = None
        self._taken: list[str] = []
        self._spoken_for = variables_named(settings)
        if "file" in table:
            require_keys("channels", table, ("file", *FILE_KEYS))
            self._open(file_in(folder, "channels", table["file"]), {key: table.get(key) for key in FILE_KEYS}, many)
            return
        require_keys("channels", table, ("gains", "scale"))
        values = check.numeric("gains", quantity("gains", table["gains"], "ratio"), "iufc")
        values = values[:, :, None] if values.ndim == 2 else values
        given = ScaleOptions.typed(table.get("scale"), None)
        self._gains = to_power_gains("gains", values[None] if values.ndim == 3 else values, given)
        shape = self._gains.shape
        if len(shape) != 4 or shape[1] != shape[2] or 0 in shape or (shape[0] > 1 and not many):
            raise InputError(
                f"gains has shape {values.shape}, but must be (K, K) or (K, K, N){', or (draws, K, K, N)' * many}."
            )
        self.draws, self.links, _, self.subchannels = shape

    def _open(self, path: Path, how: dict[str, Any], many: bool) -> None:
        stored = {each.name: each for each in list_variables(path)} if path.suffix.lower() == ".npz" else {}
        if "record" in stored and "format_version" in stored and "gains" not in stored:
            raise InputError(
                f"{path.name} is a result without its game, which had Custom constraints or other Python code "
                "that cannot be saved. Use load_result."
            )
        if (
            "gains" in stored
            and how["variable"] in (None, "gains")
            and stored.keys() & {"format_version", *ARGUMENTS[1:]}
        ):
            self.defaults, self.saved = game_arguments(path, stored), "format_version" in stored
            how["variable"] = "gains"
            if len(stored["gains"].shape) == 3:
                how["axes"] = how["axes"] or "rx,tx,subchannel"
        sent = how.pop("transmit_power")
        self._file = file = ChannelFile(path, **how, many=many, used_otherwise=self._spoken_for)
        if sent is not None:
            found, self._taken = with_variables({"transmit_power": sent}, file)
            file.set_transmit_power(found["transmit_power"])
            how["transmit_power"] = sent.tolist() if isinstance(sent, np.ndarray) else sent
        self.draws, self.links, self.subchannels = file.draws, file.links, file.subchannels
        if not self.saved:
            self.defaults["origin"] = {"file": path.name} | {
                key: value for key, value in how.items() if value is not None
            }
        if file.labels:
            self.defaults["labels"] = file.labels

    @property
    def path(self) -> Path | None:
        return None if self._file is None else self._file.path

    def read(self, first: int = 0, count: int = 1) -> Array:
        return self._gains[first : first + count] if self._file is None else self._file.read(first, count)

    def with_variables(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """``settings``, with those that name a variable of the file read from it."""
        found, taken = with_variables(settings, self._file)
        self._taken += taken
        return found

    def report(self, game: Game, *, quiet: bool) -> None:
        """Say how the file was read, and warn if ``game``, its first draw, looks misread."""
        if self._file is not None and not self.saved:
            if not quiet:
                taken = f" Took {', '.join(self._taken)}." if self._taken else ""
                print(printable(self._file.describe() + taken), file=sys.stderr)
            warn_if_misread(game, self._file.conversion)


def source_kind(table: Any) -> str:
    """Which of ``file``, ``scenario`` and ``gains`` the channels come by."""
    kinds = [key for key in ("file", "scenario", "gains") if isinstance(table, Mapping) and key in table]
    if len(kinds) != 1:
        every = {each.name for kind in SCENARIOS.values() for each in fields(kind)}
        require_keys("channels", table, ("file", "scenario", "gains", "seed", *FILE_KEYS, *sorted(every)))
        raise InputError("channels needs exactly one of the keys file, scenario and gains.")
    return kinds[0]


def scenario_type(table: Mapping[str, Any]) -> type[Scenario]:
    name = str(table["scenario"]).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in SCENARIOS:
        raise unknown("scenario", table["scenario"], SCENARIOS)
    return SCENARIOS[name]


def scenario_of(table: Mapping[str, Any], settings: Mapping[str, Any]) -> Scenario:
    """The scenario that a channels table describes. It shares the game's bandwidth, if one is set."""
    kind = scenario_type(table)
    names = [each.name for each in fields(kind)]
    require_keys("channels", table, ("scenario", "seed", *names))
    given = dict(table) | {key: settings[key] for key in ("bandwidth",) if key in settings}
    values = {
        name: quantity(name, given[name], SCENARIO_QUANTITIES[name])
        if name in SCENARIO_QUANTITIES
        else as_count(given[name])
        for name in names
        if name in given
    }
    return kind(**values)


def as_count(value: Any) -> Any:
    """A count that was typed as ``8.0``, ``1e6`` or ``"8"``. Anything else is left for its own check."""
    if isinstance(value, str) and value.strip().isascii() and value.strip().isdigit():
        return int(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value
