"""Linear solvers for the kernels."""
