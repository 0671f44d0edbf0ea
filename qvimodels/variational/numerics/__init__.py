"""Scaling, sparse least squares and array arithmetic, for both the runs and the checks."""
