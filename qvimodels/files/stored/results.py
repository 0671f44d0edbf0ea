"""Results as JSON, CSV, ``.npz`` and ``.mat``."""

import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.cooperative.optimum import Optimum
from qvimodels.coordinator.results import Equilibrium, Step
from qvimodels.files.disk.access import PathLike, as_path, atomic, read_text, reading, require_writable
from qvimodels.files.formats.detection import list_variables
from qvimodels.files.formats.variable import read_part
from qvimodels.files.stored.npz_writing import write_arrays
from qvimodels.files.stored.saved_game import format_needed, game_arrays
from qvimodels.files.stored.serialization import json_ready, require_version, versions, versions_line, write_csv
from qvimodels.files.tables.labels import name_words
from qvimodels.files.tables.table_body import cell_numbers, split_rows
from qvimodels.game.game import Game

RESULT_FORMAT = 2
RESULT_SUFFIXES = (".json", ".csv", ".npz", ".mat")
_GRIDS, _VECTORS = ("power", "sinr"), ("rate", "efficiency")


def _settings(game: Game) -> dict[str, Any]:
    settings = {name: value for name, value in game.arguments().items() if name != "gains"}
    settings["constraints"] = [each.record() for each in game.constraints]
    settings["objective"] = [each if isinstance(each, str) else each.record() for each in game.objective]
    return settings


def _optimum_record(best: Optimum) -> dict[str, Any]:
    names = (
        "message",
        "method",
        "goal",
        "weights",
        "value",
        "bound",
        "gap",
        "optimal",
        "boxes",
        "power",
        *_VECTORS,
        "taxes",
    )
    record = {
        "format_version": 2,
        "status": "optimal" if best.optimal else "feasible",
        **{name: getattr(best, name) for name in names},
        "sinr": best.game.sinr(best.power),
        "settings": _settings(best.game),
        "seed": (best.game.origin or {}).get("seed"),
        "versions": versions(),
    }
    return dict(json_ready(record))


def result_record(result: Equilibrium | Optimum) -> dict[str, Any]:
    """Everything about a result but the gains, as plain data."""
    if isinstance(result, Optimum):
        return _optimum_record(result)
    game = result.game
    settings = _settings(game) | {"method": result.method, "backend": result.backend, "tol": result.tol}
    settings["options"] = None if result.options is None else vars(result.options)
    record = {
        "format_version": format_needed(game),
        **{
            name: getattr(result, name)
            for name in ("status", "solved", "message", "method", "backend", "route", "iterations")
        },
        **{name: getattr(result, name) for name in (*_GRIDS, *_VECTORS, "outage", "prices", "stable")},
        "certificate": {"ok": result.certificate.ok, **asdict(result.certificate)},
        "trace": None if result.trace is None else {name: getattr(result.trace, name) for name in Step._fields},
        "settings": settings,
        "seed": (game.origin or {}).get("seed"),
        "versions": versions(),
    }
    return dict(json_ready(record))


def save_result(result: Equilibrium | Optimum, path: PathLike, **extra: Any) -> None:
    """Write a result, with its settings, seed and versions, in the format that the suffix names.

    An ``.npz`` also holds the game, so `load_game` opens it too, unless `save_game` would refuse it.
    ``extra`` entries are stored beside the rest.
    """
    if not isinstance(result, Equilibrium | Optimum):
        raise InputError(f"result is a {type(result).__name__}, but must be an Equilibrium or an Optimum.")
    target = as_path(path)
    require_writable(target, RESULT_SUFFIXES)
    record, suffix = result_record(result) | json_ready(extra), target.suffix.lower()
    if suffix == ".json":
        with atomic(target) as file:
            file.write(json.dumps(record, allow_nan=False).encode() + b"\n")
        return
    arrays = {name: np.array(record.pop(name), dtype=float) for name in (*_GRIDS, *_VECTORS)}
    if isinstance(result, Optimum):
        figures = {"value": result.value, "bound": result.bound, "gap": result.gap}
    else:
        figures = {"residual": result.certificate.residual}
    summary = {
        "format_version": record["format_version"],
        "status": record["status"],
        "method": result.method,
        **figures,
        "seed": "" if record["seed"] is None else str(record["seed"]),
        "versions": versions_line(),
    }
    if suffix == ".csv":
        _write_table(target, result, arrays, summary, json.dumps(record))
        return
    arrays |= summary | {"record": json.dumps(record)}  # type: ignore[arg-type]
    if isinstance(result, Equilibrium):
        arrays["outage"] = result.outage
    elif result.taxes is not None:
        arrays["taxes"] = result.taxes
    if suffix == ".npz":
        _write_archive(target, result.game, arrays)
        return
    from scipy.io import savemat

    with atomic(target) as file:
        savemat(file, arrays, oned_as="column")


def _write_archive(path: Path, game: Game, arrays: dict[str, Any]) -> None:
    """With the game, if it can be saved. One whose classes all have a ``kind`` is expected to be, or warns."""
    refusal = None
    try:
        arrays = game_arrays(game) | arrays
    except InputError as error:
        refusal = error
    write_arrays(path, arrays)
    if refusal and all(vars(type(part)).get("kind") for part in (*game.objectives, *game.constraints)):
        warnings.warn(f"{path.name} holds the result without its game: {refusal}", stacklevel=3)


def _write_table(
    path: Path, result: Equilibrium | Optimum, arrays: dict[str, Any], summary: dict[str, Any], record: str
) -> None:
    game = result.game
    columns = {
        "link": np.arange(game.links),
        "label": game.labels or "",
        "objective": list(map(str, game.objectives)),
        "budget": game.budget,
        "total_power": result.power.sum(axis=1),
        **{name: arrays[name] for name in _VECTORS},
        **{f"{name}_{n}": column for name in _GRIDS for n, column in enumerate(arrays[name].T)},
        **summary,
        **({"outage": result.outage} if isinstance(result, Equilibrium) and game.limits.min_rate.any() else {}),
        "record": [record] + [""] * (game.links - 1),
    }
    write_csv(path, columns)


def load_result(path: PathLike) -> dict[str, Any]:
    """What `save_result` wrote, the same from each format.

    ``power``, ``sinr``, ``rate`` and ``efficiency`` are arrays; the rest is plain data, as in the JSON.
    """
    source = as_path(path)
    suffix = source.suffix.lower()
    if suffix not in RESULT_SUFFIXES:
        raise InputError(f"{source.name} is no saved result: those end in {' or '.join(RESULT_SUFFIXES)}.")
    with reading(source):
        try:
            read = {".json": lambda path: json.loads(read_text(path)[0]), ".csv": _read_table}.get(suffix, _read_arrays)
            record = read(source)
            require_version(source, record["format_version"], RESULT_FORMAT)
            record |= {name: np.array(record[name], dtype=float) for name in _GRIDS}
            record |= {name: np.array(record[name], dtype=float).ravel() for name in _VECTORS}
        except KeyError as error:
            raise InputError(f"{source.name} is no saved result: it lacks {error}.") from None
        if len(record["rate"]) != len(record["settings"]["objective"]):
            raise InputError(f"{source.name} is truncated: some links are missing.")
    return dict(record)


def _read_arrays(path: Path) -> dict[str, Any]:
    stored = {each.name: each for each in list_variables(path)}
    record = json.loads(read_part(path, stored["record"]).item())
    return dict(record) | {name: read_part(path, stored[name]) for name in (*_GRIDS, *_VECTORS)}


def _read_table(path: Path) -> dict[str, Any]:
    rows, delimiter = split_rows(read_text(path)[0])
    headings = (["_".join(name_words(cell)) for cell in row.cells] for row in rows)
    top, names = next(((place, names) for place, names in enumerate(headings) if "record" in names), (0, []))
    column, body = {name: place for place, name in enumerate(names)}, rows[top + 1 :]
    place = column["record"]
    record = json.loads(next(row.cells[place] for row in body if len(row.cells) > place and row.cells[place]))

    def numbers(name: str) -> Any:
        return cell_numbers([(row.line, row.cells[column[name]]) for row in body], delimiter)[0]

    order, subchannels = np.argsort(numbers("link")), range(len(record["settings"]["noise"][0]))
    record |= {name: numbers(name)[order] for name in _VECTORS}
    return dict(record) | {name: np.array([numbers(f"{name}_{n}") for n in subchannels]).T[order] for name in _GRIDS}
