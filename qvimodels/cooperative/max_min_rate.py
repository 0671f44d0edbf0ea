"""The greatest least rate on one subchannel, exactly."""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel, routine
from qvimodels.cooperative.network import ScaledNetwork


@kernel
def greatest_least_rate(network: ScaledNetwork, minimums: Array, caps: Array, above: float, x: Array) -> float:
    """Bisect on the rate below ``above``. Writes the powers to ``x`` (K,), and returns a rate that none reach; or
    infinity, if it finds no powers that meet the minimums."""
    links = len(x)
    matrix, trial = np.empty((links, links)), np.empty(links)
    if not _least_powers(network, minimums, caps, 0.0, matrix, x):
        return math.inf
    low, high = 0.0, above
    while high - low > 1e-14 * high > 0:
        middle = 0.5 * (low + high)
        if _least_powers(network, minimums, caps, middle, matrix, trial):
            low = middle
            for k in range(links):
                x[k] = trial[k]
        else:
            high = middle
    return high * (1 + 1e-11)


@routine
def _least_powers(network: ScaledNetwork, minimums: Array, caps: Array, rate: float, matrix: Array, x: Array) -> bool:
    """Solve ``(I - C) x = u``, and say whether x is allowed. The Perron root of C is below 1 exactly when
    elimination without exchanges meets only positive pivots, and it then cancels nowhere else."""
    links = len(x)
    for k in range(links):
        x[k] = math.expm1(max(rate / network.weight[k] if rate else 0.0, minimums[k])) / network.direct[0, k]
        for i in range(links):
            matrix[k, i] = 1.0 if i == k else -x[k] * network.reach[0, i, k]
    for i in range(links):
        if not matrix[i, i] > 0:
            return False
        for k in range(i + 1, links):
            factor = matrix[k, i] / matrix[i, i]
            x[k] -= factor * x[i]
            for j in range(i + 1, links):
                matrix[k, j] -= factor * matrix[i, j]
    for k in range(links - 1, -1, -1):
        for j in range(k + 1, links):
            x[k] -= matrix[k, j] * x[j]
        x[k] /= matrix[k, k]
        if not x[k] <= network.top[0, k]:
            return False
    for row in caps:
        load = 0.0
        for k in range(links):
            load += row[0, k] * x[k]
        if load > 1:
            return False
    return True
