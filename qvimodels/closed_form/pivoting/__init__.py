"""Equilibria of large, hard games, by following their almost piecewise linear equations one kink at a time.

The unknowns are the depths ``x``, with ``p = clip(x, 0, mask)``, and the water levels ``W``. Each entry keeps
``x + floor = W``. `relaxation` comes near an equilibrium by solving one subchannel at a time exactly, `walk`
removes the whole residual that is left, and `search` alternates them.

Arrays here are ``[subchannel, link]``, with the links padded to a multiple of eight.
"""
