"""A search's count of its work, and its random numbers.

Effort is counted in multiplications and not in seconds, so that a result does not depend on the machine's load.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.compiler.jit import inner

Counters = NDArray[Any]  # one record of _COUNTERS, in an array so that kernels can change it
_COUNTERS = np.dtype([("work", np.float64), ("random_state", np.int64)])

# Park and Miller's generator. Its state is one number, which a pause keeps.
_MULTIPLIER = 48_271
_MODULUS = 2_147_483_647
_SEED_SPACING = 1_103_515  # between the first states of successive seeds

_ROW_OVERHEAD = 24  # An operation on a row is counted as if the row were this much longer.


def new_counters() -> Counters:
    return np.zeros(1, _COUNTERS)


def reset_counters(counters: Counters, seed: int) -> None:
    counters["work"] = 0.0
    counters["random_state"] = 1 + (seed + 1) * _SEED_SPACING % (_MODULUS - 1)


@inner
def count_work(counters: Counters, multiplications: int) -> None:
    counters[0]["work"] += multiplications


@inner
def count_row_operations(counters: Counters, rows: int, length: int) -> None:
    count_work(counters, rows * (length + _ROW_OVERHEAD))


@inner
def uniform(counters: Counters) -> float:
    """The next random number in (0, 1)."""
    state = counters[0]["random_state"] * _MULTIPLIER % _MODULUS
    counters[0]["random_state"] = state
    return state / _MODULUS
