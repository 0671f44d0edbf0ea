"""The work of one task of a sweep: solve a block of draws, and reduce each to a row."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.common.workers import MODELLING
from qvimodels.coordinator.batch import solve_batch
from qvimodels.coordinator.solve import solve
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.game import Game, bits_per_joule
from qvimodels.studies.baselines import Comparison, baseline_columns
from qvimodels.studies.store import Columns

METRICS = {
    "sum_rate": "Sum rate (bit/s)",
    "network_efficiency": "Network efficiency (bit/J)",
    "total_power": "Total radiated power (W)",
    "least_rate": "Least rate of a link (bit/s)",
    "rate_links_rate": "Mean rate of the rate links (bit/s)",
    "energy_links_efficiency": "Mean efficiency of the energy links (bit/J)",
    "outage_probability": "Outage probability",
}


def solve_block(
    draw_gains: Callable[[], Array],
    settings: dict[str, Any],
    limits: dict[str, Any],
    comparison: Comparison,
    threads: int | None,
    marked: NDArray[np.bool_],
    have: Columns | None = None,
) -> Columns:
    """Rows for a block of draws, after those that we ``have``. The ``marked`` ones are also verified."""
    gains, done = draw_gains(), len(have["solved"]) if have else 0
    pieces = [have] if have else []
    pieces += [_rows(gains[done:], settings, limits, comparison, threads)] if done < len(gains) else []
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    verified, message = columns["verified"], columns["message"]
    for draw in np.flatnonzero((marked & columns["solved"]) != (verified != "")).tolist():
        verified[draw], message[draw] = _recheck(gains[draw], settings, limits) if marked[draw] else ("", "")
    return columns


def _rows(
    gains: Array, settings: dict[str, Any], limits: dict[str, Any], comparison: Comparison, threads: int | None
) -> Columns:
    """Two columns appear only where they can say something: ``outage_probability`` and ``nash_gap``."""
    batch = solve_batch(gains, **settings, **limits, threads=threads)
    radiated = batch.power.sum(axis=2)
    names = np.array([each if isinstance(each, str) else each.terms().form for each in settings["objective"]])
    energy = names == "energy"
    consumed = (radiated / settings["amplifier_efficiency"] + settings["circuit_power"]).sum(axis=1)
    message, verified = np.full(len(batch), "", object), np.full(len(batch), "", object)
    for draw in np.flatnonzero(~batch.solved).tolist():
        message[draw] = batch.messages[draw]
    columns = {
        "status": batch.status,
        "solved": batch.solved,
        "sum_rate": batch.rate.sum(axis=1),
        "network_efficiency": bits_per_joule(batch.rate.sum(axis=1), consumed),
        "total_power": radiated.sum(axis=1),
        "least_rate": batch.rate.min(axis=1),
        "rate_links_rate": _mean(batch.rate[:, ~energy & (names != "power")]),
        "energy_links_efficiency": _mean(batch.efficiency[:, energy]),
        "residual": batch.residual.copy(),
        "iterations": batch.iterations,
        "verified": verified,
        "message": message,
    }
    if minimums := best_effort_minimums(settings):
        bound = np.broadcast_to(sum(each.bits for each in minimums) > 0, energy.shape)
        columns["outage_probability"] = batch.outage.sum(axis=1) / max(bound.sum(), 1)
    if "nash_gap" in limits:
        columns["nash_gap"] = batch.nash_gap.copy()
    if comparison.keep_powers:
        columns["power_equilibrium"] = batch.power
    if comparison.baselines:
        columns |= baseline_columns(gains, settings, comparison, limits.get("effort", 1.0), threads)
    return columns


def best_effort_minimums(settings: dict[str, Any]) -> list[MinRate]:
    """All the minimum rates, if any of them is best effort."""
    minimums = [each for each in settings["constraints"] if isinstance(each, MinRate)]
    return minimums if any(each.best_effort for each in minimums) else []


def _mean(values: Array) -> Array:
    return values.mean(axis=1) if values.shape[1] else np.full(len(values), np.nan)


def _recheck(gains: Array, settings: dict[str, Any], limits: dict[str, Any]) -> tuple[str, str]:
    from qvimodels.analysis.verification import Verdict, verify

    game, batch = Game(gains, **settings), solve_batch(gains[None], **settings, **limits, threads=1)
    reference = solve(game, strict=False, **limits)
    if not np.allclose(reference.power, batch.power[0], rtol=0, atol=1e-7 * reference.power.max()):
        return "no", "A solve of this draw alone gave other powers."
    try:
        with MODELLING:
            report = verify(game, reference, routes=["kkt"])
    except (InputError, SolveError) as error:
        return "no", f"Not verified: {error}"
    against = [row.route for row in report.rows if row.verdict is Verdict.DISAGREES]
    return ("yes", "") if report.ok else ("no", f"Not verified: {', '.join(against)} disagreed.")
