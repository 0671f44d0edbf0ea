"""Questions about a game beyond its equilibrium.

- Is the answer right? `verification` compares the routes. `formula_check` tests a user's formula on `trial_powers`.
- Is it the only one? `uniqueness` has the sufficient conditions, from `lipschitz`. `equilibria` searches for others.
- How does it move? `sensitivity` gives its derivatives, and `degeneracy` finds its kinks. `stability` says whether
  rounds return to it.
- What does selfishness cost? `welfare` sets it beside the optima.

`mappings` and `models` show the paper's operators, and the CVXPY and Pyomo models themselves.
"""
