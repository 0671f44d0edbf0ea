"""Excel keeps dates and times as numbers of days. They are written out, so that none is taken for a gain."""

import re
from datetime import datetime, time, timedelta
from typing import Literal

TimeKind = Literal["date", "duration"]
# The identifiers of Excel's own number formats for dates and times.
_BUILT_IN: dict[str, TimeKind] = {str(code): "date" for code in (*range(14, 23), 45, 47)}
_BUILT_IN["46"] = "duration"
# Pieces of a format's code.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # "days", \d, _) and *-
_ELAPSED = re.compile(r"(?i)\[(h+|m+|s+)\]")  # [h] in [h]:mm
_COLOUR_OR_LOCALE = re.compile(r"\[[^\[\]]*\]")  # [Red], [$-409]
_DATE_OR_TIME_LETTER = re.compile("(?i)[dmyhs]")

_MILLISECONDS_A_DAY = 86_400_000
_DAY_ZERO = datetime(1899, 12, 30)
_FALSE_LEAP_DAY = 60  # Excel counts a 29 February 1900.
_DAYS_TO_1904 = 1462


def kind_of_format(identifier: str, own_codes: dict[str, str]) -> TimeKind | None:
    """What a number format shows; None for a plain number. ``own_codes`` has those that the workbook defines."""
    if identifier not in own_codes:
        return _BUILT_IN.get(identifier)
    for_positive_numbers, _, _ = _LITERAL.sub("", own_codes[identifier]).partition(";")
    if _ELAPSED.search(for_positive_numbers):
        return "duration"
    return "date" if _DATE_OR_TIME_LETTER.search(_COLOUR_OR_LOCALE.sub("", for_positive_numbers)) else None


def written(days: float, kind: TimeKind, *, from_1904: bool) -> str:
    """A number of days as a duration, a time of day, a date, or both of those. Out of range, it stays a number."""
    try:
        span = timedelta(milliseconds=round(days * _MILLISECONDS_A_DAY))
        if kind == "duration":
            return str(span)
        moment = _DAY_ZERO + span
        if days < 1:
            return str(moment.time())
        if from_1904:
            moment += timedelta(days=_DAYS_TO_1904)
        elif days < _FALSE_LEAP_DAY:
            moment += timedelta(days=1)
    except (OverflowError, ValueError):
        return str(days)
    at_midnight = moment.time() == time()
    return str(moment.date() if at_midnight else moment)
