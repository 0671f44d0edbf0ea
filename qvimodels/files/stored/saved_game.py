"""A game as an ``.npz`` of plain arrays, keyed by the arguments of `Game`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import PathLike, as_path, require_writable
from qvimodels.files.formats.variable import Variable, read_part
from qvimodels.files.stored.npz_writing import write_arrays
from qvimodels.files.stored.part_arrays import restored, stored_part
from qvimodels.files.stored.part_types import part_type
from qvimodels.files.stored.serialization import json_ready, require_version
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import ARGUMENTS, Game, require_game
from qvimodels.game.objectives.base import Objective
from qvimodels.game.part import IMMUTABLE, Part

GAME_FORMAT = 2
_OWN_CLASSES_SINCE = 2


def save_game(game: Game, path: PathLike) -> None:
    """Write ``game``, with its constraints, to an ``.npz`` that `load_game` opens."""
    require_game(game)
    target = as_path(path)
    require_writable(target, (".npz",))
    write_arrays(target, game_arrays(game))


def format_needed(game: Game) -> int:
    """The oldest format that can hold ``game``, so that an older release opens it or says why not."""
    parts = (*game.objectives, *game.constraints)
    return max(part.format_needed() if type(part) in IMMUTABLE else _OWN_CLASSES_SINCE for part in parts)


def game_arrays(game: Game) -> dict[str, Any]:
    """What the archive holds. Raises `InputError` if that would not load as the same game."""
    arrays = {name: value for name, value in game.arguments().items() if value is not None}
    del arrays["constraints"]
    parts: dict[str, Part] = {f"constraint_{place}_": each for place, each in enumerate(game.constraints)}
    parts |= {f"objective_{k}_": each for k, each in enumerate(game.objectives)}
    distinct = {id(part): part for part in parts.values()}
    stored = {key: stored_part(part) for key, part in distinct.items()}
    types: dict[str, Any] = {}
    for prefix, part in parts.items():
        if isinstance(part, Constraint):
            arrays[prefix + "type"] = stored[id(part)].kind
        arrays |= {prefix + name: array for name, array in stored[id(part)].arrays.items()}
        types |= {prefix + name: each for name, each in stored[id(part)].types.items()}
    arrays["objective"] = [stored[id(goal)].kind for goal in game.objectives]
    if types:
        arrays["argument_types"] = json.dumps(types)
    if game.origin is not None:
        arrays["origin"] = json.dumps(json_ready(game.origin))
    return {"format_version": format_needed(game), "constraint_count": len(game.constraints), **arrays}


def game_arguments(path: Path, stored: Mapping[str, Variable]) -> dict[str, Any]:
    """The arguments of `Game`, other than the gains, that an archive holds."""

    def value(name: str) -> Any:
        if name not in stored:
            raise InputError(f"{path.name} is damaged: it lacks {name}.")
        array = read_part(path, stored[name])
        return array.astype(str).tolist() if array.dtype.kind in "SU" else array

    def argument(name: str) -> Any:
        if name not in types or name not in stored:
            return value(name)
        array = read_part(path, stored[name])
        try:
            return restored(array, types[name])
        except (KeyError, ValueError, OverflowError) as error:
            raise InputError(f"{path.name} is damaged: {name} does not fit its entry in argument_types.") from error

    def part(prefix: str, kind: Any, family: type[Part]) -> Any:
        build = part_type(f"{family.__name__.lower()} in {path.name}", {"type": kind}, family)
        return build(
            **{
                key: argument(prefix + key)
                for key, required in build.fields().items()
                if required or prefix + key in stored
            }
        )

    if "format_version" in stored:
        require_version(
            path, value("format_version").tolist() if stored["format_version"].numeric else None, GAME_FORMAT
        )
    arguments = {name: value(name) for name in ARGUMENTS[1:] if name in stored and name != "constraints"}
    try:
        types = json.loads(value("argument_types")) if "argument_types" in stored else {}
        if "origin" in arguments:
            arguments["origin"] = dict(json.loads(arguments["origin"]))
        count = int(value("constraint_count")) if "constraint_count" in stored else 0
        arguments["constraints"] = [
            part(f"constraint_{place}_", value(f"constraint_{place}_type"), Constraint) for place in range(count)
        ]
        if "format_version" in stored and isinstance(arguments.get("objective"), list):
            arguments["objective"] = [
                part(f"objective_{k}_", kind, Objective).argument() for k, kind in enumerate(arguments["objective"])
            ]
    except (TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path.name} is damaged: {error}") from error
    return arguments
