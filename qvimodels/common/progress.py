"""A line on standard error that says what long work is doing."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

DELAY, _INTERVAL = 2.0, 0.5
_SHOWING = threading.Lock()  # Of nested work, the outermost speaks.


def _watched() -> bool:
    """Whether a person sees standard error as it is written: on a terminal, or in a notebook."""
    with suppress(AttributeError, ValueError):  # There may be no stream, or a closed one.
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return False


@contextmanager
def showing(describe: Callable[[], str] | None) -> Iterator[None]:
    """Show ``describe()`` once the block has lasted `DELAY` seconds, and erase it at the end.

    With None, nothing is shown, for this block or for any within it.
    """
    if not (threading.current_thread() is threading.main_thread() and _watched() and _SHOWING.acquire(blocking=False)):
        yield
        return
    over = threading.Event()
    ticker = threading.Thread(target=_tick, args=(describe, over), daemon=True)
    try:
        ticker.start()
        yield
    finally:
        over.set()
        _SHOWING.release()
        ticker.join()


def _tick(describe: Callable[[], str] | None, over: threading.Event) -> None:
    began, width = time.monotonic(), 0
    while describe and not over.wait(_INTERVAL if width else DELAY):
        line = f"qvimodels: {describe()} ({time.monotonic() - began:.0f} s)"[: shutil.get_terminal_size().columns - 1]
        # The cursor goes back to the margin, so that a warning overwrites the line rather than trailing it.
        print(f"\r{line:{width}}", end="\r" if sys.stderr.isatty() else "", file=sys.stderr, flush=True)
        width = max(width, len(line))
    if width:
        print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
