"""Questions about a game beyond its equilibrium."""
