"""Lower the Nash gap where no exact equilibrium is in reach, in a game without caps or prices.

Only a link that could gain more than a threshold moves, and only as far as that calls for. Strongly coupled links
then stop chasing each other, and the threshold can fall.

A round here has the best response and the damped move of `iteration`, and the gain of the certificate. It differs in
that few links move: so it keeps the power that each receiver gets and updates it after a move, which is a measured
speed-up over measuring each floor afresh.
"""

import math

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import OVERHEAD_SUBCHANNELS, move
from qvimodels.closed_form.nash_gap import gain_below_minimum, share_gained, utility
from qvimodels.closed_form.waterfilling.link import LinkParameters, link_rate
from qvimodels.closed_form.waterfilling.water_level import waterfill_link
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel
from qvimodels.compiler.simd import WIDTH, load, store

_GAIN_LEFT = 0.7  # the share of the threshold that a link aims to be able to gain still, after its move
_RATE_MARGIN = 0.2  # times the threshold: the share by which a link aims above a minimum that it must keep
_ACCURACY = 1e-10  # of the best responses
_NEGLIGIBLE = 1e-7  # the share of a link's total below which a power that is wanted off goes off

# What the work is estimated from, in multiplications.
_SETUP_WORK = 4  # for each gain
_CHECK_WORK = 100  # for each subchannel of a link, in each round
_MOVE_WORK = 6  # for each subchannel of each receiver, in each move


@inner
def _add_interference(data: GameData, k: int, power: Array, received: Array) -> None:
    """Add what link ``k``'s ``power`` (subchannels,) brings to the other rows of ``received``."""
    for j in range(len(received)):
        if j != k:
            for n in range(0, len(power), WIDTH):
                interference = load(data.gains[j, k], n, 0.0) * load(power, n, 0.0)
                store(received[j], n, load(received[j], n, 0.0) + interference)


@inner
def _with_rate_margin(data: GameData, k: int, threshold: float) -> LinkParameters:
    """A link that must keep its minimum aims above it, so that its neighbours' next moves leave it there."""
    min_rate = max(data.min_rate[k], data.required_rate[k] * (1.0 + _RATE_MARGIN * threshold))
    return LinkParameters(form=data.form[k], budget=data.budget[k], psi=data.psi[k], min_rate=min_rate)


@inner
def _share_to_move(data: GameData, k: int, floor: Array, power: Array, best: Array, threshold: float) -> float:
    """How much of the way from ``power`` to ``best`` link ``k`` goes: all of it, if that restores a required rate."""
    rate = link_rate(floor, power)
    gain = share_gained(utility(data, k, floor, power), utility(data, k, floor, best))
    if rate < data.min_rate[k]:
        best_rate = link_rate(floor, best)
        if rate < data.required_rate[k] <= best_rate:
            return 1.0
        gain = gain_below_minimum(gain, rate, best_rate, data.min_rate[k])
    # The gain falls about as the square of the distance to the best response.
    return 1.0 - math.sqrt(_GAIN_LEFT * threshold / gain) if gain > threshold else 0.0


@kernel
def reduce_gap(data: GameData, power: Array, threshold: float, work: float) -> float:
    """Move ``power`` (links, subchannels), in place, until no link can gain the share ``threshold``.

    Returns what is left of ``work``, which is counted in multiplications: at least 1 on success, and 0 on failure.
    """
    links, subchannels = power.shape
    levels = np.zeros(links)
    floor = np.empty(subchannels)
    best = np.empty(subchannels)
    change = np.empty(subchannels)
    received = data.noise.copy()  # noise plus interference
    for k in range(links):
        _add_interference(data, k, power[k], received)
    work -= _SETUP_WORK * data.gains.size
    while work > 0.0:
        moves = 0
        for k in range(links):
            for n in range(subchannels):  # Rounding in the updates must not take a floor below the noise floor.
                floor[n] = max(received[k, n], data.noise[k, n]) * data.inverse[k, n]
            link = _with_rate_margin(data, k, threshold)
            levels[k] = waterfill_link(floor, data.mask[k], link, levels[k], _ACCURACY, best)
            share = _share_to_move(data, k, floor, power[k], best, threshold)
            if share > 0.0:
                for n in range(subchannels):
                    change[n] = -power[k, n]
                move(power[k], best, share, _NEGLIGIBLE)
                for n in range(subchannels):
                    change[n] += power[k, n]
                _add_interference(data, k, change, received)
                moves += 1
        work -= links * (subchannels + OVERHEAD_SUBCHANNELS) * (_CHECK_WORK + _MOVE_WORK * moves)
        if moves == 0:
            return max(work, 1.0)
    return 0.0
