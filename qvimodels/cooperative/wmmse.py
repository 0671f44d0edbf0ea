"""WMMSE (Shi, Razaviyayn, Luo and He 2011) and closed-form fractional programming (Shen and Yu 2018).

With one antenna at each end the two take the same step. With the receivers and weights of the first, or gamma and
y of the second, put in, a power x becomes ``x (w d / z)² / (mu + sum over j of q_j g_j)²``. Here z is noise plus
interference, d and g are the gains from the link, and ``q = w d x / (z (z + d x))`` at each receiver.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.jit import kernel, routine
from qvimodels.common.validation import Array
from qvimodels.cooperative.network import Network

_SETTLED = 1e-5  # the largest change in a step, as a share of the link's total
_VANISHING = 1e-150  # Powers that decay would reach the subnormal numbers, which are slow.


def iterate(draws: Network, x: Array, steps: int, *, until_settled: bool) -> Array:
    """From ``x`` (B, N, K). For efficiency, Dinkelbach's price is renewed at every step."""
    count, subchannels, links = x.shape

    def draws_last(array: Array) -> Array:  # So that draws and subchannels fill the vector registers.
        return np.array(np.moveaxis(array.reshape(count * subchannels, *array.shape[2:]), 0, -1), order="C")

    columns, tolerance = draws_last(x), _SETTLED if until_settled else -1.0
    reach, direct, top = map(draws_last, draws[:3])
    _iterate(reach, direct, top, draws.weight, draws.cost, subchannels, steps, tolerance, columns)
    return np.ascontiguousarray(columns.T).reshape(x.shape)


@kernel
def _iterate(
    reach: Array, direct: Array, top: Array, weight: Array, cost: Array, width: int, steps: int, tol: float, x: Array
) -> None:
    links, columns = x.shape
    floor, harm = np.empty((links, columns)), np.empty((links, columns))
    wanted, load, new = np.empty(columns), np.empty(columns), np.empty(columns)
    price, live, moved = np.zeros(columns), np.ones(columns, np.bool_), np.empty(columns)
    for _ in range(steps):
        for k in range(links):
            for m in range(columns):
                floor[k, m] = 1.0
            for i in range(links):
                for m in range(columns):
                    floor[k, m] += reach[i, k, m] * x[i, m]
            for m in range(columns):
                signal = direct[k, m] * x[k, m]
                harm[k, m] = weight[k] * signal / (floor[k, m] * (floor[k, m] + signal))
        if cost[0] > 0:
            _efficiencies(direct, weight, cost, floor, x, width, price)
        moved[:] = 0.0
        for i in range(links):
            for m in range(columns):
                load[m] = harm[i, m] * direct[i, m] + price[m] * cost[i] + 1e-150
                wanted[m] = x[i, m] * (weight[i] * direct[i, m] / floor[i, m]) ** 2
            for k in range(links):
                for m in range(columns):
                    load[m] += harm[k, m] * reach[i, k, m]
            for m in range(columns):
                new[m] = min(wanted[m] / (load[m] * load[m]), top[i, m])
            if width > 1:
                for first in range(0, columns, width):
                    _fit_budget(wanted, load, top[i], first, first + width, new)
            for m in range(columns):
                value = new[m] if new[m] > _VANISHING else 0.0
                moved[m] = max(moved[m], abs(value - x[i, m]) - tol * (value + 1e-3 / width))
                x[i, m] = value if live[m] else x[i, m]
        if tol > 0 and not _still_moving(moved, width, live):
            break


@routine
def _efficiencies(direct: Array, weight: Array, cost: Array, floor: Array, x: Array, width: int, out: Array) -> None:
    for first in range(0, x.shape[1], width):
        rate, consumed = 0.0, 1.0
        for k in range(len(x)):
            for m in range(first, first + width):
                rate += weight[k] * math.log1p(direct[k, m] * x[k, m] / floor[k, m])
                consumed += cost[k] * x[k, m]
        for m in range(first, first + width):
            out[m] = rate / consumed


@routine
def _fit_budget(wanted: Array, load: Array, top: Array, first: int, last: int, out: Array) -> None:
    """Raise mu until the budget holds: Newton's method on the total's inverse root, within a bracket."""
    mu, low, high = 0.0, 0.0, 0.0
    for m in range(first, last):
        high += wanted[m]
    high, total = math.sqrt(high), 0.0
    for _ in range(100):
        total, slope = 0.0, 0.0
        for m in range(first, last):
            inverse = 1 / (load[m] + mu)
            out[m] = min(wanted[m] * inverse * inverse, top[m])
            total += out[m]
            slope += out[m] * inverse if out[m] < top[m] else 0.0
        if abs(total - 1) < 1e-13 or (total < 1 and mu == 0):
            break
        low, high = (mu, high) if total > 1 else (low, mu)
        mu += total * (math.sqrt(total) - 1) / slope
        if not low < mu < high:
            mu = 0.5 * (low + high)
    for m in range(first, last):
        out[m] /= max(total, 1.0)


@routine
def _still_moving(moved: Array, width: int, live: NDArray[np.bool_]) -> bool:
    """Freeze each draw that has settled, so that its neighbours do not change its result."""
    any_live = False
    for first in range(0, len(moved), width):
        going = False
        for m in range(first, first + width):
            going |= live[m] and moved[m] > 0
        for m in range(first, first + width):
            live[m] = going
        any_live |= going
    return any_live
