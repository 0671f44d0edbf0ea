"""`optimize`: the allocation that the links would choose together."""

import math

from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.progress import showing
from qvimodels.cooperative.bounds import global_search
from qvimodels.cooperative.goals.base import gap_in_words
from qvimodels.cooperative.goals.table import checked_goal
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.methods import Plan, checked_plan, run_method
from qvimodels.cooperative.optimum import Optimum
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game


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
    r"""Maximise a goal of the whole network under the game's constraints.

    The links' own objectives, and a ``rate_model``, count only in ``"sum_utility"``.

    Parameters
    ----------
    goal : str
        With :math:`R_k` the rate of link :math:`k` and :math:`P_k` the power that it consumes, one of

        - ``"sum_rate"``: :math:`\sum_k w_k R_k`, in bit/s;
        - ``"efficiency"``: :math:`\sum_k w_k R_k / \sum_k P_k`, in bit/J;
        - ``"least_rate"``: :math:`\min_k w_k R_k`, in bit/s;
        - ``"geometric_mean_rate"``: :math:`\prod_k R_k^{w_k}`, in bit/s, which is proportional fairness;
        - ``"geometric_mean_sinr"``: :math:`\prod_k \mathrm{SINR}_k^{w_k}`, on one subchannel;
        - ``"sum_efficiency"``: :math:`\sum_k w_k R_k / P_k`, in bit/J;
        - ``"sum_utility"``: :math:`\sum_k w_k u_k`, where :math:`u_k` is what link :math:`k` maximises.
    weights : (links,), optional
        The :math:`w_k`; all 1 by default. In a geometric mean they are scaled to add up to 1.
    method : str
        ``"global"`` makes many local runs, and then proves a bound by branch and bound. ``"wmmse"`` (weighted
        minimum mean square error), ``"fp"`` (fractional programming) and ``"ipopt"`` make one local run.
    gap : float
        The global search ends once `Optimum.gap` is proved to be at most this.
    start : (links, subchannels), optional
        In watts; uniform power by default. For ``"global"`` it is one more start.
    time_limit : float, optional
        In seconds. Then, as after Ctrl-C, the best allocation and bound so far are returned.
    effort : float
        Multiplies the work after which the global search ends in any case.
    max_iterations : int, optional
        For ``"wmmse"`` and ``"fp"``: take exactly so many steps, and do not go on to a KKT point.

    Returns
    -------
    Optimum

    Raises
    ------
    SolveError
        If no feasible powers are found. The message says whether it is proved that there are none.
    """
    require_game(game)
    target = checked_goal(game, goal, weights)
    plan = checked_plan(target, method, gap=gap, time_limit=time_limit, effort=effort, max_iterations=max_iterations)
    best = plan.new_incumbent(target)
    scaled_start = None
    if start is not None:
        power = checked.allocation("start", start, game.noise.shape)
        scaled_start = best.within_limits(target.scaled_game.from_watts(power))
    interrupted = False
    try:
        with showing(
            lambda: f"{method}, best {(best.value if best.found else 0) * target.unit:.6g}, proved gap {best.gap:.2%}"
        ):
            run_method(best, plan, scaled_start)
    except KeyboardInterrupt:
        if not best.found:
            raise
        interrupted = True
    return Optimum(
        power=check.frozen(target.scaled_game.to_watts(best.x)),
        value=best.value * target.unit,
        bound=best.bound * target.unit,
        optimal=best.gap <= plan.gap,
        method=method,
        message=f"{_message(plan, best, interrupted)} {target.unused_objectives()}".strip(),
        boxes=best.boxes,
        interrupted=interrupted,
        _goal=target,
    )


def _message(plan: Plan, best: Incumbent, interrupted: bool) -> str:
    """What was proved, and why no more."""
    proved = f"within {gap_in_words(max(best.gap, 0.0))} of the optimum"
    if best.gap <= plan.gap:
        return f"Proved {proved}."
    if not best.goal.is_function_of_rates and best.gap == math.inf:
        return _message_without_gap(best, interrupted)
    if interrupted:
        return f"Interrupted, and proved only {proved}."
    if best.out_of_time:
        return f"Stopped at the time limit, and proved only {proved}."
    if not best.goal.is_function_of_rates:
        return f"Proved only {proved}: the bound gives each link the most that it could get at any powers."
    if not (best.goal.has_exact_solution or global_search.has_proofs(best.goal)):
        return (
            f"Proved only {proved}: the bound for this goal ignores the interference. The value is the best of a few "
            "local runs, and a greater effort may raise it."
        )
    if plan.method != "global":
        return f'Found by {plan.method}, a local method. It is {proved}; "global" proves more.'
    if best.scaled_game.has_cvxpy_constraints:
        return f"Proved only {proved}: the bound leaves out the rules written in CVXPY."
    if best.effort_spent:
        return f"Proved only {proved} when the effort was spent. A greater effort may prove more."
    if best.goal.has_exact_solution or not best.goal.has_dual_bound:
        return f"Proved only {proved}: rounding and the tolerance on the limits leave that much open."
    return f"Proved only {proved}: the dual bound comes no closer."


def _message_without_gap(best: Incumbent, interrupted: bool) -> str:
    found = "The best of the local runs"
    if interrupted or best.out_of_time:
        found = "The best point found before the search was stopped"
    if best.bound == math.inf:
        return f"{found}. No finite bound was proved for these utilities."
    return f"{found}. The gap is infinite, since no link gains or loses there by sending."
