"""Work spread over threads, which stop soon after their caller does."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from qvimodels.common import validation as check

Item = TypeVar("Item")
Result = TypeVar("Result")
_WORKER = threading.local()
MODELLING = threading.RLock()  # The modelling layers keep global state, so threads take turns with them.


def thread_count(threads: int | None) -> int:
    """``threads``, checked; by default one for each core."""
    if threads is not None:
        return check.count("threads", threads)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def abandoned() -> bool:
    """Whether nobody waits for this thread's result any more, as after Ctrl-C."""
    return getattr(_WORKER, "given_up", None) is not None and _WORKER.given_up.is_set()


def in_threads(
    task: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int = 64
) -> Iterator[Result]:
    """The results in order. At most ``ahead`` items for each thread are taken before their turn."""
    if threads == 1:
        yield from map(task, items)
        return
    given_up, running = threading.Event(), deque[Future[Result]]()
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_WORKER, "given_up", given_up))
    try:
        for item in items:
            running.append(pool.submit(task, item))
            if len(running) > ahead * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        given_up.set()
        pool.shutdown(wait=False, cancel_futures=True)
