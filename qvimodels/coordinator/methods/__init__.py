"""One file a method, listed in `table`. Each reports its points to a `Run`.

`gap_reduction`, `low_snr` and `minimum_rates` are stages of other methods, and cannot be named.
"""
