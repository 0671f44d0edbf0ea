"""Eight channel draws side by side, one in each SIMD slot."""
