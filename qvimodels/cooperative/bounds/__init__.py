"""Upper bounds on the optimum: the Lagrangian dual, and branch and bound."""
