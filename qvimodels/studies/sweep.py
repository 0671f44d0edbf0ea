"""`sweep`: a grid of parameters times many draws, from a description to a table and a plot."""

import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.workers import thread_count
from qvimodels.files.disk.access import PathLike, as_path, atomic
from qvimodels.files.notation.numerals import parse_number
from qvimodels.files.notation.quantities import split_unit
from qvimodels.files.stored.serialization import csv_bytes, versions_line, write_csv
from qvimodels.game.game import Game
from qvimodels.studies import growth
from qvimodels.studies.powers import write_powers
from qvimodels.studies.rows import METRICS, solve_block
from qvimodels.studies.runner import Task, connection, run_tasks
from qvimodels.studies.store import Columns, Store, claim
from qvimodels.studies.study import Block, Study, open_study
from qvimodels.studies.table import SweepResult, Tally, csv_rows

_OUTPUTS = ("results.csv", "summary.csv", "plot.png", "plot.pdf", "powers.npz")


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
    """Run a study, finish one that was interrupted, or extend one with more draws or grid values.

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
    plan = open_study(study)
    if out is not None:
        folder = as_path(out)
    elif isinstance(study, Mapping):
        folder = Path(tempfile.mkdtemp(prefix="qvimodels-"))
    else:
        folder = as_path(study).with_name(f"{as_path(study).stem}_results")
    blocks = plan.blocks()
    if plan.stored:
        first = plan.stored.read(0, blocks[0].draws)[0]
        with suppress(InputError):  # A draw that is no game becomes a row that says so.
            plan.stored.report(Game(first, **plan.points[0].settings), quiet=not progress)
    identity = plan.identity() | {"verify": share}
    with (
        connection(scheduler, client) as cluster,
        claim(folder, identity, _OUTPUTS, partial(growth.changes, plan, share)) as store,
    ):
        if store.original:
            store.names = growth.part_names(plan, blocks, store.original)
        # Whole blocks side by side spread the drawing of the channels over the threads too.
        abreast = threads if cluster is None and len(blocks) >= 2 * threads else 1
        each = threads // abreast if cluster is None else 1
        tasks = [_task(plan, store, number, block, each, share) for number, block in enumerate(blocks)]
        resumed = run_tasks(tasks, store, cluster, progress, abreast)
        return _report(plan, blocks, store, resumed)


def _task(plan: Study, store: Store, number: int, block: Block, threads: int, share: float) -> Task:
    """In a study that has grown, a stored block can lack its last draws, and other rows are due to be verified."""

    def prepare() -> Callable[[], Columns]:
        have = store.load(number) if store.has(number) else None
        settings = plan.points[block.point].settings
        return partial(solve_block, plan.gains(block), settings, plan.limits, plan.comparison, threads, marked(), have)

    def marked() -> NDArray[np.bool_]:
        first = block.point * plan.draws + block.first
        return np.diff(np.ceil(np.arange(first, first + block.draws + 1) * share - 1e-9)) > 0

    if not (store.original and store.has(number)):
        return Task(block.draws, prepare)
    have = store.load(number)
    done = len(have["solved"])
    whole = done == block.draws and np.array_equal(have["verified"] != "", marked() & have["solved"])
    return Task(block.draws, prepare, None if whole else done)


def _report(plan: Study, blocks: list[Block], store: Store, resumed: int) -> SweepResult:
    from qvimodels.plots import bands, figures

    table, summary_table, picture, _, powers = (store.folder / name for name in _OUTPUTS)
    tallies = [Tally() for _ in plan.points]
    with atomic(table) as file:
        for number, block in enumerate(blocks):
            columns = {name: column for name, column in store.load(number).items() if column.ndim == 1}
            if number == 0:
                file.write(csv_bytes([[*plan.grid, "draw", *columns]]))
            file.write(csv_rows(plan.points[block.point].values.values(), block.first, columns))
            tallies[block.point].add(columns)
    rows = [point.values | dict(tally.summary()) for point, tally in zip(plan.points, tallies, strict=True)]
    summary = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    write_csv(summary_table, summary | {"seed": plan.seed, "format_version": 1, "versions": versions_line()})
    if plan.comparison.keep_powers:
        write_powers(powers, plan, blocks, store)
    axes = figures.new_axes()
    numbers, units = _as_written(plan)
    label = METRICS[plan.metric]
    if all(point.settings["bandwidth"] == 1 for point in plan.points):
        label, units = label.replace("bit/s", "bit/s/Hz").replace("bit/J", "bit/J/Hz"), {"min_rate": "bit/s/Hz"} | units
    draw = bands.baselines if plan.comparison.baselines else bands.confidence_bands
    draw(summary | numbers, tuple(plan.grid), plan.metric, label, ax=axes, units=units)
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
        powers=powers if plan.comparison.keep_powers else None,
        _study=plan,
    )


def _as_written(plan: Study) -> tuple[Columns, dict[str, str]]:
    """The numbers and the unit of each grid key whose values are all written in one unit."""
    numbers, units = {}, {}
    for key in plan.grid:
        digits, symbols = zip(*(split_unit(str(point.written[key])) for point in plan.points), strict=True)
        if isinstance(plan.points[0].values[key], float) and symbols[0] and len({*map(str.lower, symbols)}) == 1:
            numbers[key], units[key] = np.array([parse_number(each) for each in digits]), symbols[0]
    return numbers, units
