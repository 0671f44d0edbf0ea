"""What a study asks for beside the equilibrium: which baselines, and for which goals."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.cooperative.goals.table import checked_goal
from qvimodels.cooperative.methods import checked_plan
from qvimodels.game.game import Game
from qvimodels.studies.metrics import METRICS, OF_UTILITY, ON_REQUEST
from qvimodels.studies.own_models import has_written_utility

BASELINES = ("uniform", "wmmse", "optimum")
GOAL_OF_METRIC = {  # the goal of `optimize` that maximises it
    "sum_rate": "sum_rate",
    "network_efficiency": "efficiency",
    "least_rate": "least_rate",
    "geometric_mean_rate": "geometric_mean_rate",
    "geometric_mean_sinr": "geometric_mean_sinr",
    "sum_efficiency": "sum_efficiency",
    "sum_utility": "sum_utility",
}
_METRIC_OF_GOAL = {goal: metric for metric, goal in GOAL_OF_METRIC.items()}
_BASELINES_OF_GOALS = ("uniform", "optimum")  # for a study that names goals and no baselines
_DEFAULT_GAP = 0.01  # as in `optimize`

Settings = dict[str, Any]  # the arguments of `Game` at a grid point, without the gains


class Comparison(NamedTuple):
    """What a study computes and keeps beside the equilibrium. The fields' names are stored in ``study.json``."""

    baselines: tuple[str, ...] = ()  # in the order of `BASELINES`
    metrics: tuple[str, ...] = ()  # The equilibrium and each baseline have a column for each of these.
    gap: float = _DEFAULT_GAP  # that the optimum is to prove
    keep_powers: bool = False


def checked_comparison(sweep_table: Mapping[str, Any], games: list[Settings]) -> tuple[Comparison, str]:
    """The comparison that the table ``[sweep]`` asks for, and the metric to plot: by default that of its first goal."""
    of_goals = _metrics_of_goals(sweep_table.get("goals", False), games)
    plotted = sweep_table.get("metric", of_goals[0] if of_goals else "sum_rate")
    if not isinstance(plotted, str) or plotted not in METRICS:
        raise unknown("metric", plotted, METRICS)
    names = _checked_baselines(sweep_table.get("baselines", _BASELINES_OF_GOALS if of_goals else False))
    if "gap" in sweep_table and "optimum" not in names:
        raise InputError('gap is that of the baseline "optimum". Add it, or for the equilibrium use nash_gap.')
    gap = check.scalar("gap", sweep_table.get("gap", _DEFAULT_GAP))

    choose_metrics = _compared_metrics if names else _requested_metrics
    metrics = choose_metrics(of_goals, plotted, games)
    for metric in metrics:
        if need := _unmet_need(metric, games):
            raise InputError(f"{metric} needs {need}.")
    if names:
        _require_baselines_apply(names, metrics, games[0], gap)
    keep_powers = check.switch("keep_powers", sweep_table.get("keep_powers", False))
    return Comparison(baselines=names, metrics=metrics, gap=gap, keep_powers=keep_powers), plotted


def _listed_names(key: str, given: Any, choices: Collection[str]) -> list[str]:
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, list | tuple):
        raise InputError(f"{key} is {given!r}, but must be true, or a list from {', '.join(choices)}.")
    return [str(name).strip().lower().replace("-", "_").replace(" ", "_") for name in listed]


def _checked_baselines(given: Any) -> tuple[str, ...]:
    if isinstance(given, bool):
        return BASELINES if given else ()
    names = _listed_names("baselines", given, BASELINES)
    for name in names:
        if name in _METRIC_OF_GOAL:
            raise InputError(f'{name} is a goal of the baseline "optimum". Write goals = ["{name}"].')
        if name not in BASELINES:
            raise unknown("baseline", name, BASELINES)
    return tuple(name for name in BASELINES if name in names)


def _metrics_of_goals(given: Any, games: list[Settings]) -> list[str]:
    """In the order given. True stands for all that the games allow. A goal may go by the name of its metric."""
    if isinstance(given, bool):
        return _all_allowed(games) if given else []
    metrics = [_METRIC_OF_GOAL.get(name, name) for name in _listed_names("goals", given, _METRIC_OF_GOAL)]
    for metric in metrics:
        if metric not in GOAL_OF_METRIC:
            raise unknown("goal", metric, _METRIC_OF_GOAL)
    return metrics


def _all_allowed(games: list[Settings]) -> list[str]:
    """The sum of the utilities is among them only if the user wrote some utility, or it is the only one."""
    if _has_rate_model(games):
        return ["sum_utility"]
    metrics = [metric for metric in GOAL_OF_METRIC if not _unmet_need(metric, games)]
    if not any(map(has_written_utility, games)):
        metrics.remove("sum_utility")
    return metrics


def _has_rate_model(games: list[Settings]) -> bool:
    """If so, `optimize` has no goal but the sum of the utilities."""
    return any("rate_model" in each for each in games)


def _requested_metrics(of_goals: list[str], plotted: str, games: list[Settings]) -> tuple[str, ...]:
    """Without baselines, those that add a column. Plotting one that is there anyway makes no different study."""
    requested = {*of_goals, "sum_utility" if plotted in OF_UTILITY else plotted}
    if any(map(has_written_utility, games)):
        requested.discard("sum_utility")
    return tuple(metric for metric in ON_REQUEST if metric in requested)


def _compared_metrics(of_goals: list[str], plotted: str, games: list[Settings]) -> tuple[str, ...]:
    """The one that is plotted, and those of the goals. Without goals, the sum rate and if possible the efficiency."""
    if plotted not in GOAL_OF_METRIC:
        allowed = [metric for metric in GOAL_OF_METRIC if not _unmet_need(metric, games)]
        raise InputError(f"with baselines the metric must be one of {', '.join(allowed)}, not {plotted}.")
    usual = () if _has_rate_model(games) else ("sum_rate", "network_efficiency")
    others = of_goals or [metric for metric in usual if not _unmet_need(metric, games)]
    return tuple(metric for metric in GOAL_OF_METRIC if metric in (*others, plotted))


def _unmet_need(metric: str, games: list[Settings]) -> str | None:
    """What a goal's metric needs of every game, if some game lacks it."""
    if metric == "network_efficiency" and not all(each["circuit_power"].any() for each in games):
        return "a circuit_power to be maximised"
    if metric == "sum_efficiency" and not all(each["circuit_power"].all() for each in games):
        return "a circuit_power for every link"
    if metric == "geometric_mean_sinr" and any(each["noise"].shape[1] > 1 for each in games):
        return "one subchannel. On several, use geometric_mean_rate"
    if metric == "geometric_mean_sinr" and _has_rate_model(games):
        return "the Shannon rate, and this study has a rate_model"
    return None


def _require_baselines_apply(names: tuple[str, ...], metrics: tuple[str, ...], settings: Settings, gap: float) -> None:
    """Refuse now what `optimize_batch` would refuse once the study is running."""
    links, subchannels = settings["noise"].shape
    game = Game(np.ones((links, links, subchannels)), **settings)
    if game.rate_formula is not None:
        _require_baselines_take_rate_model(names, metrics)
    if "optimum" in names and "sum_utility" in metrics:
        checked_plan(checked_goal(game, "sum_utility"), "global", gap=gap)
    goal = checked_goal(game.replace(rate_model=None), "sum_rate")
    obstacles = goal.scaled_game.constraints_beyond_masks
    if "wmmse" in names and obstacles:
        raise InputError(f'WMMSE cannot honour {" or ".join(obstacles)}. Write baselines = ["uniform", "optimum"].')
    checked_plan(goal, "global", gap=gap)


def _require_baselines_take_rate_model(names: tuple[str, ...], metrics: tuple[str, ...]) -> None:
    if "wmmse" in names:
        raise InputError('WMMSE cannot honour a rate_model. Write baselines = ["uniform", "optimum"].')
    others = [metric for metric in metrics if metric != "sum_utility"]
    if "optimum" in names and others:
        raise InputError(
            f'the baseline "optimum" cannot maximise {others[0]} under a rate_model. Make "sum_utility" the metric and '
            'the only goal: where the links maximise "rate", it is the sum rate.'
        )
