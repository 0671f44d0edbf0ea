"""The totals and means that a pivot table adds to its edges. They are no links."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.tables.wording.text import normalised

_MARGIN = re.compile(
    r"(?:.* )?(?:sub|grand)?totals?|total (?:result|of .*)"
    r"|σ|(?:(?:row|col|column|grand|overall) )?(?:sum|mean|average|avg|median|std|stdev|count|all|overall)(?: of .*)?"
)
_LEAST_PRECISION = 1e-3  # Relative. Totals are often printed with fewer digits than they were computed with.


def is_margin(label: str) -> bool:
    return _MARGIN.fullmatch(re.sub(r" \(\d+\)$", "", normalised(label)).strip("():. ")) is not None


def margins_note(margins: list[str]) -> tuple[str, ...]:
    """The note that reports them, if there are any."""
    return (f"dropped the totals {', '.join(map(repr, margins))}",) if margins else ()


def computed_margin(values: NDArray[Any], labels: list[str]) -> int | None:
    """The first or last link of a square matrix, if its row and its column only sum up the others. It is reported.

    This finds a total whatever it is called, unless that is a Latin letter or has a digit, as links do.
    """
    if len(values) < 3 or values.dtype.kind == "c":
        return None
    if not labels:
        if _sums_up(values, len(values) - 1, ""):
            warnings.warn("the last row and column only sum up the others, but are read as a link.", stacklevel=2)
        return None
    for place in len(values) - 1, 0:
        if not re.fullmatch(r"[A-Za-z]|.*\d.*", labels[place]) and _sums_up(values, place, labels[place]):
            warnings.warn(
                f"the link {labels[place]!r} only sums up the others, so it is dropped as their total. If it is a "
                "link, put a number in its label.",
                stacklevel=2,
            )
            return place
    return None


def _sums_up(values: NDArray[Any], place: int, label: str) -> bool:
    others = np.arange(len(values)) != place
    inner = np.ma.masked_invalid(values[np.ix_(others, others)])
    edges = np.concatenate([values[place, others], values[others, place], [values[place, place]]])
    if not np.isfinite(edges[:-1]).all() or np.ptp(edges[:-1]) == 0 == inner.ptp():
        return False
    tolerance = _last_digit(edges) + _LEAST_PRECISION * np.abs(edges)
    for summary in _summaries(label):
        with np.errstate(all="ignore"):
            expected = np.ma.concatenate([summary(inner, 0), summary(inner, 1), summary(inner.ravel()[None], 1)])
            if not np.any(np.abs(edges - expected.filled(np.inf)) > tolerance):  # The corner may be empty.
                return True
    return False


def _last_digit(numbers: NDArray[Any]) -> NDArray[Any]:
    """One unit in the last place of each, at the fewest significant digits that give them all. At least two."""
    printed = numbers[np.isfinite(numbers)].tolist()
    digits = next((count for count in (2, 3) if all(float(f"{x:.{count}g}") == x for x in printed)), 4)
    with np.errstate(divide="ignore"):
        return 10.0 ** (np.floor(np.log10(np.abs(numbers))) + 1 - digits)


def _summaries(label: str) -> list[Callable[..., Any]]:
    """Equal cross gains look like a minimum, so that must also be called one."""
    return [np.ma.min] if normalised(label).startswith("min") else [np.ma.sum, np.ma.mean, np.ma.max, _sum_of_decibels]


def _sum_of_decibels(decibels: Any, axis: int) -> Any:
    return 10 * np.ma.log10(np.ma.sum(10 ** (decibels / 10), axis))
