"""`sweep`: a grid of parameters times many draws, from a description to a table and a plot."""

import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.tables import printable
from qvimodels.common.workers import thread_count
from qvimodels.files.access import PathLike, as_path, atomic
from qvimodels.files.channels import warn_if_misread
from qvimodels.files.records import csv_bytes, versions_line, write_csv
from qvimodels.files.sources import StoredGains
from qvimodels.files.toml import read_toml
from qvimodels.studies.rows import METRICS, solve_block
from qvimodels.studies.runner import Task, connection, run_tasks
from qvimodels.studies.store import STUDY_FORMAT, Columns, Store, claim
from qvimodels.studies.study import GridPoint, Study
from qvimodels.studies.table import SweepResult, Tally, csv_rows

# A block is the unit of seeding, so these are part of the study format: changing them changes the draws.
_GAINS_PER_BLOCK, _MOST_DRAWS_PER_BLOCK = 2**21, 2048
_OUTPUTS = ("results.csv", "summary.csv", "plot.png", "plot.pdf")


class _Block(NamedTuple):
    point: int
    number: int  # within its grid point
    first: int
    draws: int


def sweep(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    verify: float = 0.0,
    scheduler: str | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: bool = True,
) -> SweepResult:
    """Run a study, or finish one that was interrupted.

    Parameters
    ----------
    study : a TOML file, or a mapping with the same keys
    out : the folder. By default it is named after the file, beside it; for a mapping it is temporary
    verify : the share of the draws to recheck with the modelled solvers
    scheduler, client : the address of a Dask scheduler, or a ``distributed.Client``. Without either, the
        study runs in this process, on ``threads`` threads
    progress : show a progress bar, and how a file of channels was read, on standard error
    """
    if (share := check.scalar("verify", verify, zero=True)) > 1:
        raise InputError(f"verify is {share:g}, but it is a share, at most 1.")
    threads = thread_count(threads)
    if isinstance(study, Mapping):
        plan = Study(study, Path())
        folder = Path(tempfile.mkdtemp(prefix="qvimodels-")) if out is None else as_path(out)
    else:
        path = as_path(study)
        plan = Study(read_toml(path), path.parent, path.name)
        folder = path.with_name(f"{path.stem}_results") if out is None else as_path(out)
    blocks = [block for place, point in enumerate(plan.points) for block in _blocks(place, point, plan.draws)]
    if plan.stored:
        first = plan.stored.read(0, blocks[0].draws)
        if line := plan.stored.describe():
            if progress:
                print(printable(line), file=sys.stderr)
            warn_if_misread(np.nan_to_num(first[0], posinf=0.0, neginf=0.0))
    with (
        connection(scheduler, client) as cluster,
        claim(folder, plan.identity() | {"verify": share}, _OUTPUTS) as store,
    ):
        # Whole blocks side by side spread the drawing of the channels over the threads too.
        abreast = threads if cluster is None and len(blocks) >= 2 * threads else 1
        each = threads // abreast if cluster is None else 1
        tasks = [Task(block.draws, partial(_prepare, plan, block, each, share)) for block in blocks]
        resumed = run_tasks(tasks, store, cluster, progress, abreast)
        return _report(plan, blocks, store, resumed)


def _blocks(place: int, point: GridPoint, draws: int) -> list[_Block]:
    size = min(max(_GAINS_PER_BLOCK // (point.source.links**2 * point.source.subchannels), 1), _MOST_DRAWS_PER_BLOCK)
    return [
        _Block(place, number, first, min(size, draws - first)) for number, first in enumerate(range(0, draws, size))
    ]


def _prepare(plan: Study, block: _Block, threads: int | None, share: float) -> Callable[[], Columns]:
    _, source, settings = plan.points[block.point]
    if isinstance(source, StoredGains):  # Read here, so that workers need no shared disk.
        draw_gains = partial(np.asarray, source.read(block.first, block.draws))
    else:  # The seed leaves out the grid point, so all points see the same fading.
        draw_gains = partial(source.gains, block.draws, (plan.seed, block.number))
    return partial(
        solve_block, draw_gains, settings, plan.limits, threads, block.point * plan.draws + block.first, share
    )


def _report(plan: Study, blocks: list[_Block], store: Store, resumed: int) -> SweepResult:
    from qvimodels.plots import bands, figures

    table, summary_table, picture, _ = (store.folder / name for name in _OUTPUTS)
    tallies = [Tally() for _ in plan.points]
    with atomic(table) as file:
        for number, block in enumerate(blocks):
            columns = store.load(number)
            if number == 0:
                file.write(csv_bytes([[*plan.grid, "draw", *columns]]))
            file.write(csv_rows(plan.points[block.point].values.values(), block.first, columns))
            tallies[block.point].add(columns)
    rows = [point.values | dict(tally.summary()) for point, tally in zip(plan.points, tallies, strict=True)]
    summary = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    write_csv(summary_table, summary | {"seed": plan.seed, "format_version": STUDY_FORMAT, "versions": versions_line()})
    axes = figures.new_axes()
    bands.confidence_bands(summary, tuple(plan.grid), plan.metric, METRICS[plan.metric], ax=axes)
    figures.save(axes.figure, picture, picture.with_suffix(".pdf"))
    return SweepResult(
        store.folder,
        table,
        picture,
        tuple(plan.grid),
        plan.metric,
        summary,
        rows=sum(tally.draws for tally in tallies),
        solved=sum(tally.solved for tally in tallies),
        resumed=resumed,
        verified=sum(tally.verdicts["yes"] for tally in tallies),
        refuted=sum(tally.verdicts["no"] for tally in tallies),
        approximate=sum(tally.approximate for tally in tallies),
    )
