"""The outcome of a solve, in a word."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case, such as ``"solved"``.

    ``SOLVED``
        The point passed its certificate. A solver's own report of success never counts.
    ``INFEASIBLE``
        It was proved that no point meets the constraints.
    ``APPROXIMATE``
        The point is feasible, and within the ``nash_gap`` that the caller allowed.
    ``NOT_CONVERGED``
        Anything else.
    """

    SOLVED = "solved"
    NOT_CONVERGED = "not_converged"
    INFEASIBLE = "infeasible"
    APPROXIMATE = "approximate"
