"""The greatest geometric mean of the SINRs or of the rates on one subchannel, where it is a convex problem.

`problem` has the derivatives and the proof, which holds at any point and any multipliers. `projected_newton` finds the
point under budgets and masks, from a start by `balancing`, and `interior_point` under minimum rates and caps too.
"""
