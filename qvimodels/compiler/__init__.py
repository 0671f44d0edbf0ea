"""Numba's decorators, SIMD types, linking and the cache of compiled kernels. It knows nothing of radio."""
