"""What a study sets beside the equilibrium, on the same draws: uniform power, WMMSE and the optimum."""

from typing import Any, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.cooperative.batch import optimize_batch
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.goals.efficiency import NetworkEfficiency
from qvimodels.cooperative.goals.least_rate import LeastRate
from qvimodels.cooperative.goals.sum_rate import SumRate
from qvimodels.cooperative.methods import checked_plan
from qvimodels.game import checked
from qvimodels.game.game import Game
from qvimodels.studies.store import Columns

NAMES = ("uniform", "wmmse", "optimum")
_GOAL_OF_METRIC: dict[str, type[Goal]] = {
    "sum_rate": SumRate,
    "network_efficiency": NetworkEfficiency,
    "least_rate": LeastRate,
}
_DEFAULT_GAP = 0.01
_EFFORT_PER_DRAW = 0.05  # that of `optimize`, as a share of the study's


class Comparison(NamedTuple):
    baselines: tuple[str, ...] = ()  # in the order of `NAMES`
    metrics: tuple[str, ...] = ()  # Each baseline is computed for each of these.
    gap: float = _DEFAULT_GAP  # that the optimum is to prove
    keep_powers: bool = False


def checked_comparison(plan: Any, games: list[dict[str, Any]], metric: str) -> Comparison:
    """The comparison that a study asks for.

    Parameters
    ----------
    plan : mapping
        The keys of ``[sweep]``.
    games : list of dict
        The arguments of `Game` at each grid point, without the gains.
    metric : str
        The one that the study plots.
    """
    names = _checked_names(plan.get("baselines", False))
    if "gap" in plan and "optimum" not in names:
        raise InputError('gap is that of the baseline "optimum". Add it, or for the equilibrium use nash_gap.')
    metrics = _checked_metrics(games, metric) if names else ()
    gap = check.scalar("gap", plan.get("gap", _DEFAULT_GAP))
    if names:
        _require_baselines_apply(names, games[0], gap)
    keep_powers = check.switch("keep_powers", plan.get("keep_powers", False))
    return Comparison(baselines=names, metrics=metrics, gap=gap, keep_powers=keep_powers)


def _checked_names(given: Any) -> tuple[str, ...]:
    if isinstance(given, bool):
        return NAMES if given else ()
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, list | tuple):
        raise InputError(f"baselines is {given!r}, but must be true, or a list from {', '.join(NAMES)}.")
    names = [str(name).strip().lower() for name in listed]
    for name in names:
        if name not in NAMES:
            raise unknown("baseline", name, NAMES)
    return tuple(name for name in NAMES if name in names)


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
    gains: Array, settings: dict[str, Any], how: Comparison, effort: float, threads: int | None
) -> Columns:
    """The baselines' results on ``gains``, (draws, receivers, transmitters, subchannels).

    Returns
    -------
    dict
        ``<baseline>_<metric>``, (draws,), for which that baseline maximises that metric if it can, and otherwise
        the sum rate. Also ``optimum_<metric>_bound``, and ``power_<baseline>_<metric>`` if powers are kept.
    """
    columns: Columns = {}
    template = Game(np.ones(gains.shape[1:]), **settings)
    for name in how.baselines:
        for metric in how.metrics:
            goal = _GOAL_OF_METRIC[metric](template, weights=None)
            key = f"{name}_{metric}"
            if name == "uniform":
                columns[key] = _values(goal, gains)
                continue
            can_maximise = name == "optimum" or goal.is_weighted_sum
            found = optimize_batch(
                gains,
                goal=goal.name if can_maximise else SumRate.name,
                method="global" if name == "optimum" else name,
                gap=how.gap,
                effort=_EFFORT_PER_DRAW * effort,
                threads=threads,
                **settings,
            )
            if found.interrupted:
                raise KeyboardInterrupt
            columns[key] = found.value if can_maximise else _values(goal, gains, found.power)
            if name == "optimum":
                columns[f"{key}_bound"] = found.bound
            if how.keep_powers:
                columns[f"power_{key}"] = found.power
    return columns


def _values(goal: Goal, gains: Array, power: Array | None = None) -> Array:
    """(draws,): the goal at each draw's ``power``. By default that is uniform, within the masks and caps."""
    with np.errstate(all="ignore"):  # A draw may be invalid.
        network = goal.network(checked.squared_magnitude(gains))
        if power is None:
            x = network.within_limits(network.uniform(), goal.scaled_game.limits().caps)
        else:
            x = goal.scaled_game.from_watts(power)
        return goal.unit * goal.value(network, x)
