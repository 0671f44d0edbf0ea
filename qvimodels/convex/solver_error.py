"""Removing the tiny powers that an interior-point solver leaves where the answer is 0."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.convex.link_problem import LinkProblem
from qvimodels.convex.power_scale import RESOLVED_SHARE

_ERROR_SHARE = 1e-9  # the accuracy of `solve_problem`
_VIOLATION_TOL = 1e-6  # the excess up to which a general rule counts as met


def without_solver_error(problem: LinkProblem, power: Array, sizes: Array) -> Array:
    """``power`` with a zero for each entry that is only the solver's error, unless a rule needs those entries.

    Such an entry is next to nothing both beside its size and in the link's rate.

    Parameters
    ----------
    power, sizes : (subchannels,)
        A solver's answer, and the sizes at which it was solved, in watts.
    """
    floor = problem.measured.floor
    model = problem.link.rate_model
    rates = np.abs(model.nats(power, floor) - model.nats_in_silence)
    is_error = (power < _ERROR_SHARE * sizes) & (rates < _ERROR_SHARE * rates.sum())
    is_error |= np.isinf(floor) & (power < RESOLVED_SHARE * sizes)
    cleaned = np.where(is_error, 0.0, power)
    if is_error.any():
        excess = _worst_excess(problem, cleaned)
        if excess > _VIOLATION_TOL and excess > _worst_excess(problem, power):
            return power
    return cleaned


def breaks_a_rule(problem: LinkProblem, power: Array) -> bool:
    """Whether ``power`` breaks one of the link's general rules, by the sizes of a check."""
    return _worst_excess(problem, power) > _VIOLATION_TOL


def _worst_excess(problem: LinkProblem, power: Array) -> float:
    if not (problem.rules and problem.rules.rules):
        return 0.0
    return max(float(excess.max()) for excess in problem.rules.excesses_at(power, problem.measured))
