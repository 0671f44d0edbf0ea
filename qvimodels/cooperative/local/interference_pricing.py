"""Climb to a KKT point: in turn, each link makes its best reply to a tax for the harm that it does.

The others' rates are convex in its power, so the tax overstates that harm, and no turn lowers the goal.
"""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel, routine
from qvimodels.cooperative.network import ScaledNetwork


@kernel
def climb(network: ScaledNetwork, price: Array, apart: bool, sweeps: int, tol: float, starts: Array) -> int:
    """Move each of ``starts`` (S, N, K), less ``price`` (N, K) for power. Returns the sweeps that it made.

    With ``apart`` the budgets are left to the prices, so that each subchannel climbs alone.
    """
    reach, direct, top, weight, cost = network
    subchannels, links = direct.shape
    floor, made = np.empty((subchannels, links)), 0
    ground, tax, reply = np.empty(subchannels), np.empty(subchannels), np.empty(subchannels)
    for x in starts:
        for _ in range(sweeps):
            made += 1
            moved, efficiency = 0.0, _renew(network, x, floor)
            for i in range(links):
                for n in range(subchannels):
                    harm = price[n, i] + efficiency * cost[i] + 1e-300
                    for k in range(links):
                        if x[n, k] > 0:
                            signal = direct[n, k] * x[n, k]
                            harm += weight[k] * reach[n, i, k] * signal / (floor[n, k] * (floor[n, k] + signal))
                    ground[n], tax[n] = floor[n, i] / max(direct[n, i], 1e-200), harm
                total = _pour(weight[i], ground, tax, top[:, i], apart, reply)
                for n in range(subchannels):
                    change = reply[n] - x[n, i]
                    if change != 0:
                        moved = max(moved, abs(change) / max(total, x[n, i]))
                        x[n, i] = reply[n]
                        for k in range(links):
                            floor[n, k] = max(floor[n, k] + change * reach[n, i, k], 1.0)
            if moved <= tol:
                break
    return made


@routine
def _renew(network: ScaledNetwork, x: Array, floor: Array) -> float:
    """Work out the floors afresh. Returns the efficiency, where that is the goal."""
    reach, direct, _, weight, cost = network
    rate, consumed = 0.0, 1.0
    for n in range(len(x)):
        for k in range(len(weight)):
            floor[n, k] = 1.0
        for i in range(len(weight)):
            if x[n, i] > 0:
                for k in range(len(weight)):
                    floor[n, k] += reach[n, i, k] * x[n, i]
        if cost[0] > 0:
            for k in range(len(weight)):
                rate += weight[k] * math.log1p(direct[n, k] * x[n, k] / floor[n, k])
                consumed += cost[k] * x[n, k]
    return rate / consumed


@routine
def _pour(weight: float, ground: Array, tax: Array, top: Array, apart: bool, out: Array) -> float:
    """``clip(weight / (mu + tax) - ground, 0, top)``, at the least mu that keeps the total to 1. Returns the total."""
    mu, low, high, total = 0.0, 0.0, 0.0, 0.0
    for step in range(200):
        total, slope = 0.0, 0.0
        for n in range(len(out)):
            inverse = 1 / (mu + tax[n])
            out[n] = min(max(weight * inverse - ground[n], 0.0), top[n])
            total += out[n]
            slope += weight * inverse * inverse if 0 < out[n] < top[n] else 0.0
        if step == 0:
            if apart or total <= 1:
                return total
            for n in range(len(out)):
                if top[n] > 0:
                    high = max(high, weight / ground[n] - tax[n])
        low, high = (mu, high) if total > 1 else (low, mu)
        if abs(total - 1) < 1e-13 or (total > 1 and high - low < 1e-15 * high):
            break
        mu += (total - 1) / slope
        if not low < mu < high:
            mu = 0.5 * (low + high) if high - low >= 1e-15 * high else low
    for n in range(len(out)):
        out[n] /= max(total, 1.0)
    return min(total, 1.0)
