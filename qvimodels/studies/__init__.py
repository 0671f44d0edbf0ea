"""Scenarios, parameter sweeps and the figures of the paper."""
