"""The work of one task of a sweep: solve a block of draws, and reduce each to a row."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.common.workers import MODELLING
from qvimodels.coordinator.batch import solve_batch
from qvimodels.coordinator.batch_result import INVALID, Batch
from qvimodels.coordinator.solve import solve
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.studies.baselines import baseline_columns, uniform_allocations
from qvimodels.studies.channels import BlockChannels
from qvimodels.studies.comparison import Comparison
from qvimodels.studies.metrics import OF_UTILITY, ON_REQUEST, Allocations
from qvimodels.studies.store import LINK_RATES, Columns, concatenated

_ALWAYS_MEASURED = (
    "sum_rate",
    "network_efficiency",
    "total_power",
    "least_rate",
    "rate_links_rate",
    "energy_links_efficiency",
)
_SAME_POWERS = 1e-7  # how far `solve` and `solve_batch` may differ on a draw, as a share of the largest power


class BlockSettings(NamedTuple):
    """How the draws of a block are solved."""

    game: dict[str, Any]  # the arguments of `Game`, but for the gains
    limits: dict[str, Any]  # tol, and perhaps nash_gap and effort
    comparison: Comparison
    threads: int
    keep_rates: bool  # of each link, for their distribution
    is_own_model: bool = False  # whether solving it may take CVXPY or IPOPT
    measures_utility: bool = False


class _Recheck(NamedTuple):
    verified: str  # "yes", "no", or "" for a draw that is not rechecked
    message: str = ""


def solve_block(
    draw_channels: Callable[[], BlockChannels],
    settings: BlockSettings,
    *,
    to_verify: NDArray[np.bool_],
    stored: Columns | None,
) -> Columns:
    """The columns of a block, each with the draws along its first axis.

    Parameters
    ----------
    draw_channels : callable
        Gives the block's channels.
    to_verify : (draws,)
        The draws to recheck, if they are solved.
    stored : dict or None
        The columns of the block's first draws, from before the study grew. Those are not solved again.
    """
    # A Dask worker may run blocks in several threads. A block that has threads itself is the only one running, and
    # must leave the lock to them.
    with MODELLING if settings.is_own_model and settings.threads == 1 else nullcontext():
        return _block_columns(draw_channels(), settings, to_verify, stored)


def _block_columns(
    channels: BlockChannels, settings: BlockSettings, to_verify: NDArray[np.bool_], stored: Columns | None
) -> Columns:
    pieces = []
    done = 0
    if stored:
        pieces.append(stored)
        done = len(stored["solved"])
    if done < len(channels):
        pieces.append(_solved_rows(channels[done:], settings))
    columns = concatenated(pieces)
    for draw in np.flatnonzero(verification_outdated(columns, to_verify)).tolist():
        recheck = _recheck(channels[draw : draw + 1], settings) if to_verify[draw] else _Recheck(verified="")
        columns["verified"][draw] = recheck.verified
        columns["message"][draw] = recheck.message
    return columns


def verification_outdated(columns: Columns, to_verify: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """(draws,): the rows that lack a verdict that is wanted, or have one that no longer is."""
    wanted = to_verify & columns["solved"]
    present = columns["verified"] != ""
    outdated: NDArray[np.bool_] = wanted != present
    return outdated


def best_effort_minimums(game_settings: dict[str, Any]) -> list[MinRate]:
    """All the minimum rates, if any of them is best effort."""
    minimums = [each for each in game_settings["constraints"] if isinstance(each, MinRate)]
    return minimums if any(each.best_effort for each in minimums) else []


def _solved_rows(channels: BlockChannels, settings: BlockSettings) -> Columns:
    """The columns in the order of ``results.csv``. Those that could say nothing in this study are left out."""
    batch = solve_batch(**channels.arguments(settings.game), **settings.limits, threads=settings.threads)
    link_utility = batch.utility if settings.measures_utility else None
    equilibria = Allocations(batch.rate, batch.power.sum(axis=2), settings.game, link_utility)
    columns = {
        "status": batch.status,
        "solved": batch.solved,
        **{metric: equilibria.metric(metric) for metric in _ALWAYS_MEASURED},
        "residual": batch.residual.copy(),
        "iterations": batch.iterations,
        "verified": np.full(len(batch), "", dtype=object),
        "message": _messages_of_unsolved(batch),
    }
    minimums = best_effort_minimums(settings.game)
    if minimums:
        columns["outage_probability"] = _outage_share(batch, minimums)
    if "nash_gap" in settings.limits:
        columns["nash_gap"] = batch.nash_gap.copy()
    requested = (*settings.comparison.metrics, *(OF_UTILITY if settings.measures_utility else ()))
    columns |= {metric: equilibria.metric(metric) for metric in ON_REQUEST if metric in requested}
    if settings.comparison.keep_powers:
        columns["power_equilibrium"] = batch.power
    if settings.comparison.baselines:
        effort = settings.limits.get("effort", 1.0)
        columns |= baseline_columns(
            channels, settings.game, settings.comparison, effort=effort, threads=settings.threads
        )
    if not settings.keep_rates:
        return {name: column for name, column in columns.items() if not name.startswith(LINK_RATES)}
    at_full_power = uniform_allocations(channels, settings.game, metrics=()).rate
    at_full_power[batch.status == INVALID] = np.nan
    return {f"{LINK_RATES}uniform": at_full_power, f"{LINK_RATES}equilibrium": batch.rate} | columns


def _messages_of_unsolved(batch: Batch) -> NDArray[Any]:
    messages = np.full(len(batch), "", dtype=object)
    for draw in np.flatnonzero(~batch.solved).tolist():
        messages[draw] = batch.messages[draw]
    return messages


def _outage_share(batch: Batch, minimums: list[MinRate]) -> Array:
    """(draws,): of the links that have a minimum rate, the share that is in outage."""
    _, links = batch.outage.shape
    has_minimum = np.broadcast_to(sum(each.bits for each in minimums) > 0, links)
    return batch.outage.sum(axis=1) / max(has_minimum.sum(), 1)


def _recheck(one_draw: BlockChannels, settings: BlockSettings) -> _Recheck:
    """Compare the batch solver with `solve` on one draw, and that with the modelled routes."""
    from qvimodels.analysis.verification import Verdict, verify

    game = one_draw.game(0, settings.game)
    batch = solve_batch(**one_draw.arguments(settings.game), **settings.limits, threads=1)
    alone = solve(game, strict=False, **settings.limits)
    if not np.allclose(alone.power, batch.power[0], rtol=0, atol=_SAME_POWERS * alone.power.max()):
        return _Recheck("no", "A solve of this draw alone gave other powers.")
    try:
        with MODELLING:
            # Of a model of the user's own, `verify` knows whether the KKT conditions cover it.
            verification = verify(game, alone, routes=None if game.has_custom else ["kkt"])
    except (InputError, SolveError) as error:
        return _Recheck("no", f"Not verified: {error}")
    if verification.ok:
        return _Recheck("yes")
    disagreeing = [row.route for row in verification.rows if row.verdict is Verdict.DISAGREES]
    return _Recheck("no", f"Not verified: {', '.join(disagreeing)} disagreed.")
