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


def load_game(path: PathLike, *, quiet: bool = False, **settings: Any) -> Game:
    """Open a saved game, a TOML game file, or a file of channels.

    ``settings`` override the file's. They are the arguments of `Game`, with or without units; ``energy_links``
    or ``energy_share`` in place of ``objective``; ``noise_figure``, ``min_rate``, ``mask``, ``price``, ``cap``,
    ``cap_gains`` and ``cap_per_subchannel``; a scenario's ``seed``; and for a file of channels ``variable``,
    ``axes``, ``select``, ``scale``, ``factor`` and ``transmit_power``.
    A power given as ``"@name"`` or ``"@name:dBm"`` is that variable of the file.
    Unless ``quiet``, one line on standard error says how such a file was read.
    """
    source = as_path(path)
    given = {key: value for key, value in settings.items() if value is not None}
    require_keys("load_game", given, (*GAME_KEYS, *FILE_KEYS, "seed"))
    description: dict[str, Any] = {"channels": {"file": source}}
    folder = Path()
    if source.suffix.lower() == ".toml":
        description, folder = read_toml(source), source.parent
        if "sweep" in description:
            raise InputError(
                f"{source.name} describes a study, since it has a [sweep] table. Run it with sweep, "
                "or pick one game with --row (study_game)."
            )
        require_keys(source.name, description, (*GAME_KEYS, "channels"), ("channels",))
    kind = source_kind(description["channels"])
    channels = description.pop("channels") | {key: given.pop(key) for key in (*FILE_KEYS, "seed") if key in given}
    description = overridden(description, given)
    if kind == "scenario":
        scenario = scenario_of(channels, description)
        arguments = arguments_from_settings(
            description, scenario.settings(), (scenario.links, scenario.subchannels), folder
        )
        return scenario.game(as_count(channels.get("seed", 0)), **arguments)
    stored = FixedGains(channels, description, folder, many=False)
    gains = stored.read()[0]
    description = stored.with_variables(description)
    game = Game(
        gains, **arguments_from_settings(description, stored.defaults, (stored.links, stored.subchannels), folder)
    )
    stored.report(game, quiet=quiet)
    return game
