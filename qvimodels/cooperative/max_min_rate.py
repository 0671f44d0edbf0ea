"""The greatest least rate on one subchannel, exactly.

Given a target SINR for each link, the least powers that reach them all solve the linear system ``(I - C) x = u``::

    u[k] = target[k] / (direct[k] (1 - phi[k] target[k])),    C[k, i] = u[k] cross[i, k]

By Perron and Frobenius it has a solution that is not negative exactly when the spectral radius of C is below 1. Any
other powers that reach the targets are greater, so the targets are feasible exactly when these powers are allowed.
"""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine
from qvimodels.cooperative.network import ScaledNetwork

_BRACKET_WIDTH = 1e-14  # as a share of the rate, where the bisection ends
_ROUNDING_MARGIN = 1e-11  # the share by which the bound is raised


@kernel
def greatest_least_rate(network: ScaledNetwork, min_rates: Array, caps: Array, known_bound: float, x: Array) -> float:
    """Bisect on the least weighted rate, between 0 and ``known_bound``.

    Parameters
    ----------
    min_rates, caps
        As in `ScaledLimits`.
    x : (links,)
        Receives the least powers for the greatest rate that was reached.

    Returns
    -------
    float
        A least weighted rate that no allowed powers reach; or infinity, if none were found that meet ``min_rates``.
    """
    links = len(x)
    matrix = np.empty((links, links))
    trial = np.empty(links)
    if not _least_powers(network, min_rates, caps, 0.0, matrix, x):
        return math.inf
    low = 0.0
    high = known_bound
    while high - low > _BRACKET_WIDTH * high > 0:
        middle = 0.5 * (low + high)
        if _least_powers(network, min_rates, caps, middle, matrix, trial):
            low = middle
            for k in range(links):
                x[k] = trial[k]
        else:
            high = middle
    return high * (1 + _ROUNDING_MARGIN)


@routine
def _least_powers(network: ScaledNetwork, min_rates: Array, caps: Array, rate: float, matrix: Array, x: Array) -> bool:
    """Write the least powers that give each link its minimum and the weighted ``rate``. True if they are allowed."""
    links = len(x)
    for k in range(links):
        own_rate = rate / network.weight[k] if rate else 0.0
        target = math.expm1(max(own_rate, min_rates[k]))
        headroom = 1 - network.phi[0, k] * target
        if not headroom > 0:
            return False
        x[k] = target / (network.direct[0, k] * headroom)
        for i in range(links):
            matrix[k, i] = 1.0 if i == k else -x[k] * network.cross[0, i, k]
    return _solve_in_place(matrix, x) and _is_allowed(network, caps, x)


@inner
def _solve_in_place(matrix: Array, x: Array) -> bool:
    """Gaussian elimination on ``matrix = I - C``, without row exchanges. False unless C's spectral radius is below 1.

    It is below 1 exactly when every pivot is positive. Terms then cancel only in the pivots.
    """
    links = len(x)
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
    return True


@inner
def _is_allowed(network: ScaledNetwork, caps: Array, x: Array) -> bool:
    for k in range(len(x)):
        if not x[k] <= network.max_power[0, k]:
            return False
    for row in caps:
        load = 0.0
        for k in range(len(x)):
            load += row[0, k] * x[k]
        if load > 1:
            return False
    return True
