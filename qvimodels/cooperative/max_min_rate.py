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
from qvimodels.compiler.simd import WIDTH, load, store
from qvimodels.cooperative.network import ScaledNetwork

_BRACKET_WIDTH = 1e-14  # as a share of the rate, where the bisection ends
_ROUNDING_MARGIN = 1e-11  # the share by which the bound is raised
_ESTIMATE_ERROR = 5e-13  # the share by which an estimate is first taken to be off,
_ESTIMATE_DOUBT = 100.0  # and the factor on that each time it proves too small


@kernel
def greatest_least_rate(
    network: ScaledNetwork, min_rates: Array, caps: Array, known_bound: float, estimate: float, x: Array
) -> float:
    """Bisect on the least weighted rate, between 0 and ``known_bound``.

    Parameters
    ----------
    min_rates, caps
        As in `ScaledLimits`.
    estimate
        Of the result, or NaN. Rates on either side of it are tried first, and if it is right that ends the search.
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
    error = _ESTIMATE_ERROR
    width = 4 * _ESTIMATE_ERROR if low < estimate < high else _BRACKET_WIDTH
    while high - low > width * high > 0:
        if low < estimate * (1 - error) < high:
            middle = estimate * (1 - error)
        elif low < estimate * (1 + error) < high:
            middle = estimate * (1 + error)
        elif error < 1 and (estimate * (1 + error) <= low or high <= estimate * (1 - error)):
            error *= _ESTIMATE_DOUBT
            continue
        else:
            middle = 0.5 * (low + high)
        if _least_powers(network, min_rates, caps, middle, matrix, trial):
            low = middle
            for k in range(links):
                x[k] = trial[k]
        else:
            high = middle
    return high * (1 + _ROUNDING_MARGIN)


def meet_minimums(network: ScaledNetwork, min_rates: Array, caps: Array, x: Array) -> bool:
    """Write to ``x``, (links,), the least powers that meet the minimum rates. Returns whether they are allowed."""
    no_further_rate = 0.0
    return greatest_least_rate(network, min_rates, caps, no_further_rate, math.nan, x) < math.inf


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
            if factor:
                x[k] -= factor * x[i]
                _subtract(matrix[k, i + 1 :], factor, matrix[i, i + 1 :])
    for k in range(links - 1, -1, -1):
        for j in range(k + 1, links):
            x[k] -= matrix[k, j] * x[j]
        x[k] /= matrix[k, k]
    return True


@inner
def _subtract(row: Array, factor: float, pivot_row: Array) -> None:
    for j in range(0, len(row), WIDTH):
        store(row, j, load(row, j, 0.0) - factor * load(pivot_row, j, 0.0))


@inner
def _is_allowed(network: ScaledNetwork, caps: Array, x: Array) -> bool:
    for k in range(len(x)):
        if not x[k] <= network.max_power[0, k]:
            return False
    for row in caps:
        total = 0.0
        for k in range(len(x)):
            total += row[0, k] * x[k]
        if total > 1:
            return False
    return True
