"""A game as an ``.npz`` of plain arrays.

======================================  ========================================================================
Key                                     Content
======================================  ========================================================================
``format_version``                      the oldest version that can hold this game
``gains``, ``noise``, ...               the arguments of `Game`, with ``origin`` as JSON
``self_interference``                   only if the game has one
``rate_model``                          its formula, only if the game has one
``objective``                           the kind of each link's objective
``objective_<k>_<argument>``            the arguments of the objective of link k
``constraint_count``                    how many constraints there are
``constraint_<i>_type``                 the kind of constraint i
``constraint_<i>_<argument>``           its arguments
``<owner>_parameter_<name>``            a formula's parameter, as in ``objective_0_parameter_cost``
``argument_types``                      for the user's own classes, the Python type of each argument, as JSON
======================================  ========================================================================
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import PathLike, as_path, require_writable
from qvimodels.files.formats.variable import Variable, read_part
from qvimodels.files.stored.npz_writing import write_arrays
from qvimodels.files.stored.part_arrays import PARAMETER, parameter_arrays, restored, stored_part
from qvimodels.files.stored.part_types import WRITTEN_AS_TEXT, part_type
from qvimodels.files.stored.serialization import json_ready, require_version
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import ARGUMENTS, Game, require_game
from qvimodels.game.objectives.base import Objective
from qvimodels.game.parts.base import IMMUTABLE, Part
from qvimodels.game.parts.formula_fields import FORMULAS_SINCE
from qvimodels.game.rates.rate_formula import RateFormula

GAME_FORMAT = 3  # the newest version
_OWN_CLASSES_SINCE = 2  # the first version that holds the user's own objectives and constraints
_SELF_INTERFERENCE_SINCE = 3
_RATE_MODEL_PREFIX = "rate_model_"


def save_game(game: Game, path: PathLike) -> None:
    """Write ``game``, with its constraints, to an ``.npz`` that `load_game` opens."""
    require_game(game)
    target = as_path(path)
    require_writable(target, (".npz",))
    write_arrays(target, game_arrays(game))


def format_needed(game: Game) -> int:
    """The oldest format that can hold ``game``, so that an older release opens it or says why not."""
    if game.self_interference.any():
        return _SELF_INTERFERENCE_SINCE
    if game.rate_formula is not None:
        return FORMULAS_SINCE
    return max(map(_format_of_part, (*game.objectives, *game.constraints)))


def _format_of_part(part: Part) -> int:
    is_built_in = type(part) in IMMUTABLE or type(part) in WRITTEN_AS_TEXT
    return part.format_needed() if is_built_in else _OWN_CLASSES_SINCE


def stored_arguments(game: Game) -> dict[str, Any]:
    """Its arguments, without those that say nothing, so that such a game is stored as every release stores it."""
    arguments = game.arguments()
    if not game.self_interference.any():
        del arguments["self_interference"]
    if game.rate_formula is None:
        del arguments["rate_model"]
    return arguments


def game_arrays(game: Game) -> dict[str, Any]:
    """What the archive holds. Raises `InputError` if that would not load as the same game."""
    arrays = {name: value for name, value in stored_arguments(game).items() if value is not None}
    del arrays["constraints"]
    if game.rate_formula is not None:
        arrays |= _rate_model_arrays(game.rate_formula)
    by_prefix: dict[str, Part] = {f"constraint_{place}_": each for place, each in enumerate(game.constraints)}
    by_prefix |= {f"objective_{k}_": each for k, each in enumerate(game.objectives)}
    # Links may share one objective, which is then converted and checked once.
    distinct = {id(part): part for part in by_prefix.values()}
    stored_by_id = {identity: stored_part(part) for identity, part in distinct.items()}

    types: dict[str, Any] = {}
    for prefix, part in by_prefix.items():
        stored = stored_by_id[id(part)]
        if isinstance(part, Constraint):
            arrays[prefix + "type"] = stored.kind
        arrays |= {prefix + name: array for name, array in stored.arrays.items()}
        types |= {prefix + name: each for name, each in stored.types.items()}
    arrays["objective"] = [stored_by_id[id(objective)].kind for objective in game.objectives]
    if types:
        arrays["argument_types"] = json.dumps(types)
    if game.origin is not None:
        arrays["origin"] = json.dumps(json_ready(game.origin))
    return {"format_version": format_needed(game), "constraint_count": len(game.constraints), **arrays}


def rate_model_record(model: RateFormula) -> dict[str, Any]:
    """As plain data. A function's code is left out."""
    if not isinstance(model.formula, str):
        return {"type": "function", "parameters": dict(model.parameters)}
    return {"formula": model.formula, "parameters": dict(model.parameters)}


def _rate_model_arrays(model: RateFormula) -> dict[str, Any]:
    if not isinstance(model.formula, str):
        raise InputError(
            "a rate_model that is a function is Python code, which cannot be saved. Write it as a formula in text."
        )
    parameters = parameter_arrays(model.parameters)
    return {"rate_model": model.formula} | {_RATE_MODEL_PREFIX + name: value for name, value in parameters.items()}


def saved_arguments(path: Path, stored: Mapping[str, Variable]) -> dict[str, Any]:
    """The arguments of `Game`, other than the gains, among the variables of an archive.

    One without a ``format_version`` is the user's own, which only has keys of the same names.
    """
    archive = _GameArchive(path, stored)
    is_saved_game = "format_version" in stored
    if is_saved_game:
        version = archive.value("format_version").tolist() if stored["format_version"].numeric else None
        require_version(path, version, GAME_FORMAT)
    names = [name for name in ARGUMENTS if name in stored and name not in ("gains", "constraints")]
    arguments = {name: archive.value(name) for name in names}
    try:
        archive.read_argument_types()
        if "origin" in arguments:
            arguments["origin"] = dict(json.loads(arguments["origin"]))
        if "rate_model" in arguments:
            parameters = archive.parameters(_RATE_MODEL_PREFIX)
            arguments["rate_model"] = {"formula": arguments["rate_model"], "parameters": parameters}
        arguments["constraints"] = archive.constraints()
        if is_saved_game and isinstance(arguments.get("objective"), list):
            arguments["objective"] = archive.objectives(arguments["objective"])
    except (TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path.name} is damaged: {error}") from error
    return arguments


class _GameArchive:
    """Builds the objectives and constraints of a saved game from its variables."""

    def __init__(self, path: Path, stored: Mapping[str, Variable]) -> None:
        self._path = path
        self._stored = stored
        self._types: dict[str, Any] = {}

    def value(self, key: str) -> Any:
        """An array of numbers, or text as a string or a list of them."""
        if key not in self._stored:
            raise InputError(f"{self._path.name} is damaged: it lacks {key}.")
        array = read_part(self._path, self._stored[key])
        return array.astype(str).tolist() if array.dtype.kind in "SU" else array

    def read_argument_types(self) -> None:
        if "argument_types" in self._stored:
            self._types = json.loads(self.value("argument_types"))

    def constraints(self) -> list[Constraint]:
        count = int(self.value("constraint_count")) if "constraint_count" in self._stored else 0
        prefixes = (f"constraint_{place}_" for place in range(count))
        return [self._part(prefix, self.value(prefix + "type"), Constraint) for prefix in prefixes]

    def objectives(self, kinds: list[str]) -> list[Any]:
        """Each link's, as `Game` takes it."""
        return [self._part(f"objective_{k}_", kind, Objective).argument() for k, kind in enumerate(kinds)]

    def parameters(self, prefix: str) -> dict[str, Any]:
        """Those of the formula whose keys start with ``prefix``."""
        start = prefix + PARAMETER
        return {key.removeprefix(start): self.value(key) for key in self._stored if key.startswith(start)}

    def _part(self, prefix: str, kind: Any, family: type[Part]) -> Any:
        part_class = part_type(f"{family.__name__.lower()} in {self._path.name}", {"type": kind}, family)
        arguments = {}
        for name, required in part_class.fields().items():
            if required or prefix + name in self._stored:
                arguments[name] = self._argument(prefix + name)
        if part_class in WRITTEN_AS_TEXT:
            arguments["parameters"] = self.parameters(prefix)
        return part_class.from_fields(arguments)

    def _argument(self, key: str) -> Any:
        """As `value`, but with the Python type that it was saved from, where that is recorded."""
        if key not in self._types or key not in self._stored:
            return self.value(key)
        array = read_part(self._path, self._stored[key])
        try:
            return restored(array, self._types[key])
        except (KeyError, ValueError, OverflowError) as error:
            raise InputError(
                f"{self._path.name} is damaged: {key} does not fit its entry in argument_types."
            ) from error
