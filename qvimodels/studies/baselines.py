"""What a study sets beside the equilibrium, on the same draws: uniform power, WMMSE and the optimum."""

from typing import Any, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.cooperative.batch import OptimumBatch, optimize_batch
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.goals.efficiency import NetworkEfficiency
from qvimodels.cooperative.goals.least_rate import LeastRate
from qvimodels.cooperative.goals.sum_rate import SumRate
from qvimodels.cooperative.methods import checked_plan
from qvimodels.game import checked
from qvimodels.game.game import Game
from qvimodels.studies.store import Columns

BASELINES = ("uniform", "wmmse", "optimum")
_GOAL_OF_METRIC: dict[str, type[Goal]] = {
    "sum_rate": SumRate,
    "network_efficiency": NetworkEfficiency,
    "least_rate": LeastRate,
}
_DEFAULT_GAP = 0.01  # as in `optimize`
_EFFORT_PER_DRAW = 0.05  # that of `optimize`, as a share of the study's


class Comparison(NamedTuple):
    """What a study computes and keeps beside the equilibrium. The fields' names are stored in ``study.json``."""

    baselines: tuple[str, ...] = ()  # in the order of `BASELINES`
    metrics: tuple[str, ...] = ()  # Each baseline is computed for each of these.
    gap: float = _DEFAULT_GAP  # that the optimum is to prove
    keep_powers: bool = False


def checked_comparison(sweep_table: Any, games: list[dict[str, Any]], metric: str) -> Comparison:
    """The comparison that a study asks for.

    Parameters
    ----------
    sweep_table : mapping
        The keys of ``[sweep]``.
    games : list of dict
        The arguments of `Game` at each grid point, without the gains.
    metric : str
        The one that the study plots.
    """
    names = _checked_names(sweep_table.get("baselines", False))
    if "gap" in sweep_table and "optimum" not in names:
        raise InputError('gap is that of the baseline "optimum". Add it, or for the equilibrium use nash_gap.')
    metrics = _checked_metrics(games, metric) if names else ()
    gap = check.scalar("gap", sweep_table.get("gap", _DEFAULT_GAP))
    if names:
        _require_baselines_apply(names, games[0], gap)
    keep_powers = check.switch("keep_powers", sweep_table.get("keep_powers", False))
    return Comparison(baselines=names, metrics=metrics, gap=gap, keep_powers=keep_powers)


def _checked_names(given: Any) -> tuple[str, ...]:
    if isinstance(given, bool):
        return BASELINES if given else ()
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, list | tuple):
        raise InputError(f"baselines is {given!r}, but must be true, or a list from {', '.join(BASELINES)}.")
    names = [str(name).strip().lower() for name in listed]
    for name in names:
        if name not in BASELINES:
            raise unknown("baseline", name, BASELINES)
    return tuple(name for name in BASELINES if name in names)


def _checked_metrics(games: list[dict[str, Any]], metric: str) -> tuple[str, ...]:
    """The sum rate; the efficiency, if every game has circuit power; and the least rate, if it is the one plotted."""
    always = ["sum_rate"]
    if all(settings["circuit_power"].any() for settings in games):
        always.append("network_efficiency")
    allowed = [*always, "least_rate"]
    if metric not in allowed:
        raise InputError(f"with baselines the metric must be one of {', '.join(allowed)}, not {metric}.")
    return tuple(always if metric in always else allowed)


def _require_baselines_apply(names: tuple[str, ...], settings: dict[str, Any], gap: float) -> None:
    """Refuse now what `optimize_batch` would refuse once the study is running."""
    links, subchannels = settings["noise"].shape
    goal = SumRate(Game(np.ones((links, links, subchannels)), **settings), weights=None)
    obstacles = goal.scaled_game.constraints_beyond_masks
    if "wmmse" in names and obstacles:
        raise InputError(f'WMMSE cannot honour {" or ".join(obstacles)}. Write baselines = ["uniform", "optimum"].')
    checked_plan(goal, "global", gap=gap)


def baseline_columns(
    gains: Array, settings: dict[str, Any], comparison: Comparison, *, effort: float, threads: int | None
) -> Columns:
    """The baselines' results on ``gains``, (draws, receivers, transmitters, subchannels).

    Returns
    -------
    dict
        ``<baseline>_<metric>``, (draws,), for which that baseline maximises that metric if it can, and otherwise
        the sum rate. Also ``optimum_<metric>_bound``, and ``power_<baseline>_<metric>`` if powers are kept.
    """
    template = Game(np.ones(gains.shape[1:]), **settings)
    goals = {metric: _GOAL_OF_METRIC[metric](template, weights=None) for metric in comparison.metrics}
    arguments = settings | {"gap": comparison.gap, "effort": _EFFORT_PER_DRAW * effort, "threads": threads}
    columns: Columns = {}
    for name in comparison.baselines:
        for metric, goal in goals.items():
            key = f"{name}_{metric}"
            if name == "uniform":
                columns[key] = _values(goal, gains)
                continue
            if name == "wmmse":
                columns[key], power = _wmmse(goal, gains, arguments)
            else:
                optimum = _optimised(gains, goal=goal.name, method="global", **arguments)
                columns[key] = optimum.value
                columns[f"{key}_bound"] = optimum.bound
                power = optimum.power
            if comparison.keep_powers:
                columns[f"power_{key}"] = power
    return columns


def _wmmse(goal: Goal, gains: Array, arguments: dict[str, Any]) -> tuple[Array, Array]:
    """The goal's values at WMMSE's powers, and those powers. If it cannot maximise the goal, the sum rate serves."""
    if goal.is_weighted_sum:
        found = _optimised(gains, goal=goal.name, method="wmmse", **arguments)
        return found.value, found.power
    found = _optimised(gains, goal=SumRate.name, method="wmmse", **arguments)
    return _values(goal, gains, found.power), found.power


def _optimised(gains: Array, **arguments: Any) -> OptimumBatch:
    """After Ctrl-C, `optimize_batch` returns what it has so far, which must not be stored as a finished block."""
    found = optimize_batch(gains, **arguments)
    if found.interrupted:
        raise KeyboardInterrupt
    return found


def _values(goal: Goal, gains: Array, power: Array | None = None) -> Array:
    """(draws,): the goal at each draw's ``power``. By default that is uniform, within the masks and caps."""
    with np.errstate(all="ignore"):  # A draw may be invalid.
        network = goal.network(checked.squared_magnitude(gains))
        if power is None:
            scaled_power = network.within_limits(network.uniform(), goal.scaled_game.limits().caps)
        else:
            scaled_power = goal.scaled_game.from_watts(power)
        return goal.unit * goal.value(network, scaled_power)
