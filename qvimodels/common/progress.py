"""A line on standard error that says what long work is doing."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

DELAY = 2.0  # seconds before the line first appears, so that short work shows nothing
_REFRESH_INTERVAL = 0.5  # seconds
_LINE_IN_USE = threading.Lock()  # held by the outermost of nested blocks, which alone shows its progress


@contextmanager
def showing(describe: Callable[[], str] | None) -> Iterator[None]:
    """Show ``describe()`` once the block has lasted `DELAY` seconds, and erase it at the end.

    With None, nothing is shown, for this block or for any within it. Nor is anything shown for a block outside the
    main thread, or where standard error goes to a file.
    """
    can_show = threading.current_thread() is threading.main_thread() and _stderr_is_interactive()
    if not (can_show and _LINE_IN_USE.acquire(blocking=False)):
        yield
        return
    finished = threading.Event()
    writer = threading.Thread(target=_write_until, args=(finished, describe), daemon=True)
    try:
        writer.start()
        yield
    finally:
        finished.set()
        _LINE_IN_USE.release()
        writer.join()


def _stderr_is_interactive() -> bool:
    """Whether a person sees standard error as it is written: on a terminal, or in a notebook."""
    with suppress(AttributeError, ValueError):  # There may be no stream, or a closed one.
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    return False


def _write_until(finished: threading.Event, describe: Callable[[], str] | None) -> None:
    if describe is None:
        return
    began = time.monotonic()
    widest = 0
    pause = DELAY
    while not finished.wait(pause):
        line = f"qvimodels: {describe()} ({time.monotonic() - began:.0f} s)"
        line = line[: shutil.get_terminal_size().columns - 1]
        # The cursor goes back to the margin, so that a warning overwrites the line rather than trailing it.
        end = "\r" if sys.stderr.isatty() else ""
        print("\r" + line.ljust(widest), end=end, file=sys.stderr, flush=True)
        widest = max(widest, len(line))
        pause = _REFRESH_INTERVAL
    if widest:
        print("\r" + " " * widest, end="\r", file=sys.stderr, flush=True)
