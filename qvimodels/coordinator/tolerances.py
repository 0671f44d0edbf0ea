"""The default tolerances of the certificate: what each kind of route can reach."""

CLOSED_FORM_TOL = 1e-9
IPOPT_TOL = 1e-6
CVXPY_TOL = 1e-4
