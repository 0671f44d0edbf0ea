"""Best responses as CVXPY programs."""
