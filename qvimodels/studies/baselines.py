"""What a study sets beside the equilibrium, on the same draws: uniform power, WMMSE and the optimum."""

from typing import Any, NamedTuple

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.cooperative.batch import optimize_batch
from qvimodels.cooperative.local.incumbent import within_limits
from qvimodels.cooperative.network import EFFICIENCY, LEAST_RATE, SUM_RATE, Goal
from qvimodels.cooperative.optimize import checked_plan
from qvimodels.game import checked
from qvimodels.game.game import Game
from qvimodels.studies.store import Columns

NAMES = ("uniform", "wmmse", "optimum")
GOAL_OF = {"sum_rate": SUM_RATE, "network_efficiency": EFFICIENCY, "least_rate": LEAST_RATE}
_EFFORT = 0.05  # of `optimize`, for each draw


class Comparison(NamedTuple):
    baselines: tuple[str, ...] = ()
    metrics: tuple[str, ...] = ()
    gap: float = 0.01
    keep_powers: bool = False


def checked_comparison(plan: Any, games: list[dict[str, Any]], metric: str) -> Comparison:
    """From the keys of ``[sweep]``. ``games`` holds the settings at each grid point."""
    given = plan.get("baselines", False)
    names = NAMES * given if isinstance(given, bool) else given.split(",") if isinstance(given, str) else given
    if not isinstance(names, list | tuple):
        raise InputError(f"baselines is {given!r}, but must be true, or a list from {', '.join(NAMES)}.")
    names = [str(name).strip().lower() for name in names]
    for name in set(names) - set(NAMES):
        raise unknown("baseline", name, NAMES)
    if "gap" in plan and "optimum" not in names:
        raise InputError('gap is that of the baseline "optimum". Add it, or for the equilibrium use nash_gap.')
    efficient = all(settings["circuit_power"].any() for settings in games)
    metrics = ("sum_rate", *["network_efficiency"] * efficient, *["least_rate"] * (metric == "least_rate"))
    if names and metric not in metrics:
        raise InputError(
            f"with baselines the metric must be one of {', '.join({*metrics, 'least_rate'})}, not {metric}."
        )
    gap = check.scalar("gap", plan.get("gap", 0.01))
    if names:
        settings = games[0]
        links, subchannels = settings["noise"].shape
        goal = Goal(Game(np.ones((links, links, subchannels)), **settings), SUM_RATE, None)
        if "wmmse" in names and (beyond := goal.beyond_masks()):
            raise InputError(f'WMMSE cannot honour {" or ".join(beyond)}. Write baselines = ["uniform", "optimum"].')
        checked_plan(goal, "global", gap, None, 1, None)
    chosen = tuple(name for name in NAMES if name in names)
    return Comparison(
        chosen, metrics if chosen else (), gap, check.switch("keep_powers", plan.get("keep_powers", False))
    )


def baseline_columns(
    gains: Array, settings: dict[str, Any], how: Comparison, effort: float, threads: int | None
) -> Columns:
    """``<baseline>_<metric>``, for which that baseline maximises that metric if it can; and the optimum's bounds."""
    columns: Columns = {}
    shared = Game(np.ones(gains.shape[1:]), **settings)
    for name in how.baselines:
        for metric in how.metrics:
            goal, key = Goal(shared, GOAL_OF[metric], None), f"{name}_{metric}"
            if name == "uniform":
                with np.errstate(all="ignore"):
                    network = goal.network(checked.squared_magnitude(gains))
                    columns[key] = goal.unit * goal.value(
                        network, within_limits(network, goal.caps(), network.uniform())
                    )
                continue
            aim = SUM_RATE if (name, goal.name) == ("wmmse", LEAST_RATE) else goal.name
            method = "global" if name == "optimum" else name
            found = optimize_batch(
                gains, aim, None, method, how.gap, **settings, effort=_EFFORT * effort, threads=threads
            )
            if found.interrupted:
                raise KeyboardInterrupt
            columns[key] = found.value if aim == goal.name else found.rate.min(axis=1)
            columns |= {f"{key}_bound": found.bound} if name == "optimum" else {}
            columns |= {f"power_{key}": found.power} if how.keep_powers else {}
    return columns
