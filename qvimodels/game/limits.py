"""The simple limits that closed forms exist for, merged over a game's constraints. All are in SI units."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array


class SharedLimit(NamedTuple):
    """``sum(weights * power) <= limit``, over everything or on each subchannel."""

    weights: Array  # (K, N)
    limit: Array
    rows: NDArray[np.int64]  # (N,) the row, and so the price, that each subchannel counts towards


class Stated(NamedTuple):
    """What one constraint added. ``part`` marks where it is the tightest (the first, in a tie), or lists its rows."""

    kind: Literal["mask", "min_rate", "shared"]
    value: Array
    part: NDArray[Any]


class Limits:
    """Each constraint that has a closed form calls one of the three methods, once."""

    def __init__(self, links: int, subchannels: int) -> None:
        self.mask = np.full((links, subchannels), np.inf)  # W
        self.min_rate = np.zeros(links)  # bit/s
        self.required_rate = np.zeros(links)  # the part of it that is not best effort
        self.shared: list[SharedLimit] = []
        self.rows = 0
        self.stated: list[Stated] = []

    def limit_power(self, watts: Array) -> None:
        self._claim("mask", watts, watts < self.mask)
        np.minimum(self.mask, watts, out=self.mask)

    def require_rate(self, bits: Array, *, best_effort: bool = False) -> None:
        self._claim("min_rate", bits, bits > self.min_rate)
        np.maximum(self.min_rate, bits, out=self.min_rate)
        if not best_effort:
            np.maximum(self.required_rate, bits, out=self.required_rate)

    def share(self, weights: Array, limit: Array, *, per_subchannel: bool = False) -> None:
        rows = self.rows + np.arange(self.mask.shape[1]) * per_subchannel
        self.shared.append(SharedLimit(weights, limit, rows))
        self.stated.append(Stated("shared", limit, np.unique(rows)))
        self.rows = int(rows[-1]) + 1

    def _claim(self, kind: Literal["mask", "min_rate"], value: Array, tighter: NDArray[np.bool_]) -> None:
        for earlier in self.stated:
            if earlier.kind == kind:
                earlier.part[tighter] = False
        self.stated.append(Stated(kind, value, tighter))
