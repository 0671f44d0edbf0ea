"""The work of one task of a sweep: solve a block of draws, and reduce each to a row."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.common.workers import MODELLING
from qvimodels.coordinator.batch import Batch, solve_batch
from qvimodels.coordinator.solve import solve
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.game import Game, bits_per_joule
from qvimodels.studies.baselines import Comparison, baseline_columns
from qvimodels.studies.store import Columns, concatenated

METRICS = {  # the columns that a sweep averages, and the label of each one's axis
    "sum_rate": "Sum rate (bit/s)",
    "network_efficiency": "Network efficiency (bit/J)",
    "total_power": "Total radiated power (W)",
    "least_rate": "Least rate of a link (bit/s)",
    "rate_links_rate": "Mean rate of the rate links (bit/s)",
    "energy_links_efficiency": "Mean efficiency of the energy links (bit/J)",
    "outage_probability": "Outage probability",
}
_SAME_POWERS = 1e-7  # how far `solve` and `solve_batch` may differ on a draw, as a share of the largest power


class BlockSettings(NamedTuple):
    """How the draws of a block are solved."""

    game: dict[str, Any]  # the arguments of `Game`, but for the gains
    limits: dict[str, Any]  # tol, and perhaps nash_gap and effort
    comparison: Comparison
    threads: int


class _Recheck(NamedTuple):
    verified: str  # "yes", "no", or "" for a draw that is not rechecked
    message: str = ""


def solve_block(
    draw_gains: Callable[[], Array], settings: BlockSettings, *, to_verify: NDArray[np.bool_], stored: Columns | None
) -> Columns:
    """The columns of a block, each with the draws along its first axis.

    Parameters
    ----------
    draw_gains : callable
        Gives the block's gains, (draws, receivers, transmitters, subchannels).
    to_verify : (draws,)
        The draws to recheck, if they are solved.
    stored : dict or None
        The columns of the block's first draws, from before the study grew. Those are not solved again.
    """
    gains = draw_gains()
    pieces = []
    done = 0
    if stored:
        pieces.append(stored)
        done = len(stored["solved"])
    if done < len(gains):
        pieces.append(_solved_rows(gains[done:], settings))
    columns = concatenated(pieces)
    for draw in np.flatnonzero(verification_outdated(columns, to_verify)).tolist():
        recheck = _recheck(gains[draw], settings) if to_verify[draw] else _Recheck(verified="")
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


def _solved_rows(gains: Array, settings: BlockSettings) -> Columns:
    """The columns in the order of ``results.csv``. Those that could say nothing in this study are left out."""
    batch = solve_batch(gains, **settings.game, **settings.limits, threads=settings.threads)
    columns = {
        "status": batch.status,
        "solved": batch.solved,
        **_metrics(batch, settings.game),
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
    if settings.comparison.keep_powers:
        columns["power_equilibrium"] = batch.power
    if settings.comparison.baselines:
        effort = settings.limits.get("effort", 1.0)
        columns |= baseline_columns(gains, settings.game, settings.comparison, effort=effort, threads=settings.threads)
    return columns


def _metrics(batch: Batch, game_settings: dict[str, Any]) -> Columns:
    """Each (draws,), in the units of `METRICS`.

    The network's efficiency is ``sum_k rate_k / sum_k (radiated_k / amplifier_efficiency_k + circuit_power_k)``.
    """
    radiated = batch.power.sum(axis=2)
    consumed = radiated / game_settings["amplifier_efficiency"] + game_settings["circuit_power"]
    sum_rate = batch.rate.sum(axis=1)
    forms = np.array([each if isinstance(each, str) else each.terms().form for each in game_settings["objective"]])
    is_energy_link = forms == "energy"
    is_rate_link = ~is_energy_link & (forms != "power")
    return {
        "sum_rate": sum_rate,
        "network_efficiency": bits_per_joule(sum_rate, consumed.sum(axis=1)),
        "total_power": radiated.sum(axis=1),
        "least_rate": batch.rate.min(axis=1),
        "rate_links_rate": _mean_over_links(batch.rate, is_rate_link),
        "energy_links_efficiency": _mean_over_links(batch.efficiency, is_energy_link),
    }


def _mean_over_links(values: Array, chosen: NDArray[np.bool_]) -> Array:
    """(draws,), from (draws, links). NaN if no link is chosen."""
    if not chosen.any():
        return np.full(len(values), np.nan)
    return values[:, chosen].mean(axis=1)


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


def _recheck(gains: Array, settings: BlockSettings) -> _Recheck:
    """Compare the batch solver with `solve` on one draw, and that with the modelled KKT route."""
    from qvimodels.analysis.verification import Verdict, verify

    game = Game(gains, **settings.game)
    batch = solve_batch(gains[None], **settings.game, **settings.limits, threads=1)
    alone = solve(game, strict=False, **settings.limits)
    if not np.allclose(alone.power, batch.power[0], rtol=0, atol=_SAME_POWERS * alone.power.max()):
        return _Recheck("no", "A solve of this draw alone gave other powers.")
    try:
        with MODELLING:
            verification = verify(game, alone, routes=["kkt"])
    except (InputError, SolveError) as error:
        return _Recheck("no", f"Not verified: {error}")
    if verification.ok:
        return _Recheck("yes")
    disagreeing = [row.route for row in verification.rows if row.verdict is Verdict.DISAGREES]
    return _Recheck("no", f"Not verified: {', '.join(disagreeing)} disagreed.")
