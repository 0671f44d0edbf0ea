"""Solving a CVXPY problem to the accuracy that a check needs."""

from typing import Any

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import SolveError

OWN_VARIABLE = "own"  # the name of each variable that stands for one of the user's


class Unbounded(SolveError):
    """At one scale that can be the solver's mistake."""


def _clarabel(tol: float, **more: Any) -> tuple[str, dict[str, Any]]:
    return "CLARABEL", {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol} | more


_NEARLY = {"reduced_tol_gap_abs": 1e-9, "reduced_tol_gap_rel": 1e-9, "reduced_tol_feas": 1e-9}
# Clarabel can stall on exponential cones. Shorter steps usually get past that, and SCS is the last resort.
_ATTEMPTS = (
    _clarabel(1e-13, **_NEARLY),
    _clarabel(1e-13, **_NEARLY, max_step_fraction=0.8, equilibrate_enable=False),
    _clarabel(1e-13, **_NEARLY, max_step_fraction=0.6, min_switch_step_length=1e-3),
    _clarabel(1e-9, **_NEARLY, max_step_fraction=0.9),
    ("SCS", {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000}),
)
# The cones of a user's own model can stall it earlier. Such a game is certified to 1e-4 only.
_WITH_RULES = (*_ATTEMPTS[:-1], _clarabel(1e-13, **dict.fromkeys(_NEARLY, 1e-7)), _ATTEMPTS[-1])


def solve_problem(problem: Any, *, once: bool = False) -> bool:
    """Solve to about 1e-9 or better; False if infeasible. ``once`` is for a problem with a user's rules: it skips
    the set-up for later solves, and settles for 1e-7 if it must."""
    statuses = []
    for solver, settings in _WITH_RULES if once else _ATTEMPTS:
        try:
            # By its steps, since `solve` warns of "inaccurate", and a warning cannot be silenced for one thread.
            data, chain, inverse = problem.get_problem_data(solver, ignore_dpp=once, solver_opts=settings)
            solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=dict(settings)), inverse)
        except cp.SolverError:
            statuses.append("failed")
            continue
        # For Clarabel "inaccurate" means the reduced tolerances above. For SCS it means that it gave up.
        status = solution.status
        if status in (cp.OPTIMAL, cp.INFEASIBLE) or (status, solver) == (cp.OPTIMAL_INACCURATE, "CLARABEL"):
            with np.errstate(all="ignore"):
                problem.unpack(solution)
            return bool(status != cp.INFEASIBLE)
        statuses.append(status)
    if set(statuses) == {cp.UNBOUNDED} and any(each.name() == OWN_VARIABLE for each in problem.variables()):
        raise Unbounded("a utility or a rule is unbounded in a variable of its own. Constrain that variable.")
    raise SolveError(f"neither Clarabel nor SCS solved a link's program ({', '.join(dict.fromkeys(statuses))}).")
