"""The barrier homotopy: the game with a logarithmic barrier, followed as the barrier vanishes."""
