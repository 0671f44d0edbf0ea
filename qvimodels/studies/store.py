"""A study's folder, which keeps each finished task and knows which study it belongs to."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.files.access import atomic, read_text, reading
from qvimodels.files.records import plain, require_version, versions

STUDY_FORMAT = 1
Columns = dict[str, NDArray[Any]]


class Store:
    """A study's folder: ``study.json`` says which study it is, and ``parts/`` holds each finished task."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _part(self, number: int) -> Path:
        return self.folder / "parts" / f"{number:07d}.npz"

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
        with atomic(self._part(number)) as file:
            np.savez(file, allow_pickle=False, **packed)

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
def claim(folder: Path, study: Mapping[str, Any], outputs: Iterable[str]) -> Iterator[Store]:
    """Hold ``folder`` for this study. Refuses one that is in use, holds another study, or holds files of
    the same names as its ``outputs`` that are not its own."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing to {folder}. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}.") from error
    with lock:
        record, described = folder / "study.json", plain(study)
        if record.exists():
            _require_same(record, described)
        else:
            for name in ("parts", *outputs):
                if (folder / name).exists():
                    raise InputError(
                        f"{folder} already holds {name}, which is not from this study. Choose another folder."
                    )
            with atomic(record) as file:
                file.write(
                    json.dumps(
                        {"format_version": STUDY_FORMAT, "study": described, "versions": versions()}, indent=1
                    ).encode()
                )
        (folder / "parts").mkdir(exist_ok=True)
        for leftover in (folder / "parts").glob(".*.partial"):
            leftover.unlink()
        yield Store(folder)


def _require_same(record: Path, study: dict[str, Any]) -> None:
    with reading(record):
        stored = json.loads(read_text(record)[0])
        require_version(record, stored["format_version"], STUDY_FORMAT)
        changed = [key for key in study | stored["study"] if study.get(key) != stored["study"].get(key)]
    if changed:
        raise InputError(
            f"{record.parent} holds a different study (it differs in {', '.join(changed)}), so this one cannot "
            "resume there. Choose another folder."
        )


def digest(content: Path | NDArray[Any]) -> str:
    if isinstance(content, Path):
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(np.ascontiguousarray(content).data).hexdigest()
