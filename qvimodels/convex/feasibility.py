"""Whether a link's own constraints leave it any allocation."""

import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.convex.best_response import solve_best_response
from qvimodels.convex.dinkelbach import solve_program
from qvimodels.convex.expanded_program import Focus
from qvimodels.convex.situation import Situation, build

# The share by which each limit is eased first. The solver's error, and that of a weak subchannel's rate, are less.
_MARGIN = 1e-4


def is_infeasible(at: Situation) -> bool:
    """True only if no scale shows a feasible point, and CVXPY refutes even the eased limits at the budget's scale."""
    link = at.link.maximising_rate()
    eased = at._replace(link=link._replace(min_rate=link.min_rate * (1 - _MARGIN)), ease=_MARGIN)
    even = np.full(len(link.mask), link.budget / len(link.mask))
    try:
        program = build(eased, Focus.on(even))[0]
        return not solve_program(program, eased, even) and solve_best_response(at._replace(link=link)) is None
    except SolveError:
        return False
