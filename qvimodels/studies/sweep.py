"""`sweep`: a grid of parameters times many draws, from a description to a table and a plot."""

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.workers import thread_count
from qvimodels.files.disk.access import PathLike, as_path
from qvimodels.studies import growth
from qvimodels.studies.report import CDF_OUTPUTS, OUTPUTS, write_report
from qvimodels.studies.rows import BlockSettings, solve_block, verification_outdated
from qvimodels.studies.runner import BlockTask, Work, connection, run_tasks
from qvimodels.studies.store import LINK_RATES, Columns, Store, claim
from qvimodels.studies.study import Block, Study, open_study
from qvimodels.studies.table import SweepResult

_LEAST_BLOCKS_PER_THREAD = 2  # With fewer, the threads share the draws of one block at a time.
_ROUNDING = 1e-9  # keeps ``row * share`` from being rounded up past a whole number


class _Threads(NamedTuple):
    across_blocks: int
    within_block: int


def sweep(
    study: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    verify: float = 0.0,
    scheduler: str | None = None,
    client: Any = None,
    threads: int | None = None,
    progress: bool = True,
    cdf: bool = False,
) -> SweepResult:
    """Run a study, finish one that was interrupted, or extend one with more draws or grid values.

    Parameters
    ----------
    study : path or mapping
        A TOML file, or a mapping with the same keys.
    out : path, optional
        The folder. By default it is named after the file, beside it; for a mapping it is temporary.
    verify : float
        The share of the draws to recheck with the modelled solvers. They are spread evenly over the rows.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    client : distributed.Client, optional
        A Dask client to run on. Without either, the study runs in this process.
    threads : int, optional
        In this process; by default one for each core.
    progress : bool
        Show a progress bar, and how a file of channels was read, on standard error.
    cdf : bool
        Also draw the distribution of the links' rates, as ``cdf = true`` in ``[sweep]`` does. Stored draws that lack
        those rates are computed again.
    """
    verify_share = check.scalar("verify", verify, zero=True)
    if verify_share > 1:
        raise InputError(f"verify is {verify_share:g}, but it is a share, at most 1.")
    threads = thread_count(threads)
    checked = open_study(study)
    folder = _default_folder(study) if out is None else as_path(out)
    blocks = checked.blocks()
    _report_how_gains_were_read(checked, blocks[0], quiet=not progress)

    identity = checked.identity() | {"verify": verify_share}
    changes = partial(growth.changes, checked, verify_share)
    keep_rates = check.switch("cdf", cdf) or checked.cdf
    outputs = OUTPUTS + CDF_OUTPUTS if keep_rates else OUTPUTS
    own_folder = claim(
        folder, identity, outputs, changes, needs_newest_format=checked.needs_newest_format, keep_rates=keep_rates
    )
    with connection(scheduler, client) as cluster, own_folder as store:
        if store.original:
            store.names = growth.part_names(checked, blocks, store.original)
        split = _split_threads(threads if cluster is None else 1, len(blocks), is_own_model=checked.has_own_model)
        tasks = [
            _task(checked, block, store=store, number=number, threads=split.within_block, verify_share=verify_share)
            for number, block in enumerate(blocks)
        ]
        resumed = run_tasks(tasks, store, client=cluster, progress=progress, threads=split.across_blocks)
        return write_report(checked, blocks, store, resumed=resumed)


def _default_folder(study: PathLike | Mapping[str, Any]) -> Path:
    if isinstance(study, Mapping):
        return Path(tempfile.mkdtemp(prefix="qvimodels-"))
    path = as_path(study)
    return path.with_name(f"{path.stem}_results")


def _report_how_gains_were_read(study: Study, first_block: Block, *, quiet: bool) -> None:
    if study.stored is None:
        return
    channels = study.channels(first_block)()
    with suppress(InputError):  # A draw that is no game becomes a row that says so.
        study.stored.report(channels.game(0, study.points[0].settings), quiet=quiet)


def _split_threads(threads: int, blocks: int, *, is_own_model: bool) -> _Threads:
    """A thread for each block where there are enough, since that spreads the drawing of the channels too.

    Of a model of the user's own, only `solve_batch` knows whether threads can share the work.
    """
    if blocks >= _LEAST_BLOCKS_PER_THREAD * threads and not is_own_model:
        return _Threads(across_blocks=threads, within_block=1)
    return _Threads(across_blocks=1, within_block=threads)


def _task(study: Study, block: Block, *, store: Store, number: int, threads: int, verify_share: float) -> BlockTask:
    """In a study that has grown, a stored block can lack its last draws, and other rows are due to be verified.

    A block that was stored before the links' rates were asked for is computed again.
    """

    def usable_rows() -> Columns | None:
        if not store.has(number):
            return None
        stored = store.load(number)
        lacks_rates = store.keeps_rates and f"{LINK_RATES}equilibrium" not in stored
        return None if lacks_rates else stored

    def prepare() -> Work:
        settings = BlockSettings(
            game=study.points[block.point].settings,
            limits=study.limits,
            comparison=study.comparison,
            threads=threads,
            keep_rates=store.keeps_rates,
            is_own_model=study.points[block.point].is_own_model,
            measures_utility=study.measures_utility,
        )
        to_verify = _draws_to_verify(study, block, verify_share)
        return partial(solve_block, study.channels(block), settings, to_verify=to_verify, stored=usable_rows())

    may_be_incomplete = store.original or store.keeps_rates
    if not (may_be_incomplete and store.has(number)):
        return BlockTask(block.draws, prepare)
    stored = usable_rows()
    if stored is None:
        return BlockTask(block.draws, prepare, kept_rows=0)
    kept_rows = len(stored["solved"])
    if kept_rows != block.draws or verification_outdated(stored, _draws_to_verify(study, block, verify_share)).any():
        return BlockTask(block.draws, prepare, kept_rows=kept_rows)
    return BlockTask(block.draws, prepare)


def _draws_to_verify(study: Study, block: Block, share: float) -> NDArray[np.bool_]:
    """(draws,): chosen so that ``ceil(n * share)`` of the study's first ``n`` rows are verified, for every ``n``."""
    first_row = block.point * study.draws + block.first
    rows_before = np.arange(first_row, first_row + block.draws + 1)
    verified_before = np.ceil(rows_before * share - _ROUNDING)
    return np.diff(verified_before) > 0
