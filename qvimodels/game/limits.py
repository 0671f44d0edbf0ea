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
    """What one constraint added to the limits."""

    kind: Literal["mask", "min_rate", "shared"]
    value: Array  # the limit, in watts or bit/s
    part: NDArray[Any]  # where a mask or minimum is the tightest (the first, in a tie); the rows of a shared limit


class Limits:
    """Each constraint that has a closed form calls one of the three methods, once.

    Attributes
    ----------
    mask : (K, N)
        The most power on each subchannel, in watts.
    min_rate, required_rate : (K,)
        The minimum rate in bit/s, and the part of it that is not best effort.
    shared
        The linear limits that links share. Together they have ``rows`` rows, each with one price.
    stated
        What each call added, in order.
    """

    def __init__(self, links: int, subchannels: int) -> None:
        self.mask = np.full((links, subchannels), np.inf)
        self.min_rate = np.zeros(links)
        self.required_rate = np.zeros(links)
        self.shared: list[SharedLimit] = []
        self.rows = 0
        self.stated: list[Stated] = []

    def limit_power(self, watts: Array) -> None:
        """Add a spectral mask: a scalar, (N,) or (K, N)."""
        self._claim("mask", watts, watts < self.mask)
        np.minimum(self.mask, watts, out=self.mask)

    def require_rate(self, bits: Array, *, best_effort: bool = False) -> None:
        """Add minimum rates in bit/s: a scalar or (K,)."""
        self._claim("min_rate", bits, bits > self.min_rate)
        np.maximum(self.min_rate, bits, out=self.min_rate)
        if not best_effort:
            np.maximum(self.required_rate, bits, out=self.required_rate)

    def share(self, weights: Array, limit: Array, *, per_subchannel: bool = False) -> None:
        """Add ``sum(weights * power) <= limit`` with (K, N) weights, over everything or on each subchannel."""
        subchannels = self.mask.shape[1]
        rows = np.full(subchannels, self.rows)
        if per_subchannel:
            rows += np.arange(subchannels)
        self.shared.append(SharedLimit(weights, limit, rows))
        self.stated.append(Stated("shared", limit, np.unique(rows)))
        self.rows = int(rows[-1]) + 1

    def _claim(self, kind: Literal["mask", "min_rate"], value: Array, tighter: NDArray[np.bool_]) -> None:
        """Note a new limit. Where it is ``tighter``, the multiplier is its own and no longer an earlier one's."""
        for earlier in self.stated:
            if earlier.kind == kind:
                earlier.part[tighter] = False
        self.stated.append(Stated(kind, value, tighter))
