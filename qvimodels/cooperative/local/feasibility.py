"""A feasible point where the limits leave too little room for a local run to find one."""

import math
import time

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.max_min_rate import greatest_least_rate
from qvimodels.coordinator.solve import solve
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.objectives.priced_rate import PricedRate

_EFFORT = 0.01  # of `solve`: about as long as a run of IPOPT


def from_least_powers(best: Incumbent) -> None:
    """Offer the least powers that meet the minimum rates, and improve on them if they are feasible."""
    if best.late or not best.goal.minimums.any():
        return
    # Half of the tolerance gives them room, and the other half covers their own error.
    minimums, caps = best.limits(0.5 * best.tolerance)
    x = np.zeros_like(best.x)
    if len(x) == 1:
        greatest_least_rate(best.network, minimums, caps, 0.0, x[0])  # No rate is asked beyond the minimums.
    else:
        x = _least_power_equilibrium(best, minimums)
    x = best.within_limits(np.nan_to_num(x).clip(0.0))
    best.offer(x)
    if best.is_feasible(x):
        best.by_ipopt(x[None])


def _least_power_equilibrium(best: Incumbent, minimums: Array) -> Array:
    """Among the links that have a minimum. The others stay silent."""
    goal, game = best.goal, best.goal.game
    active = minimums > 0
    limits = [game.constraints[place] for place, stated in game.stated.items() if stated.kind != "min_rate"]
    # Twice what the first watt is worth without interference.
    silence = 2 * goal.bits * game.direct_gains / game.noise / game.snr_gap
    objectives = ["power" if on else PricedRate(price) for on, price in zip(active, silence, strict=True)]
    frugal = game.replace(objective=objectives, constraints=[*limits, MinRate(minimums * goal.bits)])
    time_limit = None if best.deadline == math.inf else max(best.deadline - time.monotonic(), 1e-3)
    return goal.shares(solve(frugal, strict=False, effort=_EFFORT, time_limit=time_limit).power)
