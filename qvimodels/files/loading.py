"""`load_game`: a game from any file that can describe one."""

from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import PathLike, as_path
from qvimodels.files.notation.key_checks import require_keys
from qvimodels.files.settings.channel_source import FILE_KEYS, FixedGains, as_count, scenario_of, source_kind
from qvimodels.files.settings.game_arguments import GAME_KEYS, arguments_from_settings, overridden
from qvimodels.files.stored.game_file import read_toml
from qvimodels.game.game import Game
from qvimodels.scenarios.base import shared_settings

_CHANNEL_KEYS = (*FILE_KEYS, "seed")  # the keywords that belong to the table [channels] of a game file


def load_game(path: PathLike, *, quiet: bool = False, **settings: Any) -> Game:
    """Open a saved game, a TOML game file, or a file of channels.

    Parameters
    ----------
    path : str or path
        The file.
    quiet : bool
        Leave out the line on standard error that says how a file of channels was read.
    **settings
        These override the file's. They are the arguments of `Game`, with or without units; ``energy_links``
        or ``energy_share`` in place of ``objective``; ``noise_figure``, ``min_rate``, ``mask``, ``price``, ``cap``,
        ``cap_gains`` and ``cap_per_subchannel``; the formulas ``utility`` and ``rule``, and the ``parameters`` of any
        formula; a scenario's ``seed``; and for a file of channels ``variable``,
        ``axes``, ``select``, ``scale``, ``factor`` and ``transmit_power``.
        A power given as ``"@name"`` or ``"@name:dBm"`` is that variable of the file, and so is a
        ``self_interference`` given as ``"@name"`` or ``"@name:dB"``.
    """
    source = as_path(path)
    overrides = {key: value for key, value in settings.items() if value is not None}
    require_keys("load_game", overrides, (*GAME_KEYS, *_CHANNEL_KEYS))
    if source.suffix.lower() == ".toml":
        description = _read_game_file(source)
        folder = source.parent
    else:
        description = {"channels": {"file": source}}
        folder = Path()

    kind = source_kind(description["channels"])
    channel_overrides = {key: overrides.pop(key) for key in _CHANNEL_KEYS if key in overrides}
    channels = description.pop("channels") | channel_overrides
    description = overridden(description, overrides)
    if kind == "scenario":
        return _scenario_game(channels, description, folder)

    fixed = FixedGains(channels, description, folder, many=False)
    gains = fixed.read()[0]
    description = fixed.with_variables(description)
    shape = (fixed.links, fixed.subchannels)
    game = Game(gains, **arguments_from_settings(description, fixed.defaults, shape, folder))
    fixed.report(game, quiet=quiet)
    return game


def _read_game_file(path: Path) -> dict[str, Any]:
    description = read_toml(path)
    if "sweep" in description:
        raise InputError(
            f"{path.name} describes a study, since it has a [sweep] table. Run it with sweep, "
            "or pick one game with --row (study_game)."
        )
    require_keys(path.name, description, (*GAME_KEYS, "channels"), required=("channels",))
    return description


def _scenario_game(channels: dict[str, Any], settings: dict[str, Any], folder: Path) -> Game:
    scenario = scenario_of(channels, settings)
    shape = (scenario.links, scenario.subchannels)
    arguments = arguments_from_settings(settings, shared_settings(scenario), shape, folder)
    return scenario.game(as_count(channels.get("seed", 0)), **arguments)
