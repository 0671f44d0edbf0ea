"""What a study sets beside the equilibrium, on the same draws: uniform power, WMMSE and the optimum."""

from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.batch import OptimumBatch, optimize_batch
from qvimodels.cooperative.goals.table import GOALS
from qvimodels.game import checked
from qvimodels.game.game import Game, bits_per_nat, uniform_power
from qvimodels.game.rates.self_interference import SelfInterference
from qvimodels.studies.channels import BlockChannels
from qvimodels.studies.comparison import GOAL_OF_METRIC, Comparison
from qvimodels.studies.metrics import Allocations
from qvimodels.studies.store import LINK_RATES, Columns

_EFFORT_PER_DRAW = 0.05  # that of `optimize`, as a share of the study's


def baseline_columns(
    channels: BlockChannels, settings: dict[str, Any], comparison: Comparison, *, effort: float, threads: int | None
) -> Columns:
    """The baselines' results on a block, whose draws share the ``settings``.

    Returns
    -------
    dict
        ``<baseline>_<metric>``, (draws,), for which that baseline maximises that metric if it can, and otherwise
        the sum rate. Also ``optimum_<metric>_bound``; ``power_<baseline>_<metric>`` if powers are kept; and the links'
        rates of each maximisation, under `LINK_RATES`.
    """
    options = {"gap": comparison.gap, "effort": _EFFORT_PER_DRAW * effort, "threads": threads}
    arguments = channels.arguments(settings) | options
    columns: Columns = {}
    if "uniform" in comparison.baselines:
        uniform = uniform_allocations(channels, settings)
        columns |= {f"uniform_{metric}": uniform.metric(metric) for metric in comparison.metrics}
    if "wmmse" in comparison.baselines:
        columns |= _wmmse_columns(arguments, comparison)
    if "optimum" in comparison.baselines:
        columns |= _optimum_columns(arguments, comparison)
    return columns


def uniform_allocations(channels: BlockChannels, settings: dict[str, Any]) -> Allocations:
    """Each budget spread evenly, within the masks and caps. That pays no heed to minimum rates."""
    gains = checked.squared_magnitude(channels.gains)
    template = Game(np.ones(gains.shape[1:]), **settings)
    direct = np.einsum("bkkn->bkn", gains)
    with np.errstate(all="ignore"):  # A draw may be invalid.
        power = uniform_power((direct > 0) & (template.limits.mask > 0), template.budget, template.limits.mask)
        power /= _overload(template, power)[:, None, None]
        # As `Game.rate`, for all the draws at once.
        interference = np.einsum("bkin,bin,ki->bkn", gains, power, 1 - np.eye(template.links))
        floor = (template.noise + interference) * template.snr_gap / direct
        nats = SelfInterference(template.snr_gap * channels.shares(settings)).nats(power, floor)
    return Allocations(nats.sum(axis=2) * bits_per_nat(template), power.sum(axis=2), settings)


def _overload(game: Game, power: Array) -> Array:
    """(draws,): the largest load of a cap or a shared budget over its limit, and at least 1."""
    loads = np.zeros((len(power), game.limits.rows))
    for weights, limit, rows in game.limits.shared:
        np.add.at(loads, (slice(None), rows), (weights * power).sum(axis=1) / limit)
    return loads.max(axis=1, initial=1.0)


def _wmmse_columns(arguments: dict[str, Any], comparison: Comparison) -> Columns:
    """Where WMMSE cannot maximise a metric, that is measured at its powers for the sum rate."""
    runs: dict[str, OptimumBatch] = {}
    columns: Columns = {}
    for metric in comparison.metrics:
        maximised = metric if GOALS[GOAL_OF_METRIC[metric]].is_weighted_sum else "sum_rate"
        if maximised not in runs:
            runs[maximised] = _optimised(arguments, maximised, method="wmmse")
        found = runs[maximised]
        allocations = Allocations(found.rate, found.power.sum(axis=2), arguments)
        columns[f"wmmse_{metric}"] = found.value if metric == maximised else allocations.metric(metric)
        columns[f"{LINK_RATES}wmmse_{maximised}"] = found.rate
        if comparison.keep_powers:
            columns[f"power_wmmse_{metric}"] = found.power
    return columns


def _optimum_columns(arguments: dict[str, Any], comparison: Comparison) -> Columns:
    columns: Columns = {}
    for metric in comparison.metrics:
        optimum = _optimised(arguments, metric, method="global")
        key = f"optimum_{metric}"
        columns[key] = optimum.value
        columns[f"{key}_bound"] = optimum.bound
        columns[LINK_RATES + key] = optimum.rate
        if comparison.keep_powers:
            columns[f"power_{key}"] = optimum.power
    return columns


def _optimised(arguments: dict[str, Any], metric: str, *, method: str) -> OptimumBatch:
    """After Ctrl-C, `optimize_batch` returns what it has so far, which must not be stored as a finished block."""
    found = optimize_batch(**arguments, goal=GOAL_OF_METRIC[metric], method=method)
    if found.interrupted:
        raise KeyboardInterrupt
    return found
