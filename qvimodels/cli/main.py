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


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 if solved, 1 if not solved or not verified, and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label must not crash a terminal with a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    usual = warnings.showwarning
    try:
        flags = parse(sys.argv[1:] if argv is None else argv)
        from qvimodels.cli import commands

        warnings.showwarning = _show_warning
        succeeded = getattr(commands, flags.command)(flags)
        sys.stdout.flush()
    except (InputError, SolveError) as error:
        print(f"qvimodels: error: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError as error:
        print(f"qvimodels: error: this does not fit in memory. {error}".strip(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qvimodels: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # The reader, such as head, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        warnings.showwarning = usual
    return 0 if succeeded else 1


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"qvimodels: warning: {printable(str(message))}", file=sys.stderr)
