"""Run numbered tasks, in this process or on Dask, and keep each one's rows on disk as it ends."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from tqdm import tqdm

from qvimodels.files.access import atomic, read_text, reading
from qvimodels.files.records import plain, require_version, versions
from qvimodels.game.errors import InputError, SolveError

STUDY_FORMAT = 1
Columns = dict[str, NDArray[Any]]


class Task(NamedTuple):
    """``prepare`` runs in this process, only when the task is due. It returns what a worker calls."""

    rows: int
    prepare: Callable[[], Callable[[], Columns]]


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


def run_tasks(tasks: list[Task], store: Store, client: Any, progress: bool) -> int:
    """Run the tasks that ``store`` lacks. Returns how many rows were there already."""
    due = [number for number in range(len(tasks)) if not store.has(number)]
    total = sum(task.rows for task in tasks)
    resumed = total - sum(tasks[number].rows for number in due)
    finished = (
        ((number, tasks[number].prepare()()) for number in due) if client is None else _on_dask(tasks, due, client)
    )
    with tqdm(total=total, initial=resumed, unit=" draws", disable=not progress) as bar:
        for number, columns in finished:
            store.save(number, columns)
            bar.update(tasks[number].rows)
    return resumed


def _on_dask(tasks: list[Task], due: list[int], client: Any) -> Iterator[tuple[int, Columns]]:
    from distributed import KilledWorker, as_completed

    waiting, numbers, running = iter(due), dict[Any, int](), as_completed(loop=client.loop)
    try:
        while True:
            # Only a few tasks a thread are in flight, which bounds memory here and on the workers.
            room = 3 * max(sum(client.nthreads().values()), 1) - len(numbers)
            for number in islice(waiting, max(room, 0)):
                future = client.submit(_call, tasks[number].prepare(), pure=False)
                numbers[future] = number
                running.add(future)
            if not numbers:
                return
            future = next(running)
            yield numbers.pop(future), future.result()
    except (KilledWorker, OSError, CancelledError) as error:
        raise SolveError(f"the cluster failed ({type(error).__name__}: {error}). Run again to resume.") from error
    finally:
        if numbers and client.status == "running":
            client.cancel(list(numbers))


def _call(work: Callable[[], Columns]) -> Columns:
    return work()


@contextmanager
def connection(scheduler: str | None, client: Any) -> Iterator[Any]:
    """The caller's Dask client, one to ``scheduler`` that is closed afterwards, or None."""
    if scheduler is None:
        yield client
        return
    if client is not None:
        raise InputError("give either scheduler or client, not both.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask. Install the extra "cluster": pip install ".[cluster]".') from None
    try:
        own = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {' '.join(str(error).split())}") from error
    with own:
        yield own
