"""The errors that the package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the argument, the index and the value."""


class SolveError(RuntimeError):
    """No certified answer. ``result`` is the best point found, where there is one."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class NoPyomoForm(InputError):
    """A user's expression that CVXPY takes, but that cannot be written for IPOPT."""


class OutOfTime(Exception):
    """A step that cannot be interrupted would end after the time limit, so it was not begun. It never reaches users."""


def unknown(what: str, value: object, choices: Iterable[str]) -> InputError:
    """The error for a word that is not among its choices, with the nearest one as a suggestion."""
    words = list(choices)
    nearest = get_close_matches(str(value).lower(), words, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    shown = str(value) if isinstance(value, str) else value  # The repr of a NumPy string would name its type.
    return InputError(f"unknown {what} {shown!r}.{hint} Choose from: {', '.join(words)}.")
