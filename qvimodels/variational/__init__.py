"""The Pyomo solver and `EquilibriumProblem`, for any smooth model. It knows nothing of radio."""
