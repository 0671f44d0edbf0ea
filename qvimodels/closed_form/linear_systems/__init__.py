"""Linear solvers for the kernels: `dense` for small systems, and `bordered` for the Jacobian of a whole game."""
