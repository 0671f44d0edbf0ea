"""What a study sets beside the equilibrium, on the same draws: uniform power, WMMSE and the optimum."""

from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.batch import OptimumBatch, optimize_batch
from qvimodels.cooperative.goals.sum_rate import SumRate
from qvimodels.cooperative.goals.table import GOALS
from qvimodels.game import checked
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.game import Game
from qvimodels.studies.channels import BlockChannels
from qvimodels.studies.comparison import GOAL_OF_METRIC, Comparison
from qvimodels.studies.metrics import Allocations
from qvimodels.studies.store import LINK_RATES, Columns

_EFFORT_PER_DRAW = 0.05  # that of `optimize`, as a share of the study's
# For draws with their own self-interference. For 40 cell-free users the share above takes seconds for each sum, and
# still proves no 1%. This one finds the same value, with a looser bound, and proves most networks of up to 20.
_EFFORT_WITH_OWN_SHARES = 0.002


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
    effort_share = _EFFORT_PER_DRAW if channels.own_shares is None else _EFFORT_WITH_OWN_SHARES
    options = {"gap": comparison.gap, "effort": effort_share * effort, "threads": threads}
    arguments = channels.arguments(settings) | options
    columns: Columns = {}
    if "uniform" in comparison.baselines:
        uniform = uniform_allocations(channels, settings, comparison.metrics)
        columns |= {f"uniform_{metric}": uniform.metric(metric) for metric in comparison.metrics}
    if "wmmse" in comparison.baselines:
        columns |= _wmmse_columns(channels, settings, arguments, comparison)
    if "optimum" in comparison.baselines:
        columns |= _optimum_columns(arguments, comparison)
    return columns


def uniform_allocations(channels: BlockChannels, settings: dict[str, Any], metrics: tuple[str, ...]) -> Allocations:
    """Each budget spread evenly, within the masks and caps. That pays no heed to minimum rates or own rules."""
    limits_on_power = [each for each in settings["constraints"] if not isinstance(each, MinRate)]
    # The objectives play no part here, and that of a "power" link would need its minimum.
    without_minimums: dict[str, Any] = settings | {
        "constraints": limits_on_power,
        "objective": "rate",
        "rate_model": None,
    }
    game = Game(np.ones(channels.gains.shape[1:]), **without_minimums)
    goal = SumRate(game, weights=None)  # A goal would refuse a minimum that is best effort.
    scaled_game = goal.scaled_game
    with np.errstate(all="ignore"):  # A draw may be invalid.
        network = goal.network(checked.squared_magnitude(channels.gains), self_interference=channels.shares(settings))
        x = network.within_limits(network.uniform(), scaled_game.limits().caps)
        rate = network.link_rates(x) * scaled_game.bits_per_nat
    power = scaled_game.to_watts(x)
    if "rate_model" in settings:
        rate = channels.by_link(Game.rate, power, settings)
    return _allocations(channels, settings, metrics, rate=rate, power=power)


def _allocations(
    channels: BlockChannels, settings: dict[str, Any], metrics: tuple[str, ...], *, rate: Array, power: Array
) -> Allocations:
    """With the links' utilities only if the ``metrics`` need them, since those take a `Game` for each draw."""
    link_utility = channels.by_link(Game.utility, power, settings) if "sum_utility" in metrics else None
    return Allocations(rate, power.sum(axis=2), settings, link_utility)


def _wmmse_columns(
    channels: BlockChannels, settings: dict[str, Any], arguments: dict[str, Any], comparison: Comparison
) -> Columns:
    """Where WMMSE cannot maximise a metric, that is measured at its powers for the sum rate."""
    runs: dict[str, OptimumBatch] = {}
    columns: Columns = {}
    for metric in comparison.metrics:
        maximised = metric if GOALS[GOAL_OF_METRIC[metric]].is_weighted_sum else "sum_rate"
        if maximised not in runs:
            runs[maximised] = _optimised(arguments, maximised, method="wmmse")
        found = runs[maximised]
        allocations = _allocations(channels, settings, (metric,), rate=found.rate, power=found.power)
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
        if metric == "sum_utility":  # It may have any sign, so its gap does not follow from those two.
            columns[f"{key}_gap"] = optimum.gap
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
