"""Best responses made from a user's formula, with a proof that they are global.

With the others' powers fixed, whatever does not involve a link's own is a number. Two forms of utility then need only
searches along a line:

by total
    A function of the rate R and the total power S that does not fall as R rises, with a concave rate model. The best
    response is a waterfilling, so only S is searched.
by subchannel
    A sum over the subchannels, or a ratio of two such sums. Each power is searched alone, with a multiplier for the
    budget, and Dinkelbach's method for the ratio. On one subchannel every formula is such a sum.

The folders and files, from the bottom up:

`translation`
    In Python, once for a game: from CVXPY's tree to a graph of scalar operations, to its form, to the arrays of `tape`.
`evaluation`
    One compiled interpreter runs any tape, for values and slopes or for intervals. So no formula needs compiling.
`search`
    A link's local best response, and the branch and bound that finds or proves the global one.
`rounds`, `certificate`, `ceilings`
    What the rest of the package calls.
"""
