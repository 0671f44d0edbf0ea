"""SIMD operations on rows whose length is a whole number of vectors."""

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner
from qvimodels.compiler.simd import WIDTH, filled, put, sum_of, take

_ROWS_AT_ONCE = 4


@inner
def copy(target: Array, source: Array) -> None:
    """``target[...] = source``, for any number of rows."""
    for k in range(0, target.size, WIDTH):
        put(target, k, take(source, k))


@inner
def dot(a: Array, b: Array) -> float:
    total = filled(0.0)
    for j in range(0, len(a), WIDTH):
        total = total + take(a, j) * take(b, j)
    return sum_of(total)


@inner
def add_multiple(target: Array, factor: float, source: Array) -> None:
    """``target += factor * source``."""
    for k in range(0, len(target), WIDTH):
        put(target, k, take(target, k) + factor * take(source, k))


@inner
def add_rows(target: Array, rows: Array, chosen: NDArray[np.int64], count: int, factors: Array) -> None:
    """``target += factors[i] * rows[i]`` for each i in ``chosen[:count]``.

    Four rows are added for each time that ``target`` is read and written.
    """
    width = len(target)
    in_fours = count - count % _ROWS_AT_ONCE
    for place in range(0, in_fours, _ROWS_AT_ONCE):
        a = chosen[place]
        b = chosen[place + 1]
        c = chosen[place + 2]
        d = chosen[place + 3]
        factor_a = factors[a]
        factor_b = factors[b]
        factor_c = factors[c]
        factor_d = factors[d]
        for k in range(0, width, WIDTH):
            total = take(target, k) + factor_a * take(rows, a * width + k) + factor_b * take(rows, b * width + k)
            put(target, k, total + factor_c * take(rows, c * width + k) + factor_d * take(rows, d * width + k))
    for place in range(in_fours, count):
        add_multiple(target, factors[chosen[place]], rows[chosen[place]])
