"""What the links could reach together: local optima, proved bounds, and the taxes that lead there.

- `optimize` and `batch` are the entry points, and `optimum` is the result. `methods` is the table of methods.
- `goals` has a class for each goal. `scaled_game` turns a game into a `network`, in units of the budgets and the noise.
- `local` finds feasible allocations, and keeps the best in an ``Incumbent``. `bounds` proves how far off that can be.
- On one subchannel the fair goals need neither. `max_min_rate` is exact, and quick with `max_min_estimate`.
  `log_convex` solves the geometric means.
- `taxes` gives the prices at which selfish links choose the optimum.
"""
