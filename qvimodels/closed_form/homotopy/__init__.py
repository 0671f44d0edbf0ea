"""The barrier homotopy: an interior-point path to an equilibrium.

Every bound of the game gets a logarithmic barrier of size mu. For a large mu the barrier outweighs the utilities,
and the game has one solution. That solution is followed as mu falls towards zero, where it becomes an equilibrium.
The path may fold, so that mu rises for a while.

`barrier` has the equations and their Jacobian, and `path` follows them by pseudo-arclength continuation.
"""
