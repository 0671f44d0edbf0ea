"""A link's best response at one scale of its powers, with remedies for what the solver cannot resolve there."""

from qvimodels.common.errors import SolveError
from qvimodels.convex.building import build_program, read_best_response
from qvimodels.convex.dinkelbach import solve_program
from qvimodels.convex.link_problem import LinkProblem, ModelledBestResponse
from qvimodels.convex.power_scale import PowerScale
from qvimodels.convex.ties import with_least_waste

# The first two are shares of a general utility's largest term.
_SMALL_TERM = 1e-3  # A smaller term decides wherever the largest is flat, so it then sets the objective's unit.
_INVISIBLE_TERM = 1e-11  # The solver cannot see a smaller one at all.
_TEST_PAYMENT = 1e-7  # the share of the objective that the whole power costs, or earns, in the test for such a term
_SAME_TOTAL = 1e-3  # the share of the scale within which that test's two answers agree
_RELAXATION = 1e-7  # Rules that leave next to no room stall the solver. Relaxed by this share, they show where it is.


def solve_at_scale(problem: LinkProblem, scale: PowerScale) -> ModelledBestResponse | None:
    """The solver's answer, or None if it finds the program infeasible."""
    program = build_program(problem, scale)
    if program.smallest_term < _INVISIBLE_TERM * program.objective_unit:
        _require_visible_terms_to_decide(problem, scale)
    elif program.smallest_term < _SMALL_TERM * program.objective_unit and not problem.measured.watt_price.any():
        program.rescale_objective(program.smallest_term)

    try:
        feasible = solve_program(program, problem, scale.guess)
    except SolveError:
        can_relax = problem.rules and problem.rules.rules and not problem.relaxation
        if not can_relax:
            raise
        return solve_at_scale(problem._replace(relaxation=_RELAXATION), scale)
    if not feasible:
        return None
    response = read_best_response(program, program.objective_unit)
    return response._replace(power=with_least_waste(program, problem, response.power))


def _require_visible_terms_to_decide(problem: LinkProblem, scale: PowerScale) -> None:
    """Raise `SolveError` if the answer may depend on a term of the utility that the solver cannot see.

    It does not, if the link sends the same total under a slight price as under a slight reward.
    """
    totals = []
    for payment in -_TEST_PAYMENT, _TEST_PAYMENT:
        program = build_program(problem, scale)
        watt_price = problem.measured.watt_price + payment * program.objective_unit / scale.total
        if not solve_program(program, problem.with_watt_price(watt_price), scale.guess):
            return
        totals.append(program.power().sum())
    if abs(totals[0] - totals[1]) > _SAME_TOTAL * scale.total:
        raise SolveError("the terms of a utility differ by more than CVXPY resolves. Weigh them more alike.")
