"""Eight channel draws side by side, one in each SIMD slot.

One small game cannot fill the vector registers, but eight can. So the floors, the search for the water level, the
distance, the round and the certificate are all written a second time here, as a measured speed-up: a batch of the
paper's games takes about 0.4 of the time that `fast_path.solve_many` does. Tests compare the two.

A `SimdVector` holds one number for each draw, and a flag is 1.0 or 0.0. No draw's result depends on its neighbours.
"""
