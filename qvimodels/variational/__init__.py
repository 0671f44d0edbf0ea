"""The Pyomo solver ``"qvimodels.ipopt"`` and `EquilibriumProblem`, for any smooth model. Nothing here knows of radio.

Every model becomes one kind of program::

    minimise f(x)   subject to   lower <= x <= upper,   low <= c(x) <= high,   0 <= a_i(x) perp b_i(x) >= 0

The path of one solve
---------------------
1. `plugin` takes the model from Pyomo. ``translation/`` reads its components and turns them into CasADi expressions.
2. `program` differentiates those. `instance` adds the numbers of this solve: the bounds and the parameters' values.
3. `multistart` asks ``ipopt/`` for candidates: from the model as it stands, then scaled by `numerics.scaling`, then
   from random starts. IPOPT minimises the pairs' products, and then solves again on the active set.
4. `checks.point` decides on each candidate, whatever IPOPT said of it. Newton's method refines it (`checks.newton`),
   the KKT conditions must then hold to rounding (`checks.kkt`), and no lower cost may lie beside it
   (`checks.second_order`). The first candidate that passes is the answer.
5. ``pyomo_interface/`` writes the point, its multipliers and a termination condition back to Pyomo.

`problem` starts one step earlier and ends one later, with the parts in ``equilibrium/``. It derives the players' joint
KKT system as a Pyomo model, and solves that by steps 1 to 4, directly or by the sequential penalty approach of
`penalty`. Then it looks for a player who gains by deviating alone.

The words
---------
cost
    ``f``: the objective as one to minimise, without the constants that it adds.
row, body
    One constraint, and its function ``c_i(x)``.
pair, side
    One complementarity condition, and either of its two quantities, which may not be negative.
active side
    The side of a pair that is fixed at zero.
complementarity gap
    ``max_i min(a_i, b_i)``.
multipliers
    Those of the rows, in the Lagrangian ``L = f + multipliers @ c``: positive at ``high``, and negative at ``low``.
    The multiplier of a variable's bound is that variable's entry of ``grad L``.
size
    The typical absolute value of a variable, a row or the cost. Steps are measured against sizes.
magnitude
    The sum of the absolute terms that went into a computed value. Residuals are measured against magnitudes.
"""
