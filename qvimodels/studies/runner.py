"""Run numbered tasks, in this process or on Dask, and store each one's rows as it ends."""

import pickle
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

Work = Callable[[], Columns]  # what a thread or a Dask worker calls

_TASKS_PER_THREAD = 3  # in flight on Dask; a small number bounds the memory here and on the workers
_WAIT_VARIABLE = "QVIMODELS_WORKER_WAIT"

# In seconds.
_CONNECTION_TIMEOUT = 10
_DEFAULT_WORKER_WAIT = 600
_RESULT_POLL = 0.005  # between looks for a result
_WORKER_POLL = 1.0  # between questions to the scheduler, while it has workers
_NO_WORKER_POLL = 0.2  # the same, while it has none


class BlockTask(NamedTuple):
    """The computing of one block of rows, which is stored as one part."""

    rows: int
    prepare: Callable[[], Work]  # called in this process, and only when the task is due, since it may read gains
    kept_rows: int | None = None  # set where a part is stored but is not yet all that is wanted: the rows it has

    @property
    def new_rows(self) -> int:
        return self.rows - (self.kept_rows or 0)


def run_tasks(tasks: list[BlockTask], store: Store, *, client: Any, progress: bool, threads: int = 1) -> int:
    """Run the tasks that ``store`` lacks, on the Dask ``client`` or else on ``threads``.

    Returns how many rows were there already.
    """
    due = [number for number, task in enumerate(tasks) if not store.has(number) or task.kept_rows is not None]
    total = sum(task.rows for task in tasks)
    resumed = total - sum(tasks[number].new_rows for number in due)
    finished = _on_threads(tasks, due, threads) if client is None else _on_dask(tasks, due, client)
    with showing(None), tqdm(total=total, initial=resumed, unit=" draws", disable=not progress) as bar:
        for number, columns in finished:
            store.save(number, columns)
            bar.update(tasks[number].new_rows)
    return resumed


def _on_threads(tasks: list[BlockTask], due: list[int], threads: int) -> Iterator[tuple[int, Columns]]:
    """The number and the columns of each task that is ``due``, in order."""
    prepared = (tasks[number].prepare() for number in due)
    return zip(due, in_threads(_call, prepared, threads, ahead=1), strict=True)


def _on_dask(tasks: list[BlockTask], due: list[int], client: Any) -> Iterator[tuple[int, Columns]]:
    """The number and the columns of each task that is ``due``, as it ends."""
    from distributed import KilledWorker, as_completed

    waiting = iter(due)
    in_flight: dict[Any, int] = {}  # each future, and the number of its task
    completed = as_completed(loop=client.loop)
    try:
        while True:
            cluster_threads = max(sum(client.nthreads().values()), 1)
            room = max(_TASKS_PER_THREAD * cluster_threads - len(in_flight), 0)
            for number in islice(waiting, room):
                future = _submit(client, tasks[number].prepare())
                in_flight[future] = number
                completed.add(future)
            if not in_flight:
                return
            _wait_for_result(client, completed)
            future = next(completed)
            yield in_flight.pop(future), future.result()
    except (KilledWorker, OSError, CancelledError) as error:
        raise SolveError(f"the cluster failed ({type(error).__name__}: {error}). Run again to resume.") from error
    finally:
        if in_flight and client.status == "running":
            client.cancel(list(in_flight))


def _submit(client: Any, work: Work) -> Any:
    import dask

    # A task carries its own block of gains, so that it can be run again if its worker is lost. Dask would warn of that.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        try:
            return client.submit(_call, work, pure=False)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"the study's Python code cannot be sent to the cluster ({error.__cause__ or error}). Keep locks and "
                "open files out of what it holds and reads, or write it as a formula in text."
            ) from error


def _wait_for_result(client: Any, completed: Any) -> None:
    """If the scheduler has no workers meanwhile, say so, and give up in the end."""
    longest_wait = limit_from_environment(_WAIT_VARIABLE, _DEFAULT_WORKER_WAIT)
    last_had_workers = time.monotonic()
    warned = False
    while not completed.has_ready():
        time.sleep(_RESULT_POLL)
        waited = time.monotonic() - last_had_workers
        if waited < _WORKER_POLL:
            continue
        if client.nthreads():
            last_had_workers = time.monotonic()
            warned = False
        elif waited > longest_wait:
            raise SolveError(
                f"the Dask scheduler had no workers for {longest_wait:g} s. Start one and run again to resume, or wait "
                f"longer with the environment variable {_WAIT_VARIABLE}."
            )
        elif warned:
            time.sleep(_NO_WORKER_POLL)
        else:
            warned = True
            warnings.warn(
                f"the Dask scheduler has no workers. Start one with: dask worker {client.scheduler.address}. Waiting "
                f"for up to {longest_wait:g} s.",
                stacklevel=2,
            )


def _call(work: Work) -> Columns:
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
        own_client = Client(scheduler, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        one_line = " ".join(str(error).split())
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {one_line}") from error
    with own_client:
        yield own_client
