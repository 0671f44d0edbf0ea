"""WMMSE (Shi, Razaviyayn, Luo and He 2011) and closed-form fractional programming (Shen and Yu 2018).

With one antenna at each end the two take the same step. With the receivers and weights of the first, or gamma and
y of the second, put in, a power x becomes ``x (w d / z)² / (mu + sum over j of q_j g_j)²``. Here z is noise plus
interference, d and g are the gains from the link, and ``q = w d x / (z (z + d x))`` at each receiver.
"""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    aligned_zeros,
    filled,
    greater,
    is_below,
    lesser,
    magnitude,
    padded,
    put,
    take,
    where,
)
from qvimodels.cooperative.network import ScaledNetwork

_SETTLED = 1e-5  # the largest change in a step, as a share of the link's total
_WANTED, _LOAD, _NEW, _PRICE, _LIVE, _MOVED = range(6)  # lines of working memory
_VANISHING = 1e-150  # Powers that decay would reach the subnormal numbers, which are slow.


def iterate(draws: ScaledNetwork, x: Array, steps: int, *, until_settled: bool) -> Array:
    """From ``x`` (B, N, K). For efficiency, Dinkelbach's price is renewed at every step."""
    count, subchannels, _ = x.shape
    abreast = min(count, WIDTH)
    groups, used = -(-count // abreast), abreast * subchannels

    def in_groups(array: Array) -> Array:
        """Eight draws and their subchannels become the last axis, which fills the vector registers."""
        rest = array.shape[2:]
        if count % abreast:
            array = np.concatenate([array, np.zeros((groups * abreast - count, *array.shape[1:]))])
        found = aligned_zeros(groups, *rest, padded(used))
        found[..., :used] = np.moveaxis(array.reshape(groups, used, *rest), 1, -1)
        return found

    reach, direct, top, columns = map(in_groups, (*draws[:3], x))
    work, tol = aligned_zeros(2 * x.shape[2] + 6, padded(used)), _SETTLED if until_settled else -1.0
    _iterate(reach, direct, top, draws.weight, draws.cost, subchannels, steps, tol, columns, work)
    return np.ascontiguousarray(np.moveaxis(columns[..., :used], -1, 1).reshape(-1, *x.shape[1:])[:count])


@routine
def _iterate(
    reach: Array,
    direct: Array,
    top: Array,
    weight: Array,
    cost: Array,
    width: int,
    steps: int,
    tol: float,
    x: Array,
    work: Array,
) -> None:
    links = len(weight)
    floor, harm, lines = work[:links], work[links : 2 * links], work[2 * links :]
    for group in range(len(x)):
        for m in range(x.shape[2]):
            lines[_LIVE, m] = 1.0
        for _ in range(steps):
            _listen(reach[group], direct[group], weight, x[group], floor, harm)
            if cost[0] > 0:
                _efficiencies(direct[group], weight, cost, floor, x[group], width, lines[_PRICE])
            _send(reach[group], direct[group], top[group], weight, cost, floor, harm, width, tol, x[group], lines)
            if tol > 0 and not _still_moving(lines[_MOVED], width, lines[_LIVE]):
                break


@inner
def _listen(reach: Array, direct: Array, weight: Array, x: Array, floor: Array, harm: Array) -> None:
    """z and q."""
    links, size = x.shape
    for at in range(0, size, WIDTH):
        for k in range(links):
            heard, here = filled(1.0), k * size + at
            for i in range(links):
                heard = heard + take(reach, i * links * size + here) * take(x, i * size + at)
            signal = take(direct, here) * take(x, here)
            put(floor, here, heard)
            put(harm, here, weight[k] * signal / (heard * (heard + signal)))


@inner
def _send(
    reach: Array,
    direct: Array,
    top: Array,
    weight: Array,
    cost: Array,
    floor: Array,
    harm: Array,
    width: int,
    tol: float,
    x: Array,
    lines: Array,
) -> None:
    links, size = x.shape
    for at in range(0, size, WIDTH):
        put(lines[_MOVED], at, filled(0.0))
    for i in range(links):
        for at in range(0, size, WIDTH):
            here = i * size + at
            load = take(harm, here) * take(direct, here) + cost[i] * take(lines[_PRICE], at) + 1e-150
            for k in range(links):
                load = load + take(harm, k * size + at) * take(reach, (i * links + k) * size + at)
            factor = weight[i] * take(direct, here) / (take(floor, here) * (load if width == 1 else filled(1.0)))
            wanted = take(x, here) * factor * factor
            put(lines[_LOAD], at, load)
            put(lines[_WANTED], at, wanted)
            put(lines[_NEW], at, lesser(wanted, take(top, here)))
        if width > 1:
            for first in range(0, size - width + 1, width):
                _fit_budget(lines[_WANTED], lines[_LOAD], top[i], first, first + width, lines[_NEW])
        for at in range(0, size, WIDTH):
            old, new = take(x, i * size + at), take(lines[_NEW], at)
            new = where(is_below(_VANISHING, new), new, filled(0.0))
            change = magnitude(new - old) - tol * (new + 1e-3 / width)
            put(lines[_MOVED], at, greater(change, take(lines[_MOVED], at)))
            put(x, i * size + at, where(is_below(0.0, take(lines[_LIVE], at)), new, old))


@routine
def _efficiencies(direct: Array, weight: Array, cost: Array, floor: Array, x: Array, width: int, out: Array) -> None:
    for first in range(0, x.shape[1] - width + 1, width):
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
def _still_moving(moved: Array, width: int, live: Array) -> bool:
    """Freeze each draw that has settled, so that its neighbours do not change its result."""
    any_live = False
    for first in range(0, len(moved) - width + 1, width):
        going = False
        for m in range(first, first + width):
            going |= live[m] > 0 and moved[m] > 0
        for m in range(first, first + width):
            live[m] = 1.0 if going else 0.0
        any_live |= going
    return any_live
