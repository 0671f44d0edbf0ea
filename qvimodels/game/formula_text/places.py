"""Errors that point at their place in a formula."""

from qvimodels.common.errors import InputError

_SHOWN = 50  # characters on each side of the place, so that the excerpt fits one line of a terminal


class FormulaFault(Exception):
    """Something wrong in a formula. `located` turns it into what the user sees.

    ``place`` counts characters from 0. Code that does not know it leaves it out, for its caller to fill in.
    """

    def __init__(self, reason: str, place: int | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.place = place


def located(fault: FormulaFault, text: str, what: str) -> InputError:
    """The error for ``fault``, with its line of ``text`` and a mark under the place."""
    place = min(fault.place or 0, len(text))
    line_start = text.rfind("\n", 0, place) + 1
    column = place - line_start
    where = f"column {column + 1}"
    if "\n" in text.strip():
        line_number = text.count("\n", 0, place) + 1
        where = f"line {line_number}, {where}"

    line = text[line_start:].partition("\n")[0]
    first = max(column - _SHOWN, 0)
    excerpt = "".join(each if each.isprintable() else " " for each in line[first : column + _SHOWN])
    mark = " " * (column - first) + "^"
    return InputError(f"{what}, {where}: {fault.reason}\n    {excerpt}\n    {mark}")
