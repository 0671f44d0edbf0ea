"""The parts of `EquilibriumProblem`: from its players to a KKT system, and from KKT points to an equilibrium."""
