"""Lower the Nash gap where no exact equilibrium is in reach.

Only a link that could gain more than a threshold moves, and only as far as that calls for. Strongly
coupled links then stop chasing each other, and the threshold can fall.
"""

import math

import numpy as np

from qvimodels.closed_form.certificate import gain_below_minimum, share_gained, utility
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import move
from qvimodels.closed_form.waterfilling.water_level import link_rate, waterfilling_best_response
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel
from qvimodels.compiler.simd import WIDTH, load, store


@inner
def _announce(data: GameData, k: int, change: Array, heard: Array) -> None:
    for j in range(len(heard)):
        for n in range(0, len(change) if j != k else 0, WIDTH):
            store(heard[j], n, load(heard[j], n, 0.0) + load(data.gains[j, k], n, 0.0) * load(change, n, 0.0))


@inner
def _share_to_move(data: GameData, k: int, floor: Array, power: Array, best: Array, threshold: float) -> float:
    rate, gain = (link_rate(floor, power), share_gained(utility(data, k, floor, power), utility(data, k, floor, best)))
    if rate < data.min_rate[k]:
        best_rate = link_rate(floor, best)
        if rate < data.required_rate[k] <= best_rate:
            return 1.0
        gain = gain_below_minimum(gain, rate, best_rate, data.min_rate[k])
    # The gain falls about as the square of the distance to the reply.
    return 1.0 - math.sqrt(0.7 * threshold / gain) if gain > threshold else 0.0


@kernel
def reduce_gap(data: GameData, power: Array, threshold: float, work: float) -> float:
    """Move ``power`` until no link can gain ``threshold``. Returns what is left of ``work``: none on failure."""
    links, subchannels = power.shape
    heard, levels, vectors = data.noise.copy(), np.zeros(links), np.empty((3, subchannels))
    floor, best, change = vectors[0], vectors[1], vectors[2]
    for k in range(links):
        _announce(data, k, power[k], heard)
    work -= 4 * data.gains.size
    while work > 0.0:
        moves = 0
        for k in range(links):
            for n in range(subchannels):
                floor[n] = max(heard[k, n], data.noise[k, n]) * data.inverse[k, n]
            # A link that must keep its minimum aims above it, so that its neighbours' next moves leave it there.
            wanted = max(data.min_rate[k], data.required_rate[k] * (1.0 + 0.2 * threshold))
            levels[k] = waterfilling_best_response(
                floor, data.mask[k], data.budget[k], data.form[k], data.psi[k], wanted, levels[k], 1e-10, best
            )
            share = _share_to_move(data, k, floor, power[k], best, threshold)
            if share > 0.0:
                for n in range(subchannels):
                    change[n] = -power[k, n]
                move(power[k], best, share, 1e-7)
                for n in range(subchannels):
                    change[n] += power[k, n]
                _announce(data, k, change, heard)
                moves += 1
        work -= links * (100 * (subchannels + 8) + 6 * moves * (subchannels + 8))
        if moves == 0:
            return max(work, 1.0)
    return 0.0
