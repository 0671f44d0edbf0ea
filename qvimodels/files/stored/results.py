"""Results as JSON, CSV, ``.npz`` and ``.mat``.

JSON holds the record of `result_record`. The other formats hold its four large arrays and a short summary as columns
or variables, for other programs to read, and the rest of the record as JSON text under the name ``record``.
The links' ``utility``, where a result has it, is in both places.
"""

import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.cooperative.optimum import Optimum
from qvimodels.coordinator.results import Equilibrium, Step, has_own_utility
from qvimodels.files.disk.access import PathLike, as_path, atomic, read_text, reading, require_writable
from qvimodels.files.formats.detection import list_variables
from qvimodels.files.formats.variable import read_part
from qvimodels.files.stored.npz_writing import write_arrays
from qvimodels.files.stored.part_arrays import is_python_code
from qvimodels.files.stored.result_csv import LINK_ARRAYS, SUBCHANNEL_ARRAYS, read_result_csv, write_result_csv
from qvimodels.files.stored.saved_game import format_needed, game_arrays, rate_model_record, stored_arguments
from qvimodels.files.stored.serialization import json_ready, require_version, versions, versions_line
from qvimodels.game.game import Game

RESULT_FORMAT = 3  # the newest version
RESULT_SUFFIXES = (".json", ".csv", ".npz", ".mat")
_OPTIMUM_SINCE = 2  # the first version that holds an Optimum
_ARRAYS = (*SUBCHANNEL_ARRAYS, *LINK_ARRAYS)


def result_record(result: Equilibrium | Optimum) -> dict[str, Any]:
    """Everything about a result but the gains, as plain data."""
    record = _optimum_record(result) if isinstance(result, Optimum) else _equilibrium_record(result)
    if has_own_utility(result.game):
        record["utility"] = result.utility
    record["seed"] = (result.game.origin or {}).get("seed")
    record["versions"] = versions()
    return json_ready(record)


def _equilibrium_record(result: Equilibrium) -> dict[str, Any]:
    settings = _game_settings(result.game) | _attributes(result, "method", "backend", "tol")
    settings["options"] = None if result.options is None else vars(result.options)
    return {
        "format_version": format_needed(result.game),
        **_attributes(result, "status", "solved", "message", "method", "backend", "route", "iterations"),
        **_attributes(result, *_ARRAYS, "outage", "prices", "stable"),
        "certificate": {"ok": result.certificate.ok, **asdict(result.certificate)},
        "trace": None if result.trace is None else _attributes(result.trace, *Step._fields),
        "settings": settings,
    }


def _optimum_record(result: Optimum) -> dict[str, Any]:
    return {
        "format_version": max(_OPTIMUM_SINCE, format_needed(result.game)),
        "status": "optimal" if result.optimal else "feasible",
        **_attributes(result, "message", "method", "goal", "weights", "value", "bound", "gap", "optimal", "boxes"),
        **_attributes(result, "power", *LINK_ARRAYS, "taxes"),
        "sinr": result.game.sinr(result.power),
        "settings": _game_settings(result.game),
    }


def _game_settings(game: Game) -> dict[str, Any]:
    settings = {name: value for name, value in stored_arguments(game).items() if name != "gains"}
    settings["constraints"] = [each.record() for each in game.constraints]
    settings["objective"] = [each if isinstance(each, str) else each.record() for each in game.objective]
    if game.rate_formula is not None:
        settings["rate_model"] = rate_model_record(game.rate_formula)
    return settings


def _attributes(holder: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in names}


def save_result(result: Equilibrium | Optimum, path: PathLike, **extra: Any) -> None:
    """Write a result, with its settings, seed and versions.

    Parameters
    ----------
    result : Equilibrium or Optimum
        What `solve` or `optimize` returned.
    path : str or path
        Its suffix names the format: ``.json``, ``.csv``, ``.npz`` or ``.mat``. An ``.npz`` also holds the game, so
        `load_game` opens it too, unless `save_game` would refuse it.
    **extra
        Entries that are stored beside the rest.
    """
    if not isinstance(result, Equilibrium | Optimum):
        raise InputError(f"result is a {type(result).__name__}, but must be an Equilibrium or an Optimum.")
    target = as_path(path)
    require_writable(target, RESULT_SUFFIXES)
    suffix = target.suffix.lower()
    record = result_record(result) | json_ready(extra)
    if suffix == ".json":
        with atomic(target) as file:
            file.write(json.dumps(record, allow_nan=False).encode() + b"\n")
        return

    arrays = {name: np.array(record.pop(name), dtype=float) for name in _ARRAYS}
    if "utility" in record:
        arrays["utility"] = np.array(record["utility"], dtype=float)
    summary = _summary(result, record)
    if suffix == ".csv":
        write_result_csv(target, result, arrays=arrays, summary=summary, record=json.dumps(record))
        return

    variables = {**arrays, **summary, "record": json.dumps(record)}
    if isinstance(result, Equilibrium):
        variables["outage"] = result.outage
    elif result.taxes is not None:
        variables["taxes"] = result.taxes
    if suffix == ".npz":
        _write_npz(target, result.game, variables)
    else:
        _write_mat(target, variables)


def _summary(result: Equilibrium | Optimum, record: dict[str, Any]) -> dict[str, Any]:
    """The single values that other programs can read without parsing JSON."""
    if isinstance(result, Optimum):
        figures = _attributes(result, "value", "bound", "gap")
    else:
        figures = {"residual": result.certificate.residual}
    return {
        "format_version": record["format_version"],
        "status": record["status"],
        "method": result.method,
        **figures,
        "seed": "" if record["seed"] is None else str(record["seed"]),
        "versions": versions_line(),
    }


def _write_npz(path: Path, game: Game, variables: dict[str, Any]) -> None:
    """Write the game too, if it can be saved. If not, warn where that is a surprise: it holds no Python code."""
    refusal = None
    try:
        variables = game_arrays(game) | variables
    except InputError as error:
        refusal = error
    write_arrays(path, variables)
    has_rate_function = game.rate_formula is not None and callable(game.rate_formula.formula)
    if refusal and not has_rate_function and not any(map(is_python_code, (*game.objectives, *game.constraints))):
        warnings.warn(f"{path.name} holds the result without its game: {refusal}", stacklevel=3)


def _write_mat(path: Path, variables: dict[str, Any]) -> None:
    from scipy.io import savemat

    with atomic(path) as file:
        savemat(file, variables, oned_as="column")


def load_result(path: PathLike) -> dict[str, Any]:
    """What `save_result` wrote, the same from each format.

    Returns
    -------
    dict
        ``power`` (in watts) and ``sinr`` are arrays of shape (links, subchannels), and ``rate`` and ``efficiency``
        of shape (links,). So is ``utility``, which is there if some link maximises neither of those two. The rest is
        plain data, as in the JSON.
    """
    source = as_path(path)
    if source.suffix.lower() not in RESULT_SUFFIXES:
        raise InputError(f"{source.name} is no saved result: those end in {' or '.join(RESULT_SUFFIXES)}.")
    with reading(source):
        try:
            record = _read_record(source)
            require_version(source, record["format_version"], RESULT_FORMAT)
            record |= {name: np.array(record[name], dtype=float) for name in SUBCHANNEL_ARRAYS}
            record |= {name: np.array(record[name], dtype=float).ravel() for name in LINK_ARRAYS}
            if "utility" in record:
                record["utility"] = np.array(record["utility"], dtype=float)
        except KeyError as error:
            raise InputError(f"{source.name} is no saved result: it lacks {error}.") from None
        if len(record["rate"]) != len(record["settings"]["objective"]):
            raise InputError(f"{source.name} is truncated: some links are missing.")
    return record


def _read_record(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return json.loads(read_text(path).text)
    if suffix == ".csv":
        return read_result_csv(path)
    stored = {each.name: each for each in list_variables(path)}
    record = json.loads(read_part(path, stored["record"]).item())
    return dict(record) | {name: read_part(path, stored[name]) for name in _ARRAYS}
