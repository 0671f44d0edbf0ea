"""Whether a link's own constraints leave it any allocation."""

import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.convex.best_response import solve_best_response
from qvimodels.convex.building import build_program
from qvimodels.convex.dinkelbach import solve_program
from qvimodels.convex.link_problem import LinkProblem
from qvimodels.convex.power_scale import PowerScale

# The share by which each limit is relaxed first. The solver's error, and that of a weak subchannel's rate, are less.
_MARGIN = 1e-4


def is_infeasible(problem: LinkProblem) -> bool:
    """True only if CVXPY refutes even the relaxed limits at the budget's scale, and no scale shows a feasible point."""
    link = problem.link.maximising_rate()
    relaxed = problem._replace(link=link._replace(min_rate=link.min_rate * (1 - _MARGIN)), relaxation=_MARGIN)
    whole_budget = np.full(len(link.mask), link.budget / len(link.mask))
    try:
        program = build_program(relaxed, PowerScale.even(whole_budget))
        if solve_program(program, relaxed, whole_budget):
            return False
        return solve_best_response(problem._replace(link=link)) is None
    except SolveError:
        return False
