"""Complementarity systems in Pyomo, and the IPOPT plug-in that solves them."""
