"""What is done to a user's CVXPY expressions: checking, scaling and evaluating them."""
