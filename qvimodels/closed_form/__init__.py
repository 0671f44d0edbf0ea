"""Waterfilling and path following, in NumPy and Numba. Powers are in watts and rates in nats."""
