"""Solving a CVXPY problem to the accuracy that a check needs."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import SolveError

AUXILIARY_NAME = "own"  # of each scaled variable that stands for an auxiliary variable of the user's

_TARGET_TOL = 1e-13  # what Clarabel aims for
_ACCEPTED_TOL = 1e-9  # what is accepted where it stalls short of that
# The cones of a user's own model can stall it earlier. Such a game is certified to 1e-4 only.
_ACCEPTED_TOL_WITH_RULES = 1e-7


class Unbounded(SolveError):
    """Every solver found a program with auxiliary variables unbounded. At a wrong scale that can be their mistake."""


class _SolverCall(NamedTuple):
    solver: str
    settings: dict[str, Any]


def _clarabel(target: float = _TARGET_TOL, accepted: float = _ACCEPTED_TOL, **more: Any) -> _SolverCall:
    targets = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), target)
    reduced = {f"reduced_{name}": accepted for name in targets}
    return _SolverCall("CLARABEL", targets | reduced | more)


# Clarabel can stall on exponential cones. Shorter steps usually get past that, and SCS is the last resort.
_CLARABEL_CALLS = (
    _clarabel(),
    _clarabel(max_step_fraction=0.8, equilibrate_enable=False),
    _clarabel(max_step_fraction=0.6, min_switch_step_length=1e-3),
    _clarabel(target=_ACCEPTED_TOL, max_step_fraction=0.9),
)
_SCS_CALL = _SolverCall("SCS", {"eps_abs": _ACCEPTED_TOL, "eps_rel": _ACCEPTED_TOL, "max_iters": 20_000})
_ATTEMPTS = (*_CLARABEL_CALLS, _SCS_CALL)
_ATTEMPTS_WITH_RULES = (*_CLARABEL_CALLS, _clarabel(accepted=_ACCEPTED_TOL_WITH_RULES), _SCS_CALL)


def solve_problem(problem: Any, *, single_use: bool = False) -> bool:
    """Solve a `cvxpy.Problem` to about 1e-9 or better, and leave the solution in its variables.

    Parameters
    ----------
    single_use
        For a problem that may hold a user's rules, and is solved only once. CVXPY then skips the set-up for later
        solves with other parameters, and 1e-7 is accepted if nothing better is reached.

    Returns
    -------
    bool
        False if the problem is infeasible.

    Raises
    ------
    SolveError
        If no solver reaches either verdict.
    """
    statuses = []
    for call in _ATTEMPTS_WITH_RULES if single_use else _ATTEMPTS:
        try:
            solution = _solution(problem, call, single_use)
        except cp.SolverError:
            statuses.append("failed")
            continue
        if _is_conclusive(solution.status, call.solver):
            with np.errstate(all="ignore"):
                problem.unpack(solution)
            return bool(solution.status != cp.INFEASIBLE)
        statuses.append(solution.status)

    has_auxiliaries = any(variable.name() == AUXILIARY_NAME for variable in problem.variables())
    if has_auxiliaries and set(statuses) == {cp.UNBOUNDED}:
        raise Unbounded("a utility or a rule is unbounded in a variable of its own. Constrain that variable.")
    raise SolveError(f"neither Clarabel nor SCS solved a link's program ({', '.join(dict.fromkeys(statuses))}).")


def _solution(problem: Any, call: _SolverCall, single_use: bool) -> Any:
    # By its steps, since `solve` warns of "inaccurate", and a warning cannot be silenced for one thread.
    data, chain, inverse = problem.get_problem_data(call.solver, ignore_dpp=single_use, solver_opts=call.settings)
    raw_solution = chain.solve_via_data(problem, data, solver_opts=dict(call.settings))
    return chain.invert(raw_solution, inverse)


def _is_conclusive(status: str, solver: str) -> bool:
    if status == cp.OPTIMAL_INACCURATE:
        # For Clarabel this means that the accepted tolerance is met. For SCS it means that it gave up.
        return solver == "CLARABEL"
    return status in (cp.OPTIMAL, cp.INFEASIBLE)
