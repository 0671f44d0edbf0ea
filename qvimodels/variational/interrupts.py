"""Putting off Ctrl-C while CasADi or IPOPT runs, since they drop the exception or crash on it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

# Ctrl-C, and the signals that job schedulers and timeouts turn into exceptions. Windows has no alarm.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]


@contextmanager
def held_interrupts() -> Iterator[list[BaseException]]:
    """Collect what signal handlers raise in the block, and raise the first when it ends.

    The handlers still run at once. Long work should watch the list, and stop when it is not empty.
    """
    held: list[BaseException] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # Handlers run in no other.
                for number in _SIGNALS:
                    _wrap_handler(number, held, stack)
            yield held
    finally:
        if held:
            raise held[0]


def _wrap_handler(number: int, held: list[BaseException], stack: ExitStack) -> None:
    """Until ``stack`` closes, what the Python handler of this signal raises goes into ``held``."""
    handler = signal.getsignal(number)
    if not callable(handler):
        return

    def holding(received: int, frame: FrameType | None) -> None:
        try:
            handler(received, frame)
        except BaseException as error:
            held.append(error)

    def restore() -> None:
        if signal.getsignal(number) is holding:  # The handler may have installed a successor.
            signal.signal(number, handler)

    stack.callback(restore)
    signal.signal(number, holding)
