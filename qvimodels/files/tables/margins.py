"""The totals and means that a pivot table adds to its edges. They are no links."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.tables.wording.text import normalised

_MARGIN = re.compile(
    r"""(?: .*\ )? (?: sub | grand )? totals?       # Total, North subtotal
      | total\ (?: result | of\ .* )                # Total result
      | σ                                           # Σ, in lower case
      | (?: (?: row | col | column | grand | overall )\ )?
        (?: sum | mean | average | avg | median | std | stdev | count | all | overall )
        (?: \ of\ .* )?                             # Row mean, Sum of gain
    """,
    re.VERBOSE,
)
_NUMBER_IN_BRACKETS = re.compile(r" \(\d+\)$")  # as in "Total (2)"
_NAME_OF_A_LINK = re.compile(r"[A-Za-z]|.*\d.*")  # one letter, or anything with a digit
_FEWEST_WITH_A_MARGIN = 3  # two links and their total
_LEAST_PRECISION = 1e-3  # Relative. Totals are often printed with fewer digits than they were computed with.
# The range of significant digits that the totals are taken to be printed with.
_FEWEST_DIGITS = 2
_MOST_DIGITS = 4


def is_margin(label: str) -> bool:
    """Whether the label names a total, a mean or the like."""
    bare = _NUMBER_IN_BRACKETS.sub("", normalised(label)).strip("():. ")
    return _MARGIN.fullmatch(bare) is not None


def margins_note(margins: list[str]) -> tuple[str, ...]:
    """The note that reports them, if there are any."""
    return (f"dropped the totals {', '.join(map(repr, margins))}",) if margins else ()


def computed_margin(values: NDArray[Any], labels: list[str]) -> int | None:
    """The index of the first or last link of a square matrix, if its row and its column only sum up the others.

    This finds a total whatever it is called, unless that is a Latin letter or has a digit, as links do. It warns of
    what it finds. Without ``labels`` it only warns, and returns None.
    """
    if len(values) < _FEWEST_WITH_A_MARGIN or values.dtype.kind == "c":
        return None
    last = len(values) - 1
    if not labels:
        if _sums_up(values, last, label=""):
            warnings.warn("the last row and column only sum up the others, but are read as a link.", stacklevel=2)
        return None
    for place in last, 0:
        if not _NAME_OF_A_LINK.fullmatch(labels[place]) and _sums_up(values, place, labels[place]):
            warnings.warn(
                f"the link {labels[place]!r} only sums up the others, so it is dropped as their total. If it is a "
                "link, put a number in its label.",
                stacklevel=2,
            )
            return place
    return None


def _sums_up(values: NDArray[Any], place: int, label: str) -> bool:
    """Whether the row, the column and the corner at ``place`` are one summary of the other entries, as printed."""
    others = np.arange(len(values)) != place
    inner = np.ma.masked_invalid(values[np.ix_(others, others)])
    row_and_column = np.concatenate([values[place, others], values[others, place]])
    if not np.isfinite(row_and_column).all():
        return False
    if np.ptp(row_and_column) == 0 and inner.ptp() == 0:  # Equal entries are their own mean, and prove nothing.
        return False

    printed = np.append(row_and_column, values[place, place])
    tolerance = _unit_in_last_digit(printed) + _LEAST_PRECISION * np.abs(printed)
    for summary in _summaries(label):
        with np.errstate(all="ignore"):
            of_columns = summary(inner, axis=0)
            of_rows = summary(inner, axis=1)
            of_all = summary(inner.reshape(1, -1), axis=1)
            expected = np.ma.concatenate([of_columns, of_rows, of_all]).filled(np.inf)
            if not np.any(np.abs(printed - expected) > tolerance):  # An empty corner is NaN, and so passes.
                return True
    return False


def _unit_in_last_digit(numbers: NDArray[Any]) -> NDArray[Any]:
    """``10**(floor(log10(abs(x))) + 1 - digits)`` for each x, at the fewest significant digits that give them all."""
    finite = numbers[np.isfinite(numbers)].tolist()
    digits = _FEWEST_DIGITS
    while digits < _MOST_DIGITS and any(float(f"{x:.{digits}g}") != x for x in finite):
        digits += 1
    with np.errstate(divide="ignore"):
        return 10.0 ** (np.floor(np.log10(np.abs(numbers))) + 1 - digits)


def _summaries(label: str) -> list[Callable[..., Any]]:
    """The functions that a margin may hold. Equal cross gains look like a minimum, so that must also be called one."""
    if normalised(label).startswith("min"):
        return [np.ma.min]
    return [np.ma.sum, np.ma.mean, np.ma.max, _sum_of_decibels]


def _sum_of_decibels(decibels: Any, axis: int) -> Any:
    """``10 log10(sum(10**(x / 10)))``: the sum of the linear values, in decibels."""
    return 10 * np.ma.log10(np.ma.sum(10 ** (decibels / 10), axis))
