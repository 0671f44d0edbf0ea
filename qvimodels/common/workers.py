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

MODELLING = threading.RLock()  # CVXPY and Pyomo keep global state, so threads take turns with them.
_THIS_THREAD = threading.local()  # In a thread of `in_threads`, its attribute `caller_left` is an Event.


def thread_count(threads: int | None) -> int:
    """``threads``, checked; by default one for each core."""
    if threads is not None:
        return check.count("threads", threads)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def abandoned() -> bool:
    """Whether nobody waits for this thread's result any more, as after Ctrl-C."""
    caller_left = getattr(_THIS_THREAD, "caller_left", None)
    return caller_left is not None and caller_left.is_set()


def in_threads(
    task: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int = 64
) -> Iterator[Result]:
    """``task(item)`` for each item, in order.

    At most ``ahead`` items for each thread are taken before their turn, which bounds the memory in use. If the caller
    stops early, tasks that have not begun are cancelled, and those that have can learn of it from `abandoned`.
    """
    if threads == 1:
        yield from map(task, items)
        return
    caller_left = threading.Event()

    def start_thread() -> None:
        _THIS_THREAD.caller_left = caller_left

    pool = ThreadPoolExecutor(threads, initializer=start_thread)
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(task, item))
            if len(running) > ahead * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        caller_left.set()
        pool.shutdown(wait=False, cancel_futures=True)
