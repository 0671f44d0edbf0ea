"""The choice among best responses that tie because the rate has stopped rising, as under a cap on the bits."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.link_problem import LinkProblem
from qvimodels.convex.solver_error import breaks_a_rule
from qvimodels.expressions.utility_values import general_utility_parts

_ROUNDING_OF_UTILITY = 1e-12  # the share by which the utility may fall, as the SINR is rounded to just below the cap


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
    if problem.rules and problem.rules.objective:
        before = general_utility_parts(problem.rules, power, problem.measured).ratio
        after = general_utility_parts(problem.rules, cut, problem.measured).ratio
        if after < before - _ROUNDING_OF_UTILITY * abs(before):
            return power
    return cut
