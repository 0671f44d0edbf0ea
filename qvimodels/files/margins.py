"""The totals and means that a pivot table adds to its edges. They are no links."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.wording.text import plain

_MARGIN = re.compile(
    r"(?:.* )?(?:sub|grand)?totals?|total (?:result|of .*)"
    r"|(?:(?:row|col|column|grand|overall) )?(?:sum|mean|average|avg|median|std|count|all|overall)(?: of .*)?"
)
_PRINTED_PRECISION = 5e-3  # of a number with three digits


def is_margin(label: str) -> bool:
    return _MARGIN.fullmatch(plain(label).strip("():. ")) is not None


def dropped(margins: list[str]) -> tuple[str, ...]:
    """The note that reports them, if there are any."""
    return (f"dropped the totals {', '.join(map(repr, margins))}",) if margins else ()


def computed_margin(values: NDArray[Any], labels: list[str]) -> int | None:
    """The first or last link of a square matrix, if its row and its column only sum up the others.

    This finds a total whatever it is called, unless that is one letter or has a digit, as links do.
    """
    if len(values) < 3 or not labels:
        return None
    for place in len(values) - 1, 0:
        if len(labels[place]) < 2 or re.search(r"\d", labels[place]):
            continue
        others = np.arange(len(values)) != place
        inner = np.ma.masked_invalid(values[np.ix_(others, others)])
        if np.ma.allclose(inner, inner.mean(), rtol=2 * _PRINTED_PRECISION, atol=0):
            continue
        edges = np.concatenate([values[place, others], values[others, place]])
        for summary in _summaries(labels[place]):
            expected = np.ma.concatenate([summary(inner, 0), summary(inner, 1)]).filled(np.nan)
            if np.allclose(edges, expected, rtol=_PRINTED_PRECISION, atol=0):
                return place
    return None


def _summaries(label: str) -> list[Callable[..., Any]]:
    """Equal cross gains look like a minimum, so an extreme must also be called one. Max may be a name."""
    named = {"max": np.ma.max, "min": np.ma.min}.get(plain(label)[:3])
    return [named] if named else [np.ma.sum, np.ma.mean]
