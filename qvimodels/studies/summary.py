"""The means of a grid point's metrics and their confidence intervals, gathered a block at a time."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qvimodels.common.status import Status
from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import proved_gap
from qvimodels.studies.comparison import BASELINES, Comparison
from qvimodels.studies.metrics import METRICS
from qvimodels.studies.store import Columns

_UPPER_QUANTILE = 0.975  # of a two-sided 95% interval


class RunningMean:
    """The means of several quantities, over samples that arrive in blocks."""

    def __init__(self, quantities: int) -> None:
        self._count = 0
        self._mean = np.zeros(quantities)
        self._squares = np.zeros(quantities)  # the sums of squared deviations from the mean
        self._not_finite = np.zeros(quantities)  # the sums of the samples that are infinite or NaN, as a bound can be

    def add(self, samples: Array) -> None:
        """Take in (quantities, m) more samples, after n, by Chan's update.

        With ``shift`` the block's mean less the mean so far::

            mean += shift * m / (n + m)
            squares += m * variance of the block + shift**2 * n * m / (n + m)

        Sums of squares about each block's own mean do not cancel, as those about zero would.
        """
        _, added = samples.shape
        if not added:
            return
        is_finite = np.isfinite(samples)
        with np.errstate(invalid="ignore"):
            self._not_finite += np.where(is_finite, 0.0, samples).sum(axis=1)
        samples = np.where(is_finite, samples, 0.0)
        total = self._count + added
        shift = samples.mean(axis=1) - self._mean
        self._mean += shift * added / total
        self._squares += samples.var(axis=1) * added + shift**2 * self._count * added / total
        self._count = total

    def mean(self) -> Array:
        """(quantities,). NaN without samples."""
        return self._mean + self._not_finite if self._count else np.full_like(self._mean, np.nan)

    def half_width(self) -> Array:
        """(quantities,): that of Student's 95% interval, ``t * sqrt(squares / (n (n - 1)))``. NaN for n below 2."""
        count = self._count
        if count < 2:
            return np.full_like(self._mean, np.nan)
        standard_error = np.sqrt(self._squares / (count * (count - 1)))
        return np.where(self._not_finite == 0, stdtrit(count - 1, _UPPER_QUANTILE) * standard_error, np.nan)


@dataclass
class OptimumCounts:
    """The draws in which the optimum of one goal fell short."""

    unproved: int = 0  # with powers, but with a wider gap than was asked for
    missing: int = 0  # without powers
    widest_gap: float = 0.0

    def add(self, columns: Columns, name: str, wanted_gap: float) -> None:
        """Take in a block, whose column ``name`` holds the optimum."""
        value = columns[name]
        found = ~np.isnan(value)
        if f"{name}_gap" in columns:
            gaps = columns[f"{name}_gap"][found]
        else:
            gaps = proved_gap(value[found], columns[f"{name}_bound"][found])
        self.missing += int((~found).sum())
        self.unproved += int((~(gaps <= wanted_gap)).sum())
        self.widest_gap = max(self.widest_gap, float(gaps.max(initial=0.0)))


class PointSummary:
    """The counts of one grid point's draws, and the means over those that are solved or approximate."""

    def __init__(self, comparison: Comparison) -> None:
        self._wanted_gap = comparison.gap
        optimised = comparison.metrics if "optimum" in comparison.baselines else ()
        self.optima = {metric: OptimumCounts() for metric in optimised}
        self.draws = 0
        self.solved = 0
        self.approximate = 0
        self.verdicts: Counter[str] = Counter()  # the entries of the column "verified"
        # The first block's columns settle these three.
        self._allows_nash_gap = False
        self._metrics: list[str] = []
        self._means = RunningMean(0)

    def add(self, columns: Columns) -> None:
        """Take in the rows of a block."""
        if not self.draws:
            self._allows_nash_gap = "nash_gap" in columns
            self._metrics = _averaged_columns(columns)
            self._means = RunningMean(len(self._metrics))
        averaged = columns["solved"]
        self.draws += len(averaged)
        self.solved += int(averaged.sum())
        self.verdicts.update(columns["verified"].tolist())
        for metric, counts in self.optima.items():
            counts.add(columns, f"optimum_{metric}", self._wanted_gap)
        if self._allows_nash_gap:
            approximate = columns["status"] == Status.APPROXIMATE
            self.approximate += int(approximate.sum())
            averaged = averaged | approximate
        self._means.add(np.array([columns[name][averaged] for name in self._metrics]))

    def row(self) -> dict[str, Any]:
        """The point's cells in ``summary.csv``."""
        row: dict[str, Any] = {"draws": self.draws, "solved": self.solved}
        if self._allows_nash_gap:
            row["approximate"] = self.approximate
        for name, mean, half_width in zip(self._metrics, self._means.mean(), self._means.half_width(), strict=True):
            row[name] = mean
            row[f"{name}_low"] = mean - half_width
            row[f"{name}_high"] = mean + half_width
        return row


def _averaged_columns(columns: Columns) -> list[str]:
    of_equilibrium = [name for name in METRICS if name in columns]
    baseline_prefixes = tuple(f"{baseline}_" for baseline in BASELINES)
    return of_equilibrium + [name for name in columns if name.startswith(baseline_prefixes)]
