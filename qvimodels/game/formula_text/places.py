"""Errors that point at their place in a formula."""

from qvimodels.common.errors import InputError

_QUOTED = 70  # characters of the formula, so that the message stays a line or two


class FormulaFault(Exception):
    """Something wrong in a formula. `located` turns it into what the user sees.

    ``place`` counts characters from 0. Code that does not know it leaves it out, for its caller to fill in.
    """

    def __init__(self, reason: str, place: int | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.place = place


def located(fault: FormulaFault, text: str, what: str) -> InputError:
    """The error for ``fault``. It quotes a short formula whole, and a longer one from the place on."""
    place = min(fault.place or 0, len(text))
    line_start = text.rfind("\n", 0, place) + 1
    where = f"column {place - line_start + 1}"
    if "\n" in text:
        line_number = text.count("\n", 0, place) + 1
        where = f"line {line_number}, {where}"
    elif len(text) <= _QUOTED:
        return InputError(f"{what} {text!r}, {where}: {fault.reason}")
    rest = text[place : place + _QUOTED // 2].partition("\n")[0]
    return InputError(f"{what}, {where}, at {rest!r}: {fault.reason}")
