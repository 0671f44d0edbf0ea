"""The methods of `optimize`, by name, and the checks of their settings."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError, unknown
from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds import global_search
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.local import wmmse
from qvimodels.cooperative.local.feasibility import from_least_powers, least_powers
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.ipopt_runs import run_ipopt
from qvimodels.cooperative.local.multistart import PRODUCTS_AT_ONCE, polish
from qvimodels.cooperative.local.utility_starts import search_utilities
from qvimodels.cooperative.scaled_game import ROUNDING
from qvimodels.coordinator.infeasibility import prove_infeasible

_LEAST_GAP = 1e-9  # Bounds are raised by up to this share, for rounding.
_MOST_WMMSE_STEPS = 1000  # unless ``max_iterations`` is given


class Plan(NamedTuple):
    """The arguments of `optimize` that say how to search, once checked."""

    method: str
    gap: float
    time_limit: float  # seconds; infinite if there is none
    effort: float
    max_iterations: int | None

    @property
    def is_wmmse(self) -> bool:
        return METHODS[self.method] is _by_wmmse

    @property
    def wmmse_steps(self) -> int:
        return self.max_iterations or _MOST_WMMSE_STEPS

    def new_incumbent(self, goal: Goal) -> Incumbent:
        """The time limit starts now."""
        return Incumbent(goal, self.gap, deadline=time.monotonic() + self.time_limit)

    def may_use_ipopt(self, best: Incumbent) -> bool:
        return METHODS[self.method] is _by_ipopt or not (best.uses_pricing or _is_exact(best.goal))


def checked_plan(
    goal: Goal, method: str, *, gap: Any, time_limit: Any = None, effort: Any = 1.0, max_iterations: Any = None
) -> Plan:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if METHODS[method] is _by_wmmse:
        _require_wmmse_applies(goal, method)
    elif max_iterations is not None:
        raise InputError('max_iterations is for "wmmse" and "fp". Use effort or time_limit.')
    gap = check.scalar("gap", gap)
    if gap < _LEAST_GAP:
        raise InputError(f"gap is {gap:g}, but rounding allows no proof below 1e-9.")
    return Plan(
        method=method,
        gap=gap,
        time_limit=math.inf if time_limit is None else check.scalar("time_limit", time_limit),
        effort=check.scalar("effort", effort),
        max_iterations=None if max_iterations is None else check.count("max_iterations", max_iterations),
    )


def _require_wmmse_applies(goal: Goal, method: str) -> None:
    obstacles = goal.scaled_game.constraints_beyond_masks
    if not obstacles and not goal.is_weighted_sum:
        obstacles = [goal.name]
    if obstacles:
        raise InputError(
            f'method="{method}" is for "sum_rate" and "efficiency" under budgets and masks, and cannot honour '
            f'{" or ".join(obstacles)}. Use "global" or "ipopt".'
        )


def run_method(best: Incumbent, plan: Plan, start: Array | None = None) -> None:
    """Leave a feasible allocation in ``best``, or raise `SolveError`. ``start`` is within the limits on power."""
    best.offer(_start_or_uniform(best, start))
    if not best.found:  # A feasible allocation overrules any proof, so one is sought only without.
        reason = prove_infeasible(best.goal.game)
        if reason:
            raise SolveError(f"Infeasible. {reason}", None)
    METHODS[plan.method](best, plan, start)
    if not best.found and best.subchannels == 1:  # It takes one linear solve, so it is tried even after the time limit.
        best.offer(least_powers(best))
    if not best.found:
        names = " and ".join(best.scaled_game.constraints_beyond_masks)
        if not names:
            raise SolveError(f"no powers were found at which the {best.goal.title} is finite.", None)
        remedy = "A longer time_limit or a feasible start" if best.out_of_time else "A feasible start"
        raise SolveError(f"no powers were found that meet {names}, though some may. {remedy} would help.", None)


def _start_or_uniform(best: Incumbent, start: Array | None) -> Array:
    return best.within_limits(best.network.uniform()) if start is None else start


def _globally(best: Incumbent, plan: Plan, start: Array | None) -> None:
    if not best.goal.is_function_of_rates:
        search_utilities(best, gap=plan.gap, effort=plan.effort, start=start)
        if not best.found:
            from_least_powers(best)
        return
    if best.goal.has_exact_solution:
        _exactly(best, plan.gap)
        if _is_exact(best.goal) or best.gap <= plan.gap:
            return
    global_search.search(best, gap=plan.gap, effort=plan.effort, start=start)
    polish(best)


def _is_exact(goal: Goal) -> bool:
    return goal.has_exact_solution and not goal.scaled_game.has_cvxpy_constraints


def _exactly(best: Incumbent, gap: float) -> None:
    """The bound is the optimum under the loose limits. The powers use no more of the tolerance than they must."""
    solve_under = partial(
        best.goal.exact_solution, best.network, known_bound=best.bound, out_of_time=lambda: best.out_of_time
    )
    loose = solve_under(best.loose_limits)
    best.bounds.append(loose.bound)
    if not best.constrained:
        best.offer(loose.x)
        return
    for slack in 0.0, ROUNDING, best.tolerance - ROUNDING:
        solution = solve_under(best.limits.loosened(slack))
        if solution.bound < math.inf:
            best.offer(solution.x)
        if best.gap <= gap:
            return


def _by_wmmse(best: Incumbent, plan: Plan, start: Array | None) -> None:
    until_settled = plan.max_iterations is None
    steps_at_once = max(int(PRODUCTS_AT_ONCE // best.network.cross.size), 1)
    steps_left = plan.wmmse_steps
    x = _start_or_uniform(best, start)
    while steps_left > 0 and not best.out_of_time:
        steps = min(steps_left, steps_at_once)
        x = wmmse.iterate(best.network.draw(None), x[None], steps, until_settled=until_settled)[0]
        best.adopt(x)
        steps_left -= steps
    if until_settled:
        polish(best)


def _by_ipopt(best: Incumbent, plan: Plan, start: Array | None) -> None:
    run_ipopt(best, _start_or_uniform(best, start)[None])
    if not best.found:
        from_least_powers(best)


METHODS: dict[str, Callable[[Incumbent, Plan, Array | None], None]] = {
    "global": _globally,
    "wmmse": _by_wmmse,
    "fp": _by_wmmse,  # With one antenna at each end, fractional programming takes the steps of WMMSE.
    "ipopt": _by_ipopt,
}
