"""The choice among best responses that tie because the rate has stopped rising, as under a cap on the bits."""

import cvxpy as cp
import numpy as np

from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.convex.link_problem import LinkProblem
from qvimodels.convex.program import LinkProgram
from qvimodels.convex.solver_error import breaks_a_rule
from qvimodels.expressions.conic import solve_problem
from qvimodels.expressions.utility_values import general_utility_parts
from qvimodels.game.measures import utility_lost

_ROUNDING_OF_UTILITY = 1e-12  # the share by which the utility may fall, as the SINR is rounded to just below the cap
_SOLVER_ERROR = 1e-9  # the share by which the second solve may lower a useful power
_KEPT_UTILITY = 1e-8  # the share of the utility that it may lose so
_WASTED = 1e-6  # the share of the total power from which a second solve is worth its time


def without_wasted_power(problem: LinkProblem, power: Array) -> Array:
    """``power``, cut to what raises the rate, unless a rule, a reward or the utility has a use for the rest.

    A solver ends anywhere among the best responses. The least of them is one point, at which rounds can settle.
    """
    useful = problem.link.rate_model.useful_power(problem.measured.floor)
    cut = np.where(problem.measured.watt_price < 0, power, np.minimum(power, useful))
    if (cut == power).all() or breaks_a_rule(problem, cut):
        return power
    if problem.shared and problem.shared.is_broken_by(cut):
        return power
    return cut if _is_as_good(problem, cut, power, tol=_ROUNDING_OF_UTILITY) else power


def with_least_waste(program: LinkProgram, problem: LinkProblem, power: Array) -> Array:
    """`without_wasted_power`, for the answer ``power`` of ``program``. The program's variables lose their values.

    Where a rule needs some of the waste, as a limit on the peak-to-average ratio does, it is the allocation of least
    norm that keeps the useful powers.
    """
    power = without_wasted_power(problem, power)
    useful = np.minimum(power, problem.link.rate_model.useful_power(problem.measured.floor))
    if (power - useful).sum() <= _WASTED * power.sum():
        return power
    keeps_rate = program.y >= (1 - _SOLVER_ERROR) * useful[program.usable] / program.unit
    least = cp.Problem(cp.Minimize(cp.norm(program.y)), [*program.constraints.values(), keeps_rate])
    try:
        if not solve_problem(least, single_use=True):
            return power
    except SolveError:  # The constraints then leave next to no room, and so no choice.
        return power
    return program.power() if _is_as_good(problem, program.power(), power, tol=_KEPT_UTILITY) else power


def _is_as_good(problem: LinkProblem, new: Array, old: Array, *, tol: float) -> bool:
    """Whether the link loses at most the share ``tol`` of what its choice moves, its payment included."""
    link = problem.link
    rules = problem.rules

    def utility(power: Array) -> float:
        if rules and rules.objective:
            return general_utility_parts(rules, power, problem.measured).ratio / rules.bits
        nats = 0.0 if link.form == "power" else link.rate(power, problem.measured.floor)
        surplus = nats - float(link.price @ power)
        return surplus / (link.psi + power.sum()) if link.is_energy else surplus

    return utility_lost(utility, own=new, best=old, price=problem.measured.watt_price) <= tol
