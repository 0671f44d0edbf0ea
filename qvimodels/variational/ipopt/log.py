"""Where IPOPT's own log goes."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from typing import Any

from pyomo.common.tee import TeeStream, capture_output

from qvimodels.common.errors import InputError


@contextmanager
def ipopt_log(tee: bool, logfile: str | PathLike[str] | None = None) -> Iterator[dict[str, Any]]:
    """Yields the options that make IPOPT write. It writes to the process's output, which a notebook does not show."""
    with ExitStack() as stack:
        streams = [sys.stdout] if tee else []
        if logfile is not None:
            try:
                streams.append(stack.enter_context(open(logfile, "w", encoding="utf-8")))
            except OSError as error:
                raise InputError(f"cannot write the logfile {logfile}: {error.strerror}.") from error
        if streams:
            stack.enter_context(capture_output(TeeStream(*streams), capture_fd=True))
        yield {"print_level": 5} if streams else {}
