"""The route by waterfilling, in NumPy and Numba. Powers are in watts and rates in nats.

`data` holds the game as plain arrays. From there:

- `floors` gives what each link measures, and `waterfilling` its best response. `caps` finds the caps' prices.
- `iteration` plays rounds of best responses, and `certificate` judges a point, by `distance` and `nash_gap`.
- `fast_path` does both in one call, and `batches` does that for eight draws at once.
- Where rounds cycle, `pivoting` and `homotopy` find an equilibrium, and `gap_reduction` comes near one.
- `linearisation` gives the slopes of the best responses, for Newton's method and for sensitivities.
- `formulas` makes best responses from a user's formula, with a certificate of their own.

`bracketed_newton` and `linear_systems` are the numerical tools that they share.
"""
