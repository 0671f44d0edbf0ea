"""`optimize`: the allocation that the links would choose together."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError, unknown
from qvimodels.common.progress import showing
from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds import global_search
from qvimodels.cooperative.local import wmmse
from qvimodels.cooperative.local.feasibility import from_least_powers
from qvimodels.cooperative.local.incumbent import ROUNDING, Incumbent
from qvimodels.cooperative.max_min_rate import greatest_least_rate
from qvimodels.cooperative.network import LEAST_RATE, Goal
from qvimodels.cooperative.optimum import Optimum
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game

METHODS, BASELINES = ("global", "wmmse", "fp", "ipopt"), ("wmmse", "fp")
MOST_STEPS = 1000


class Plan(NamedTuple):
    method: str
    gap: float
    time_limit: float
    effort: float
    max_iterations: int | None


def optimize(
    game: Game,
    goal: str = "sum_rate",
    weights: ArrayLike | None = None,
    method: str = "global",
    gap: float = 0.01,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    *,
    effort: float = 1.0,
    max_iterations: int | None = None,
) -> Optimum:
    """Maximise a goal of the whole network under the game's constraints. The links' own objectives play no part.

    Parameters
    ----------
    goal : ``"sum_rate"``, ``"efficiency"`` (all rates over all consumed power) or ``"least_rate"``
    weights : (K,); each multiplies its link's rate
    method : ``"global"``, or the local ``"wmmse"``, ``"fp"`` and ``"ipopt"``
    gap : the global search ends once ``bound / value - 1`` is proved to be at most this
    start : (K, N) watts; uniform power by default. For ``"global"`` it is one more start
    time_limit : seconds. Then, as after Ctrl-C, the best point and bound so far are returned
    effort : multiplies the work after which the global search ends in any case
    max_iterations : for ``"wmmse"`` and ``"fp"``, take exactly so many steps, and leave the point unpolished
    """
    require_game(game)
    target = Goal(game, goal, weights)
    plan = checked_plan(target, method, gap, time_limit, effort, max_iterations)
    best = Incumbent(target, target.network(game.gains), plan.gap, time.monotonic() + plan.time_limit)
    first = (
        None
        if start is None
        else best.within_limits(target.shares(checked.allocation("start", start, game.noise.shape)))
    )
    interrupted = False
    try:
        with showing(lambda: f"{method}, best {max(best.value, 0) * target.unit:.6g}, proved gap {best.gap:.2%}"):
            run(best, plan, first)
    except KeyboardInterrupt:
        if best.value < 0:
            raise
        interrupted = True
    value, bound = best.value * target.unit, best.bound * target.unit
    message = _message(plan, best, interrupted)
    return Optimum(
        check.frozen(target.watts(best.x)),
        value,
        bound,
        best.gap <= plan.gap,
        method,
        message,
        best.boxes,
        interrupted,
        target,
    )


def checked_plan(goal: Goal, method: str, gap: Any, time_limit: Any, effort: Any, max_iterations: Any) -> Plan:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if method in BASELINES and (beyond := goal.beyond_masks() or [goal.name] * (goal.name == LEAST_RATE)):
        raise InputError(
            f'method="{method}" is for the sum rate and efficiency under budgets and masks, and cannot honour '
            f'{" or ".join(beyond)}. Use "global" or "ipopt".'
        )
    if max_iterations is not None and method not in BASELINES:
        raise InputError('max_iterations is for "wmmse" and "fp". Use effort or time_limit.')
    if (share := check.scalar("gap", gap)) < 1e-9:
        raise InputError(f"gap is {share:g}, but rounding allows no proof below 1e-9.")
    return Plan(
        method,
        share,
        math.inf if time_limit is None else check.scalar("time_limit", time_limit),
        check.scalar("effort", effort),
        None if max_iterations is None else check.count("max_iterations", max_iterations),
    )


def run(best: Incumbent, plan: Plan, start: Array | None) -> None:
    goal, first = best.goal, best.within_limits(best.x) if start is None else start
    best.offer(first)
    if best.value < 0 and (reason := prove_infeasible(goal.game)):
        raise SolveError(f"Infeasible. {reason}", None)
    if plan.method in BASELINES:
        _baseline(best, plan, first)
    elif plan.method == "ipopt":
        best.by_ipopt(first[None])
        if best.value < 0:
            from_least_powers(best)
    elif goal.has_exact_solution:
        _exact_least_rate(best, plan.gap)
    else:
        global_search.search(best, plan.gap, plan.effort, start)
        best.polish()
    if best.value < 0:
        names = " and ".join(goal.beyond_masks())
        raise SolveError(f"no powers were found that meet {names}, though some may. A feasible start would help.", None)


def _exact_least_rate(best: Incumbent, gap: float) -> None:
    above = best.bound
    x = np.zeros_like(best.x)
    best.bounds.append(greatest_least_rate(best.network, *best.loose_limits, above, x[0]))
    if not best.constrained:
        best.offer(x)
        return
    for slack in 0.0, ROUNDING, best.tolerance - ROUNDING:  # The powers use no more of the tolerance than they must.
        if greatest_least_rate(best.network, *best.limits(slack), above, x[0]) < math.inf:
            best.offer(x)
        if best.gap <= gap:
            return


def _baseline(best: Incumbent, plan: Plan, x: Array) -> None:
    left = plan.max_iterations or MOST_STEPS
    stretch = max(int(2e7 // best.network.reach.size), 1)
    while left > 0 and not best.late:
        steps = min(left, stretch)
        x = wmmse.iterate(best.network.draw(None), x[None], steps, until_settled=plan.max_iterations is None)[0]
        best.x, best.value, left = x, float(best.goal.value(best.network, x)), left - steps
    if plan.max_iterations is None:
        best.polish()


def _message(plan: Plan, best: Incumbent, interrupted: bool) -> str:
    proved = f"within {max(best.gap, 0.0):.3%} of the optimum"
    if best.gap <= plan.gap:
        return f"Proved {proved}."
    if interrupted or best.late:
        return f"{'Interrupted' if interrupted else 'Stopped at the time limit'}, and proved only {proved}."
    if plan.method != "global":
        return f'Found by {plan.method}, a local method. It is {proved}; "global" proves more.'
    if best.goal.has_general_rules:
        return f"Proved only {proved}: the bound leaves out the rules written in CVXPY."
    if best.effort_spent:
        return f"Proved only {proved} when the effort was spent. A greater effort may prove more."
    return f"Proved only {proved}: the dual bound comes no closer."
