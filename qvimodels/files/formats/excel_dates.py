"""Excel keeps dates and times as numbers of days. They are written out, so that none is taken for a gain."""

import re
from datetime import datetime, time, timedelta
from typing import Literal

TimeKind = Literal["date", "duration"]
_BUILT_IN: dict[str, TimeKind] = {str(code): "date" for code in (*range(14, 23), 45, 47)}
_BUILT_IN["46"] = "duration"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_ELAPSED = re.compile(r"(?i)\[(h+|m+|s+)\]")
_COLOUR_OR_LOCALE = re.compile(r"\[[^\[\]]*\]")
_MILLISECONDS_A_DAY = 86_400_000
_DAY_ZERO = datetime(1899, 12, 30)
_FALSE_LEAP_DAY = 60  # Excel counts a 29 February 1900.
_DAYS_TO_1904 = 1462


def kind_of_format(number: str, own_codes: dict[str, str]) -> TimeKind | None:
    """What the format of this number shows; None for a plain number."""
    if number not in own_codes:
        return _BUILT_IN.get(number)
    code = _LITERAL.sub("", own_codes[number]).partition(";")[0]
    if _ELAPSED.search(code):
        return "duration"
    return "date" if re.search("(?i)[dmyhs]", _COLOUR_OR_LOCALE.sub("", code)) else None


def written(days: float, kind: TimeKind, from_1904: bool) -> str:
    try:
        span = timedelta(milliseconds=round(days * _MILLISECONDS_A_DAY))
        if kind == "duration":
            return str(span)
        if days < 1:
            return str((_DAY_ZERO + span).time())
        moment = _DAY_ZERO + span + timedelta(_DAYS_TO_1904 if from_1904 else days < _FALSE_LEAP_DAY)
    except (OverflowError, ValueError):
        return str(days)
    return str(moment.date() if moment.time() == time() else moment)
