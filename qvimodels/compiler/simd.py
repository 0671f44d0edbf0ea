"""SIMD vectors: eight doubles as one value, for the few loops that every solve spends its time in.

Left to itself, LLVM vectorises in strides of up to 32 and leaves minima and maxima scalar, so a row of
16 subchannels would run in the slow remainder loop. The definitions here say what each operation means,
and run under ``NUMBA_DISABLE_JIT=1``. Otherwise those of `simd_llvm` replace them.

An operand is a vector, or a number that stands for eight equal elements. A flag is an element that is 1.0 or 0.0.
Arrays are C-contiguous doubles, and an index counts through all of an array, whatever its shape.
"""

import math
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler import simd_llvm
from qvimodels.compiler.jit import INTERPRETED, inner
from qvimodels.compiler.simd_llvm import WIDTH

SimdVector = Any


def _operation(definition: Any) -> Any:
    """Replace a NumPy definition by the LLVM code of the same name, unless kernels run as plain Python."""
    return definition if INTERPRETED else getattr(simd_llvm, definition.__name__)


@_operation
def filled(value: float) -> SimdVector:
    return np.full(WIDTH, value)


@_operation
def in_slot(value: SimdVector, index: int) -> float:
    """One element of a vector."""
    return value[index]


@_operation
def lesser(a: SimdVector, b: SimdVector) -> SimdVector:
    """The elementwise minimum. It is ``b`` where either is NaN, as in `greater`."""
    return np.where(a < b, a, b)


@_operation
def greater(a: SimdVector, b: SimdVector) -> SimdVector:
    return np.where(a > b, a, b)


@_operation
def magnitude(a: SimdVector) -> SimdVector:
    return np.abs(a)


@_operation
def root(a: SimdVector) -> SimdVector:
    return np.sqrt(a)


@_operation
def exponent(a: SimdVector) -> SimdVector:
    """``floor(log2(a))``, for positive, finite, normal numbers."""
    return np.frexp(a)[1] - 1.0


@_operation
def mantissa(a: SimdVector) -> SimdVector:
    """``a / 2**exponent(a)``, which lies in [1, 2)."""
    return 2.0 * np.frexp(a)[0]


@_operation
def is_below(a: SimdVector, b: SimdVector) -> SimdVector:
    return np.ones(WIDTH) * (a < b)


@_operation
def is_at_most(a: SimdVector, b: SimdVector) -> SimdVector:
    return np.ones(WIDTH) * (a <= b)


@_operation
def both(a: SimdVector, b: SimdVector) -> SimdVector:
    return a * b


@_operation
def either(a: SimdVector, b: SimdVector) -> SimdVector:
    return np.maximum(a, b)


@_operation
def unless(a: SimdVector, b: SimdVector) -> SimdVector:
    """The flags ``a and not b``."""
    return a * (1.0 - b)


@_operation
def where(flags: SimdVector, a: SimdVector, b: SimdVector) -> SimdVector:
    return np.where(flags != 0, a, b)


@_operation
def any_of(flags: SimdVector) -> bool:
    return bool(flags.any())


@_operation
def sum_of(a: SimdVector) -> float:
    return a.sum()


@_operation
def product_of(a: SimdVector) -> float:
    return a.prod()


@_operation
def least_of(a: SimdVector) -> float:
    return a.min()


@_operation
def greatest_of(a: SimdVector) -> float:
    return a.max()


@_operation
def take(array: Array, start: int) -> SimdVector:
    """Read eight entries, all of which must exist."""
    return array.reshape(-1)[start : start + WIDTH].copy()


@_operation
def put(array: Array, start: int, value: SimdVector) -> None:
    """Write eight entries, all of which must exist."""
    array.reshape(-1)[start : start + WIDTH] = value


@_operation
def load(row: Array, start: int, beyond: float) -> SimdVector:
    """Read eight entries, with ``beyond`` in the elements past the end."""
    return np.append(row.reshape(-1)[start : start + WIDTH], [beyond] * WIDTH)[:WIDTH]


@_operation
def store(row: Array, start: int, value: SimdVector) -> None:
    """Write the elements that fit."""
    row[start : start + WIDTH] = value[: len(row) - start]


@_operation
def prefetch(array: Array, start: int) -> None:
    """Ask for an entry's cache line. It changes no result."""


@_operation
def transpose(source: Array, start: int, stride: int, target: Array, place: int, step: int) -> None:
    """Read eight rows of eight, ``stride`` apart, and write their columns ``step`` apart."""
    rows = np.array([take(source, start + row * stride) for row in range(WIDTH)])
    for column in range(WIDTH):
        put(target, place + column * step, rows[:, column])


@inner
def logarithm(a: SimdVector) -> SimdVector:
    """The natural logarithm of positive, finite, normal numbers, to about one unit in the last place."""
    fraction = mantissa(a)
    high = is_below(math.sqrt(2.0), fraction)
    fraction = where(high, 0.5 * fraction, fraction)
    s = (fraction - 1.0) / (fraction + 1.0)  # The logarithm is 2 artanh(s), and |s| < 0.172.
    s2 = s * s
    s4 = s2 * s2
    even = 1 / 3 + s4 * (1 / 7 + s4 * (1 / 11 + s4 * (1 / 15 + s4 * (1 / 19))))
    odd = 1 / 5 + s4 * (1 / 9 + s4 * (1 / 13 + s4 * (1 / 17 + s4 * (1 / 21))))
    return (exponent(a) + high) * math.log(2.0) + 2.0 * (s + s * s2 * (even + s2 * odd))


def aligned_zeros(*shape: int) -> Array:
    """Zeros that begin on a cache line, so that no eight of them straddle two."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    first = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[first : first + size].reshape(shape)


def padded(count: int) -> int:
    """``count``, rounded up to a whole number of vectors."""
    return -(-count // WIDTH) * WIDTH
