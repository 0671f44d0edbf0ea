"""Where IPOPT's own log goes."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from typing import Any

from pyomo.common.tee import TeeStream, capture_output

from qvimodels.common.errors import InputError

_PRINT_LEVEL = 5  # IPOPT's own default: a line for each iteration, and a summary


@contextmanager
def ipopt_log(tee: bool, logfile: str | PathLike[str] | None = None) -> Iterator[dict[str, Any]]:
    """Send IPOPT's log to `sys.stdout` if ``tee``, and to the ``logfile``. Yields the options that make IPOPT write.

    IPOPT writes to the output of the process, which a notebook does not show, so that is captured.
    """
    with ExitStack() as stack:
        streams = [sys.stdout] if tee else []
        if logfile is not None:
            try:
                streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))
            except OSError as error:
                raise InputError(f"cannot write the logfile {logfile}: {error.strerror}.") from error
        if streams:
            stack.enter_context(capture_output(TeeStream(*streams), capture_fd=True))
        yield {"print_level": _PRINT_LEVEL} if streams else {}
