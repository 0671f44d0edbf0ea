"""Run numbered tasks, in this process or on Dask, and store each one's rows as it ends."""

import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from tqdm import tqdm

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.progress import showing
from qvimodels.common.validation import limit_from_environment
from qvimodels.common.workers import in_threads
from qvimodels.studies.store import Columns, Store

_WAIT_VARIABLE = "QVIMODELS_WORKER_WAIT"


class Task(NamedTuple):
    """``prepare`` runs in this process, only when the task is due. It returns what a worker calls."""

    rows: int
    prepare: Callable[[], Callable[[], Columns]]
    kept: int | None = None  # set where its stored rows are not yet all that is wanted: how many there are


def run_tasks(tasks: list[Task], store: Store, client: Any, progress: bool, threads: int = 1) -> int:
    """Run the tasks that ``store`` lacks. Returns how many rows were there already."""
    due = [number for number in range(len(tasks)) if not store.has(number) or tasks[number].kept is not None]
    total = sum(task.rows for task in tasks)
    resumed = total - sum(tasks[number].rows - (tasks[number].kept or 0) for number in due)
    finished: Iterator[tuple[int, Columns]]
    if client is None:
        finished = zip(
            due, in_threads(_call, (tasks[number].prepare() for number in due), threads, ahead=1), strict=True
        )
    else:
        finished = _on_dask(tasks, due, client)
    with showing(None), tqdm(total=total, initial=resumed, unit=" draws", disable=not progress) as bar:
        for number, columns in finished:
            store.save(number, columns)
            bar.update(tasks[number].rows - (tasks[number].kept or 0))
    return resumed


def _on_dask(tasks: list[Task], due: list[int], client: Any) -> Iterator[tuple[int, Columns]]:
    import dask
    from distributed import KilledWorker, as_completed

    waiting, numbers, running = iter(due), dict[Any, int](), as_completed(loop=client.loop)
    try:
        while True:
            # Only a few tasks a thread are in flight, which bounds memory here and on the workers.
            room = 3 * max(sum(client.nthreads().values()), 1) - len(numbers)
            for number in islice(waiting, max(room, 0)):
                # A task carries its own block of gains, so that it can be run again if its worker is lost.
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                    future = client.submit(_call, tasks[number].prepare(), pure=False)
                numbers[future] = number
                running.add(future)
            if not numbers:
                return
            _wait(client, running)
            future = next(running)
            yield numbers.pop(future), future.result()
    except (KilledWorker, OSError, CancelledError) as error:
        raise SolveError(f"the cluster failed ({type(error).__name__}: {error}). Run again to resume.") from error
    finally:
        if numbers and client.status == "running":
            client.cancel(list(numbers))


def _wait(client: Any, running: Any) -> None:
    """For a result. If the scheduler has no workers meanwhile, say so, and give up in the end."""
    patience, staffed, told = limit_from_environment(_WAIT_VARIABLE, 600), time.monotonic(), False
    while not running.has_ready():
        time.sleep(0.005)
        if (waited := time.monotonic() - staffed) < 1:
            continue
        if client.nthreads():
            staffed, told = time.monotonic(), False
        elif waited > patience:
            raise SolveError(
                f"the Dask scheduler had no workers for {patience:g} s. Start one and run again to resume, or wait "
                f"longer with the environment variable {_WAIT_VARIABLE}."
            )
        elif told:
            time.sleep(0.2)
        else:
            told = True
            warnings.warn(
                f"the Dask scheduler has no workers. Start one with: dask worker {client.scheduler.address}. Waiting "
                f"for up to {patience:g} s.",
                stacklevel=2,
            )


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
