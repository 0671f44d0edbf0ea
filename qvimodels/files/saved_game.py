"""A game as an ``.npz`` of plain arrays, keyed by the arguments of `Game`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError, unknown
from qvimodels.files.access import PathLike, as_path, atomic, require_writable
from qvimodels.files.records import plain, require_version
from qvimodels.files.variables import Variable, read_part
from qvimodels.game.constraints.base import Custom, InterferenceCap, MinRate, SpectralMask
from qvimodels.game.game import ARGUMENTS, Game, require_game

GAME_FORMAT = 2
SWITCHES = ("per_subchannel", "best_effort")
CONSTRAINT_TYPES: dict[str, Any] = {
    "min_rate": MinRate,
    "spectral_mask": SpectralMask,
    "interference_cap": InterferenceCap,
}


def save_game(game: Game, path: PathLike) -> None:
    """Write ``game``, with its constraints, to an ``.npz`` that `load_game` opens."""
    require_game(game)
    target = as_path(path)
    require_writable(target, (".npz",))
    arrays = game_arrays(game)
    with atomic(target) as file:
        np.savez(file, allow_pickle=False, **arrays)


def constraint_entry(constraint: Any) -> dict[str, Any]:
    """A constraint as plain data: its type, and the arguments that build it."""
    if isinstance(constraint, Custom):
        raise InputError(
            "a Custom constraint is Python code, which cannot be saved. Save the game without it, with "
            "game.replace(constraints=...), and add it again after loading."
        )
    kind = next(name for name, each in CONSTRAINT_TYPES.items() if isinstance(constraint, each))
    return {"type": kind} | {key: value for key, value in vars(constraint).items() if key != "best_effort" or value}


def format_needed(game: Game) -> int:
    """The oldest format that can hold ``game``, so that an older release opens it or says why not."""
    return 2 if any(isinstance(each, MinRate) and each.best_effort for each in game.constraints) else 1


def game_arrays(game: Game) -> dict[str, Any]:
    arrays = {name: value for name, value in game.arguments().items() if value is not None}
    for place, constraint in enumerate(arrays.pop("constraints")):
        arrays |= {f"constraint_{place}_{key}": value for key, value in constraint_entry(constraint).items()}
    if game.origin is not None:
        arrays["origin"] = json.dumps(plain(game.origin))
    return {"format_version": format_needed(game), "constraint_count": len(game.constraints), **arrays}


def game_arguments(path: Path, stored: Mapping[str, Variable]) -> dict[str, Any]:
    """The arguments of `Game`, other than the gains, that an archive holds."""

    def value(name: str) -> Any:
        if name not in stored:
            raise InputError(f"{path.name} is damaged: it lacks {name}.")
        array = read_part(path, stored[name])
        return array.astype(str).tolist() if array.dtype.kind in "SU" else array

    if "format_version" in stored:
        require_version(
            path, value("format_version").tolist() if stored["format_version"].numeric else None, GAME_FORMAT
        )
    arguments = {name: value(name) for name in ARGUMENTS[1:] if name in stored and name != "constraints"}
    try:
        if "origin" in arguments:
            arguments["origin"] = dict(json.loads(arguments["origin"]))
        arguments["constraints"] = []
        for place in range(int(value("constraint_count")) if "constraint_count" in stored else 0):
            prefix, kind = f"constraint_{place}_", value(f"constraint_{place}_type")
            if kind not in CONSTRAINT_TYPES:
                raise unknown(f"constraint in {path.name}:", kind, CONSTRAINT_TYPES)
            fields = [
                key
                for key in CONSTRAINT_TYPES[kind].__dataclass_fields__
                if key != "best_effort" or prefix + key in stored
            ]
            arguments["constraints"].append(CONSTRAINT_TYPES[kind](**{key: value(prefix + key) for key in fields}))
    except (TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path.name} is damaged: {error}") from error
    return arguments
