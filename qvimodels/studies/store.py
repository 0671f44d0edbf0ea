"""A study's folder, which keeps each finished task and knows which study it belongs to."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.disk.access import atomic, read_text, reading
from qvimodels.files.stored.npz_writing import write_arrays
from qvimodels.files.stored.serialization import json_ready, require_version, versions

STUDY_FORMAT = 2  # A folder is of version 1 until its study grows.
Columns = dict[str, NDArray[Any]]
Changes = Callable[[dict[str, Any]], list[str]]


class Store:
    """A study's folder: ``study.json`` says which study it is, and ``parts/`` holds each finished task.

    Parts are named by their task's number. Once the study has grown from its ``original``, they have ``names``.
    """

    def __init__(self, folder: Path, original: dict[str, Any] | None = None) -> None:
        self.folder, self.original = folder, original
        self.names: list[str] = []

    def _part(self, number: int) -> Path:
        return self.folder / "parts" / f"{self.names[number] if self.names else format(number, '07d')}.npz"

    def has(self, number: int) -> bool:
        return self._part(number).is_file()

    def save(self, number: int, columns: Columns) -> None:
        # Text columns hold few distinct values, so each is stored as codes into a list of them.
        packed: dict[str, Any] = {}
        for name, column in columns.items():
            if column.dtype == object:
                words: dict[str, int] = {}
                packed[name] = np.array([words.setdefault(word, len(words)) for word in column.tolist()], np.int32)
                packed[f"{name}.words"] = np.array([str(word) for word in words])
            else:
                packed[name] = column
        write_arrays(self._part(number), packed)

    def load(self, number: int) -> Columns:
        try:
            with reading(self._part(number)), self._part(number).open("rb") as file:
                packed = dict(np.load(file, allow_pickle=False))
        except InputError as error:
            raise InputError(f"{error} Delete {self._part(number)}, and run again to recompute it.") from error
        return {
            name: packed[f"{name}.words"].astype(object)[column] if f"{name}.words" in packed else column
            for name, column in packed.items()
            if not name.endswith(".words")
        }


@contextmanager
def claim(
    folder: Path, study: Mapping[str, Any], outputs: Iterable[str], changes: Changes | None = None
) -> Iterator[Store]:
    """Hold ``folder`` for this study. Refuses one that is in use, holds another study, or holds files of
    the same names as its ``outputs`` that are not its own. ``changes`` takes the stored study, and names what
    keeps this one from being an extension of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing to {folder}. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}.") from error
    with lock:
        record, described = folder / "study.json", json_ready(study)
        if record.exists():
            stored = _resumed(record, described, changes)
        else:
            for name in ("parts", *outputs):
                if (folder / name).exists():
                    raise InputError(
                        f"{folder} already holds {name}, which is not from this study. Choose another folder."
                    )
            stored = {"format_version": 1, "study": described, "versions": versions()}
            _write(record, stored)
        (folder / "parts").mkdir(exist_ok=True)
        for leftover in (folder / "parts").glob(".*.partial"):
            leftover.unlink()
        yield Store(folder, stored.get("original"))


def _write(record: Path, content: dict[str, Any]) -> None:
    with atomic(record) as file:
        file.write(json.dumps(content, indent=1).encode())


def _resumed(record: Path, study: dict[str, Any], changes: Changes | None) -> dict[str, Any]:
    with reading(record):
        stored = json.loads(read_text(record)[0])
        require_version(record, stored["format_version"], STUDY_FORMAT)
        old, updated = stored["study"], dict(stored)
        changed = [key for key in study | old if study.get(key) != old.get(key)]
        if changed and changes and not (changed := changes(old)):
            updated |= {"format_version": 2, "study": study, "original": stored.get("original", old)}
        first, last = stored["versions"]["qvimodels"], stored.get("resumed_with", [stored["versions"]])[-1]
    if changed:
        raise InputError(
            f"{record.parent} holds a different study (it differs in {', '.join(changed)}), so this one cannot "
            "resume there. A study can only gain draws and grid values. Choose another folder."
        )
    if (now := versions()) != last:
        updated["resumed_with"] = [*stored.get("resumed_with", []), now]
    if now["qvimodels"] != first or now["qvimodels"] != last["qvimodels"]:
        warnings.warn(
            f"{record.parent} was begun with qvimodels {first}, and is resumed with {now['qvimodels']}. Its rows are "
            f"kept, and {record.name} records the versions.",
            stacklevel=2,
        )
    if updated != stored:
        _write(record, updated)
    return updated


def digest(content: Path | NDArray[Any]) -> str:
    if isinstance(content, Path):
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(np.ascontiguousarray(content).data).hexdigest()
