"""From Pyomo components to CasADi functions with exact sparse derivatives."""
