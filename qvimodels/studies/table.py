"""A sweep's tables: a row for each draw, and a summary of each grid point."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qvimodels.common.status import Status
from qvimodels.common.tables import Printable, Table
from qvimodels.files.stored.serialization import csv_bytes
from qvimodels.game.game import Game
from qvimodels.studies.baselines import NAMES
from qvimodels.studies.rows import METRICS
from qvimodels.studies.store import Columns


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Printable):
    """Where a sweep's files are, and what it found.

    Attributes
    ----------
    table, plot : the CSV with a row for each draw, and the picture
    summary : columns with a row for each grid point: its values, ``draws``, ``solved``, and for each metric
        the mean over the solved draws with a 95% interval, as ``<metric>``, ``<metric>_low``, ``<metric>_high``.
        With a ``nash_gap``, ``approximate`` counts those draws, and the means take them in
    rows, solved, approximate, resumed : counts of draws; the last were already in the folder
    powers : with ``keep_powers``, the archive of each draw's gains and powers
    verified, refuted : how many rechecked draws passed, and failed
    """

    folder: Path
    table: Path
    plot: Path
    parameters: tuple[str, ...]
    metric: str
    summary: Columns
    rows: int
    solved: int
    resumed: int
    verified: int
    refuted: int
    approximate: int = 0
    powers: Path | None = None
    _study: Any = None

    def game(self, row: int) -> Game:
        """The game of one row of the table, from 0, to solve, verify or plot alone."""
        found: Game = self._study.game(row)
        return found

    @property
    def ok(self) -> bool:
        return self.solved == self.rows and not self.refuted

    def to_pandas(self) -> Any:
        """The table as a DataFrame."""
        import pandas

        return pandas.read_csv(self.table, dtype={"verified": str, "message": str})

    def _table(self) -> Table:
        names = [
            *self.parameters,
            *(name for name in ("draws", "solved", "approximate") if name in self.summary),
            self.metric,
            f"{self.metric}_low",
            f"{self.metric}_high",
        ]
        notes = [f"{self.resumed:,} draws were already done."] if self.resumed else []
        if self.approximate:
            notes.append(f"{self.approximate:,} draws are approximate, not solved. The means include them.")
        if self.verified or self.refuted:
            notes.append(
                f"The modelled solvers confirm {self.verified} of {self.verified + self.refuted} rechecked draws."
            )
        beside = {name: key for name in NAMES if (key := f"{name}_{self.metric}") in self.summary}
        beside |= {"at most": f"{beside['optimum']}_bound"} if "optimum" in beside else {}
        rows = list(zip(*(self.summary[name].tolist() for name in (*names, *beside.values())), strict=True))
        header = [*names[:-2], "95% from", "to", *beside]
        return Table(
            f"{self.solved:,} of {self.rows:,} draws solved.",
            header,
            rows,
            [*notes, f"Table: {self.table}", f"Plot: {self.plot}", *[f"Powers: {self.powers}"] * bool(self.powers)],
        )


def csv_rows(values: Iterable[Any], first_draw: int, columns: Columns) -> bytes:
    """A block's lines: the grid point's values, the draw, then the columns."""
    count = len(columns["solved"])
    start = csv_bytes([[*values, ""]]).decode().rstrip("\r\n") if values else ""
    cells: list[Iterable[str]] = [(f"{start}{draw}" for draw in range(first_draw, first_draw + count))]
    for name, column in columns.items():
        entries = column.tolist()
        if column.dtype == object:
            quoted = {word: csv_bytes([[word, ""]]).decode().rstrip("\r\n")[:-1] for word in set(entries)}
            cells.append(map(quoted.__getitem__, entries))
        else:
            cells.append(map("{:.3g}".format if name in ("residual", "nash_gap") else repr, entries))
    return ("\r\n".join(map(",".join, zip(*cells, strict=True))) + "\r\n").encode()


class Tally:
    """Running means and variances of one grid point's metrics, over its solved and approximate draws."""

    def __init__(self) -> None:
        self.draws, self.solved, self.approximate, self.verdicts = 0, 0, 0, Counter[str]()
        self._metrics: list[str] = []
        self._mean = self._squares = np.zeros(0)
        self._gap_allowed = False

    def add(self, columns: Columns) -> None:
        if not self.draws:
            self._metrics, self._gap_allowed = [name for name in METRICS if name in columns], "nash_gap" in columns
            self._metrics += [name for name in columns if name.partition("_")[0] in NAMES]
            self._mean, self._squares = np.zeros((2, len(self._metrics)))
        before, kept = self.solved + self.approximate, columns["solved"]
        self.draws, self.solved = self.draws + len(kept), self.solved + int(kept.sum())
        self.verdicts.update(columns["verified"].tolist())
        if self._gap_allowed:
            near = columns["status"] == Status.APPROXIMATE
            self.approximate, kept = self.approximate + int(near.sum()), kept | near
        values = np.array([columns[name][kept] for name in self._metrics])
        if count := values.shape[1]:
            # Chan's update: sums of squares about each block's own mean do not cancel.
            shift = values.mean(axis=1) - self._mean
            self._mean += shift * count / (before + count)
            self._squares += values.var(axis=1) * count + shift**2 * before * count / (before + count)

    def summary(self) -> Iterator[tuple[str, Any]]:
        yield from (("draws", self.draws), ("solved", self.solved))
        if self._gap_allowed:
            yield "approximate", self.approximate
        count = self.solved + self.approximate
        half = (
            stdtrit(count - 1, 0.975) * np.sqrt(self._squares / (count * (count - 1)))
            if count > 1
            else self._mean * np.nan
        )
        for name, mean, width in zip(self._metrics, self._mean if count else half, half, strict=True):
            yield from ((name, mean), (f"{name}_low", mean - width), (f"{name}_high", mean + width))
