"""From Pyomo objects to CasADi functions, and from the players of a game to its KKT system."""
