"""`reproduce`: compute the paper's four figures, and write each with its data."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qvimodels.common import validation as check
from qvimodels.common.tables import Printable, Table
from qvimodels.files.disk.access import PathLike, as_path
from qvimodels.files.stored.serialization import versions_line, write_csv
from qvimodels.plots import figures, paper_figures
from qvimodels.studies import paper_data
from qvimodels.studies.runner import BlockTask, Work, connection, run_tasks
from qvimodels.studies.store import Columns, claim, concatenated


class _Size(NamedTuple):
    name: str  # in the folder's record
    sirs_db: range  # of Figure 2
    convergence_draws: int  # at each of those SIRs
    comparison_draws: int  # against uniform power, for each definition of the SIR


_FULL = _Size("full", sirs_db=range(-10, 11, 2), convergence_draws=500, comparison_draws=1000)
_QUICK = _Size("quick", sirs_db=range(-10, 11, 5), convergence_draws=50, comparison_draws=100)
_DRAWINGS = {
    "figure1": paper_figures.reply_geometry,
    "figure2": paper_figures.convergence_probability,
    "figure3": paper_figures.efficiency_dynamics,
    "figure4": paper_figures.rate_dynamics,
}
_OUTPUTS = (*(f"{name}.{suffix}" for name in _DRAWINGS for suffix in ("png", "pdf", "csv")), "gains.csv")
_CSV_FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Printable):
    """``data`` holds the columns of each CSV in ``folder``, by its name: ``"figure1"``, ..., ``"gains"``."""

    folder: Path
    data: dict[str, Columns]

    def _table(self) -> Table:
        headings = {
            "sir_of": "SIR of 3 dB against",
            "draws": "draws",
            "efficiency_gain": "energy links' efficiency",
            "rate_gain": "rate links' rate",
        }
        rows = list(zip(*(self.data["gains"][name].tolist() for name in headings), strict=True))
        note = "The table gives the means at equilibrium, as multiples of those at uniform power."
        return Table(f"Wrote Figures 1 to 4 and their data to {self.folder}.", list(headings.values()), rows, [note])


def reproduce(
    out: PathLike,
    *,
    quick: bool = False,
    seed: int = 0,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool = True,
) -> Reproduction:
    """Draw the paper's Figures 1 to 4 as PNG and PDF, each with a CSV of its data. It resumes like `sweep`.

    Parameters
    ----------
    out : path
        The folder.
    quick : bool
        Give Figure 2 only 50 draws at each of 5 SIRs, in place of 500 at each of 11.
    seed : int
        Of all the draws.
    scheduler, client, progress
        As in `sweep`.

    Returns
    -------
    Reproduction
        Its ``data`` holds the columns of each CSV, by name: ``"figure1"`` to ``"figure4"``, and ``"gains"`` for the
        equilibrium's gains over uniform power.
    """
    folder = as_path(out)
    seed = check.count("seed", seed, least=0)
    size = _QUICK if quick else _FULL
    convergence_tasks = [
        _task(partial(paper_data.convergence_block, sir_db, block_seed))
        for sir_db in size.sirs_db
        for block_seed in _block_seeds(seed, size.convergence_draws)
    ]
    comparison_tasks = [
        _task(partial(paper_data.uniform_comparison_block, per_interferer, block_seed))
        for per_interferer in paper_data.SIR_DEFINITIONS.values()
        for block_seed in _block_seeds(seed, size.comparison_draws)
    ]
    tasks = convergence_tasks + comparison_tasks
    identity = {"reproduce": size.name, "seed": seed}
    with connection(scheduler, client) as cluster, claim(folder, identity, _OUTPUTS) as store:
        run_tasks(tasks, store, client=cluster, progress=progress)
        parts = [store.load(number) for number in range(len(tasks))]
        convergence = concatenated(parts[: len(convergence_tasks)])
        comparison = concatenated(parts[len(convergence_tasks) :])
        data = _figure_data(convergence, comparison, seed)
        _write(folder, data, seed)
    return Reproduction(folder, data)


def _block_seeds(seed: int, draws: int) -> list[tuple[int, int]]:
    return [(seed, block) for block in range(draws // paper_data.BLOCK_DRAWS)]


def _task(work: Work) -> BlockTask:
    return BlockTask(rows=paper_data.BLOCK_DRAWS, prepare=lambda: work)


def _figure_data(convergence: Columns, comparison: Columns, seed: int) -> dict[str, Columns]:
    dynamics = paper_data.ncp_dynamics(seed)
    return {
        "figure1": paper_data.best_response_geometry(),
        "figure2": paper_data.convergence_probabilities(convergence),
        "figure3": {name: column for name, column in dynamics.items() if name != "rate"},
        "figure4": {name: column for name, column in dynamics.items() if name != "efficiency"},
        "gains": paper_data.gains_over_uniform(comparison),
    }


def _write(folder: Path, data: dict[str, Columns], seed: int) -> None:
    provenance = {"seed": seed, "format_version": _CSV_FORMAT, "versions": versions_line()}
    for name, columns in data.items():
        write_csv(folder / f"{name}.csv", columns | provenance)
    for name, draw in _DRAWINGS.items():
        axes = draw(data[name], ax=figures.new_axes())
        figures.save(axes.figure, folder / f"{name}.png", folder / f"{name}.pdf")
