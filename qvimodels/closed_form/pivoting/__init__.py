"""Equilibria of large, hard games by complementary pivoting, as in Lemke's method.

The equations
-------------
An *entry* is one link on one subchannel. Its unknown is its depth ``x``: how far the link's water level ``W`` stands
above the floor there, which is negative on an unused subchannel. At an equilibrium every link waterfills, so for
each subchannel ``n``, as vectors over the links::

    x[n] + noise_floor[n] + C[n] p[n] = W[n],        p = clip(x, 0, mask),

where ``C[n]`` holds the cross gains over the direct gains. For given levels this is a linear complementarity
problem with bounds, in normal-map form.

The levels are ``W = 1 / (theta + weight * watt_price)``, as in `waterfilling.multipliers`. Here ``watt_price`` is
what the caps and a `PricedRate` charge for a watt on that subchannel. A link's ``theta`` is its own price for a
watt, and its ``weight`` is 1 unless its minimum rate binds. They are fixed by a few more complementarity conditions,
the *border*: the budgets, the stationarity of the energy efficiencies, the minimum rates and the caps. Only the
border ties the subchannels together, and only it is not piecewise linear.

An entry is *off* (``x <= 0``), *free*, or *full* (``x >= mask``). The free entries are the *active set*, and while
that stays the same the entries' equations are linear. A *breakpoint* is where a path meets another active set, and
a *pivot* is the rank-one update of an inverse that carries the path across. Where a pivot changes the sign of the
determinant, the path *folds*: its parameter runs backwards from there.

Self-interference bends an entry's equation. Each pass and each Newton step then replaces it by its tangent plane,
``own_slope * x + floor_slope * floor = W``, and builds the blocks again.

The two phases
--------------
1. An augmented Lagrangian takes the place of the border. A *pass* solves each subchannel's complementarity problem
   in turn, exactly, and then updates the levels. Some passes bring the powers near an equilibrium.
2. Newton's method starts from there. Each step linearises the border, and follows a piecewise linear path to the
   solution of the linearised problem, pivoting on the Schur complement of the subchannels' blocks.

An *attempt* is the first phase and then the second. If the second fails, the next attempt takes up the first where
it stopped. After many attempts the search starts again from random powers. Nothing guarantees that it ends.

The files
---------
`search`
    The attempts and restarts, and `PivotingSearch`, which is all that other packages use.
`augmented_lagrangian`
    The first phase.
`newton_path`, `schur_complement`, `border`
    The second phase: its path, the linear algebra along the path, and the linearised border.
`blocks`
    Each subchannel's active set, inverse, ratio test and pivot. Both phases use them.
`game_by_subchannel`
    The gains, the present powers, and the best responses to those.
`counters`, `vectors`
    The count of work and the random numbers; SIMD operations on rows.

Arrays here are ``[subchannel, link]``. In their shapes N is the number of subchannels, K that of the links, and Kp
is K padded to a whole number of SIMD vectors. Powers, floors, levels and depths are in watts, and rates in nats.
"""
