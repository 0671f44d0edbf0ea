"""The entry point: errors become one line and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from qvimodels.cli.arguments import parse
from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.tables import printable

_SUCCEEDED = 0
_FAILED = 1
_BAD_INPUT = 2
# A shell reports 128 plus the signal's number for a process that a signal ended.
_INTERRUPTED = 130  # SIGINT
_BROKEN_PIPE = 141  # SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    That is 0 if solved, 1 if not solved or not verified, 2 for bad input, 130 after Ctrl-C and 141 for a closed pipe.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label must not crash a terminal with a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    usual_showwarning = warnings.showwarning
    try:
        flags = parse(sys.argv[1:] if argv is None else argv)
        from qvimodels.cli import commands  # Only now, so that --help loads no compiler.

        warnings.showwarning = _show_warning
        succeeded = getattr(commands, flags.command)(flags)
        sys.stdout.flush()
    except (InputError, SolveError) as error:
        print(f"qvimodels: error: {printable(str(error))}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except MemoryError as error:
        print(f"qvimodels: error: this does not fit in memory. {error}".strip(), file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("qvimodels: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # The reader, such as head, has closed the pipe.
        # Python flushes standard output once more as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    finally:
        warnings.showwarning = usual_showwarning
    return _SUCCEEDED if succeeded else _FAILED


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"qvimodels: warning: {printable(str(message))}", file=sys.stderr)
