"""The result of a sweep, and the table that it prints."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qvimodels.common.tables import Printable, Table
from qvimodels.game.game import Game
from qvimodels.studies.comparison import BASELINES
from qvimodels.studies.store import Columns


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Printable):
    """Where a sweep's files are, and what it found.

    Attributes
    ----------
    folder : Path
        Holds all the study's files.
    table, plot : Path
        The CSV with a row for each draw, and the picture.
    parameters : tuple of str
        The keys of the grid.
    metric : str
        The one that is printed and plotted.
    summary : dict of arrays
        Columns with a row for each grid point: its values, ``draws``, ``solved``, and for each metric the mean over
        the solved draws with Student's 95% interval, as ``<metric>``, ``<metric>_low`` and ``<metric>_high``.
        With a ``nash_gap``, ``approximate`` counts those draws, and the means take them in.
    rows, solved, approximate : int
        Counts of draws, over all grid points.
    resumed : int
        How many draws were already in the folder.
    verified, refuted : int
        How many rechecked draws passed, and failed.
    powers : Path or None
        With ``keep_powers``, the archive of each draw's gains and powers.
    cdf : Path or None
        If it was asked for, the picture of the distribution of the links' rates. `load_rates` reads those.
    unproved : dict
        For each metric of the baseline ``"optimum"``, the draws whose powers are not proved to be within the gap.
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
    cdf: Path | None = None
    unproved: dict[str, int] = field(default_factory=dict)
    _notes_on_optima: tuple[str, ...] = ()

    def game(self, row: int) -> Game:
        """The game of one row of the table, from 0, to solve, verify or plot alone."""
        game: Game = self._study.game(row)
        return game

    @property
    def ok(self) -> bool:
        """Whether every draw is solved, and none failed its recheck."""
        return self.solved == self.rows and not self.refuted

    def to_pandas(self) -> Any:
        """The table as a DataFrame."""
        import pandas

        return pandas.read_csv(self.table, dtype={"verified": str, "message": str})

    def _table(self) -> Table:
        shown = self._printed_columns()
        rows = list(zip(*(self.summary[name].tolist() for name in shown.values()), strict=True))
        return Table(f"{self.solved:,} of {self.rows:,} draws solved.", list(shown), rows, self._notes())

    def _printed_columns(self) -> dict[str, str]:
        """Each heading, and its column of the summary."""
        metric = self.metric
        possible = {name: name for name in (*self.parameters, "draws", "solved", "approximate", metric)}
        possible |= {"95% from": f"{metric}_low", "to": f"{metric}_high"}
        possible |= {baseline: f"{baseline}_{metric}" for baseline in BASELINES}
        possible["at most"] = f"optimum_{metric}_bound"
        return {heading: name for heading, name in possible.items() if name in self.summary}

    def _notes(self) -> list[str]:
        notes = []
        if self.resumed:
            notes.append(f"{self.resumed:,} draws were already done.")
        if self.approximate:
            notes.append(f"{self.approximate:,} draws are approximate, not solved. The means include them.")
        rechecked = self.verified + self.refuted
        if rechecked:
            notes.append(f"The modelled solvers confirm {self.verified} of {rechecked} rechecked draws.")
        notes += self._notes_on_optima
        notes += [f"Table: {self.table}", f"Plot: {self.plot}"]
        if self.cdf:
            notes.append(f"CDF of the links' rates: {self.cdf}")
        if self.powers:
            notes.append(f"Powers: {self.powers}")
        return notes
