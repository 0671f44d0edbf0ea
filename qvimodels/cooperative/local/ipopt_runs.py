"""Local runs by IPOPT, which takes any goal and any constraints."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.local.incumbent import Incumbent

_WORK_PER_GAIN = 1e4  # of one run

# The first start gets so much uniform power, as a share of its largest total or of the least that is counted.
_ADDED_POWER = 1e-3
_LEAST_TOTAL = 1e-9

# IPOPT leaves about 1e-11 of the goal on a power that should be 0. A power is negligible below both of these shares:
_NEGLIGIBLE_POWER = 1e-6  # of the largest total
_NEGLIGIBLE_RATE = 1e-8  # of the weighted sum rate


def run_ipopt(best: Incumbent, starts: Array) -> None:
    """Offer the end of a run from each of ``starts``, (count, subchannels, links)."""
    scaled_game = best.scaled_game
    # The model takes its units from the first start, in which no link may be silent.
    first = _without_silent_links(best, starts[0])
    powers = [scaled_game.to_watts(x) for x in (first, *starts[1:])]
    for power in best.goal.local_optima(powers, best.deadline):
        best.work += _WORK_PER_GAIN * best.network.cross.size
        x = scaled_game.from_watts(power)
        if not scaled_game.has_cvxpy_constraints:  # Those may ask for power on a dead subchannel, which this would cut.
            x = best.within_limits(x)
        cleaned = _without_negligible_powers(best, x)
        best.offer(cleaned if best.is_feasible(cleaned) else x)
        if not best.goal.is_function_of_rates:  # A power that adds next to no rate may matter to it.
            best.offer(x)
        if best.out_of_time:
            break


def _without_silent_links(best: Incumbent, x: Array) -> Array:
    largest_total = x.sum(axis=0).max() or 1.0
    return x + best.within_limits(best.network.uniform()) * _ADDED_POWER * max(largest_total, _LEAST_TOTAL)


def _without_negligible_powers(best: Incumbent, x: Array) -> Array:
    """An interior point never reaches zero, but a link that is off must be exactly so."""
    rates = best.network.rates(x)
    weighted = rates * best.network.weight
    small_power = x < _NEGLIGIBLE_POWER * x.sum(axis=0).max()
    small_rate = weighted < _NEGLIGIBLE_RATE * weighted.sum()
    # A link whose own rate matters may lose half of the tolerance, over all of its subchannels.
    own_rate_matters = (best.limits.min_rates > 0) | best.goal.needs_every_link
    within_tolerance = rates < 0.5 * best.tolerance * rates.mean(axis=0)
    return np.where(small_power & small_rate & (within_tolerance | ~own_rate_matters), 0.0, x)
