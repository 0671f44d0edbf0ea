"""Parameter studies, and the figures of the paper.

`sweep` checks a description into a `Study`, which spreads it over a `grid` and cuts the draws into blocks. The `runner`
computes each block's `rows`, and the `store` keeps them, so that a study can resume or grow. The `report` then writes
the tables and the pictures.

A row holds the `metrics` of the equilibrium, and of the `baselines` that the study's `comparison` names. `link_rates`
keeps each link's rate too, for their distribution.

For a model of the user's own, `grid_parameters` makes its parameters keys of the grid, and `own_models` knows its
Python code again by the `model_statement`.
"""
