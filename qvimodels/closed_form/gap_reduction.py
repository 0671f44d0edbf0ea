"""Lower the Nash gap where no exact equilibrium is in reach, in a game without caps or prices.

Only a link that could gain more than a threshold moves, and only as far as that calls for. Strongly coupled links
then stop chasing each other, and the threshold can fall.

A round here is made of the floor, the best response and the damped move of `iteration`. Only the damping differs:
each link's follows from its gain, as the certificate measures that.
"""

import math

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.floors import measure_floor
from qvimodels.closed_form.iteration import OVERHEAD_SUBCHANNELS, move
from qvimodels.closed_form.nash_gap import gain_below_minimum, share_gained, utility
from qvimodels.closed_form.waterfilling.link import LinkParameters, Subchannels, link_rate
from qvimodels.closed_form.waterfilling.water_level import waterfill_link
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel

_GAIN_LEFT = 0.7  # the share of the threshold that a link aims to be able to gain still, after its move
_RATE_MARGIN = 0.2  # times the threshold: the share by which a link aims above a minimum that it must keep
_ACCURACY = 1e-10  # of the best responses
_NEGLIGIBLE = 1e-7  # the share of a link's total below which a power that is wanted off goes off

# What is charged against the allowed work, in multiplications.
_CALL_WORK = 4  # for each gain, in each call
_CHECK_WORK = 100  # for each subchannel of a link, in each round
_MOVE_WORK = 6  # for each subchannel of each receiver, in each move


@inner
def _with_rate_margin(data: GameData, k: int, threshold: float) -> LinkParameters:
    """A link that must keep its minimum aims above it, so that its neighbours' next moves leave it there."""
    min_rate = max(data.min_rate[k], data.required_rate[k] * (1.0 + _RATE_MARGIN * threshold))
    return LinkParameters(form=data.form[k], budget=data.budget[k], psi=data.psi[k], min_rate=min_rate)


@inner
def _share_to_move(data: GameData, k: int, floor: Array, power: Array, best: Array, threshold: float) -> float:
    """How much of the way from ``power`` to ``best`` link ``k`` goes: all of it, if that restores a required rate."""
    rate = link_rate(floor, data.phi[k], power)
    gain = share_gained(utility(data, k, floor, power), utility(data, k, floor, best))
    if rate < data.min_rate[k]:
        best_rate = link_rate(floor, data.phi[k], best)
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
    work -= _CALL_WORK * data.gains.size
    while work > 0.0:
        moves = 0
        for k in range(links):
            measure_floor(data, k, power, floor)
            link = _with_rate_margin(data, k, threshold)
            faced = Subchannels(floor, data.mask[k], data.phi[k])
            levels[k] = waterfill_link(faced, link, levels[k], _ACCURACY, best)
            share = _share_to_move(data, k, floor, power[k], best, threshold)
            if share > 0.0:
                move(power[k], best, share, _NEGLIGIBLE)
                moves += 1
        work -= links * (subchannels + OVERHEAD_SUBCHANNELS) * (_CHECK_WORK + _MOVE_WORK * moves)
        if moves == 0:
            return max(work, 1.0)
    return 0.0
