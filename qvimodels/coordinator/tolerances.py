"""The default tolerances of the certificate: what each kind of route can reach. And where rounds stop for one."""

CLOSED_FORM_TOL = 1e-9
IPOPT_TOL = 1e-6
CVXPY_TOL = 1e-4

SETTLED_SHARE = 0.01  # of the tolerance
_ROUNDING = 1e-14  # keeps the change of a round above this


def settled_change(tol: float) -> float:
    """The change in a round at which a game of formulas has settled, for a certificate at ``tol``."""
    return max(SETTLED_SHARE * tol, _ROUNDING)
