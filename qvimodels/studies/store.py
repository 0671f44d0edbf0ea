"""A study's folder, which keeps each finished task and knows which study it belongs to.

``parts/`` holds an archive of columns for each finished task. ``study.json`` is the record, with these keys:

``format_version``
    1 at first, and 2 once the study has grown. It is 3 with self-interference, a model of the user's own, the links'
    rates, or a metric that is computed only on request.
``study``
    Its identity: all that its rows depend on.
``versions``, ``resumed_with``
    The versions of the software that began it, and a list of any others that resumed it.
``original``
    Once it has grown, the identity with which it began.
``keeps_rates``
    True once the distribution of the links' rates has been asked for. From then on, every run keeps it up to date.
"""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import atomic, read_text, reading
from qvimodels.files.stored.npz_writing import write_arrays
from qvimodels.files.stored.serialization import json_ready, require_version, versions

_NEW_FORMAT = 1
_GROWN_FORMAT = 2
STUDY_FORMAT = 3  # the newest that can be read
LINK_RATES = "rates_"  # starts the name of a column with the links' rates under one allocation, (draws, links)
_WORDS = ".words"  # ends the name of the array that holds a text column's distinct values

Columns = dict[str, NDArray[Any]]
Changes = Callable[[dict[str, Any]], list[str]]


class Store:
    """The finished tasks of a study, by their numbers.

    Attributes
    ----------
    original : dict or None
        If the study has grown, the identity with which it began.
    keeps_rates : bool
        Whether the parts are to hold the links' rates.
    names : list of str
        The name of each task's part, to be set for such a study. While it is empty, parts are named by number.
    """

    def __init__(self, folder: Path, original: dict[str, Any] | None = None, *, keeps_rates: bool = False) -> None:
        self.keeps_rates = keeps_rates
        self.folder = folder
        self.original = original
        self.names: list[str] = []

    def has(self, number: int) -> bool:
        return self._path(number).is_file()

    def save(self, number: int, columns: Columns) -> None:
        write_arrays(self._path(number), _with_text_as_codes(columns))

    def load(self, number: int) -> Columns:
        path = self._path(number)
        try:
            with reading(path), path.open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
        except InputError as error:
            raise InputError(f"{error} Delete {path}, and run again to recompute it.") from error
        return _with_codes_as_text(arrays)

    def _path(self, number: int) -> Path:
        name = self.names[number] if self.names else numbered_part(number)
        return self.folder / "parts" / f"{name}.npz"


def numbered_part(number: int) -> str:
    return f"{number:07d}"


def concatenated(parts: Sequence[Columns]) -> Columns:
    """The rows of all ``parts``, which have the same columns."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """From rows that all have the same keys."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _with_text_as_codes(columns: Columns) -> Columns:
    """Text columns hold few distinct values, so each is stored as codes into a list of them."""
    arrays = {}
    for name, column in columns.items():
        if column.dtype == object:
            code_of_word: dict[str, int] = {}
            codes = [code_of_word.setdefault(word, len(code_of_word)) for word in column.tolist()]
            arrays[name] = np.array(codes, dtype=np.int32)
            arrays[name + _WORDS] = np.array([str(word) for word in code_of_word])
        else:
            arrays[name] = column
    return arrays


def _with_codes_as_text(arrays: Columns) -> Columns:
    columns = {}
    for name, array in arrays.items():
        if name + _WORDS in arrays:
            columns[name] = arrays[name + _WORDS].astype(object)[array]
        elif not name.endswith(_WORDS):
            columns[name] = array
    return columns


@contextmanager
def claim(
    folder: Path,
    identity: Mapping[str, Any],
    outputs: Iterable[str],
    changes: Changes | None = None,
    *,
    needs_newest_format: bool = False,
    keep_rates: bool = False,
) -> Iterator[Store]:
    """Hold ``folder`` for a study. One that is in use, or that holds another study, is refused.

    Parameters
    ----------
    identity : mapping
        All that the study's rows depend on.
    outputs : iterable of str
        The files that it will write. A folder that has any of them, but no record, is refused too.
    changes : callable, optional
        Takes the stored identity, and names what keeps this study from being an extension of that one.
        Without it, the study cannot grow.
    needs_newest_format : bool
        Whether an earlier release would not understand the study.
    keep_rates : bool
        Ask for the links' rates. That changes no row, and so is no part of the identity.
    """
    marks: dict[str, Any] = {}
    if needs_newest_format or keep_rates:
        marks["format_version"] = STUDY_FORMAT
    if keep_rates:
        marks["keeps_rates"] = True
    with _locked(folder):
        path = folder / "study.json"
        if path.exists():
            record = _resume(path, json_ready(identity), changes, marks)
        else:
            record = _begin(path, json_ready(identity), outputs, marks)
        (folder / "parts").mkdir(exist_ok=True)
        for half_written in (folder / "parts").glob(".*.partial"):
            half_written.unlink()
        yield Store(folder, record.get("original"), keeps_rates=bool(record.get("keeps_rates")))


def _locked(folder: Path) -> AbstractContextManager[Any]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing to {folder}. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}.") from error


def _begin(path: Path, identity: dict[str, Any], outputs: Iterable[str], marks: dict[str, Any]) -> dict[str, Any]:
    """Write the record of a new study, with the further entries ``marks``, and return it."""
    folder = path.parent
    for name in ("parts", *outputs):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds {name}, which is not from this study. Choose another folder.")
    record = {"format_version": _NEW_FORMAT, "study": identity, "versions": versions()} | marks
    _write_record(path, record)
    return record


def _resume(path: Path, identity: dict[str, Any], changes: Changes | None, marks: dict[str, Any]) -> dict[str, Any]:
    """Bring the record of a stored study up to date, with the further entries ``marks``, and return it."""
    with reading(path):  # Whatever a damaged record raises in here becomes an error that names the file.
        text, _ = read_text(path)
        stored = json.loads(text)
        require_version(path, stored["format_version"], STUDY_FORMAT)
        stored_format = int(float(stored["format_version"]))
        old_identity = stored["study"]
        differences = differing_keys(identity, old_identity)
        obstacles = changes(old_identity) if differences and changes else differences
        first_release = stored["versions"]["qvimodels"]
        last_versions = stored.get("resumed_with", [stored["versions"]])[-1]
    if obstacles:
        raise InputError(
            f"{path.parent} holds a different study (it differs in {', '.join(obstacles)}), so this one cannot "
            "resume there. A study can only gain draws and grid values. Choose another folder."
        )

    record = dict(stored)
    if differences:
        record["format_version"] = max(stored_format, _GROWN_FORMAT)
        record |= {"study": identity, "original": stored.get("original", old_identity)}
    record |= marks
    current = versions()
    if current != last_versions:
        record["resumed_with"] = [*stored.get("resumed_with", []), current]
    release = current["qvimodels"]
    if release != first_release or release != last_versions["qvimodels"]:
        warnings.warn(
            f"{path.parent} was begun with qvimodels {first_release}, and is resumed with {release}. Its rows are "
            f"kept, and {path.name} records the versions.",
            stacklevel=2,
        )
    if record != stored:
        _write_record(path, record)
    return record


def _write_record(path: Path, record: dict[str, Any]) -> None:
    with atomic(path) as file:
        file.write(json.dumps(record, indent=1).encode())


def differing_keys(new: dict[str, Any], old: dict[str, Any]) -> list[str]:
    return [key for key in new | old if new.get(key) != old.get(key)]


def digest(content: Path | NDArray[Any]) -> str:
    """The SHA-256 of a file's bytes, or of an array's."""
    if isinstance(content, Path):
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(np.ascontiguousarray(content).data).hexdigest()
