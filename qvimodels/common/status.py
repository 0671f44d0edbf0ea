"""The outcome of a solve, in a word."""

from enum import StrEnum


class Status(StrEnum):
    """SOLVED comes from the certificate alone, and INFEASIBLE from a proof. APPROXIMATE is a feasible point
    within the ``nash_gap`` that the caller allowed. All else is NOT_CONVERGED."""

    SOLVED = "solved"
    NOT_CONVERGED = "not_converged"
    INFEASIBLE = "infeasible"
    APPROXIMATE = "approximate"
