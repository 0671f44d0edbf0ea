"""The route through Pyomo and IPOPT: the game as one complementarity problem, made of its links' KKT conditions.

- `powers` has the scaled variables, and the floors, rates and limits as expressions in them.
- `link_kkt` writes one link's KKT rows, with a table of where each of the paper's equations is.
- `models` joins the links under the shared constraints, and `solving` runs IPOPT on the result.
- `rules` brings a user's CVXPY utility and constraints into Pyomo, with `smoothing` and `atoms`.
- `cooperative` uses the same variables for a joint optimum.
- `utilities` maximises utilities directly, from many starts. They need not be concave.
"""
