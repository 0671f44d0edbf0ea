"""A feasible allocation where the limits leave too little room for a local run to find one."""

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.ipopt_runs import run_ipopt
from qvimodels.cooperative.max_min_rate import meet_minimums
from qvimodels.coordinator.solve import solve
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.objectives.priced_rate import PricedRate

_EFFORT = 0.01  # of `solve`: about as long as a run of IPOPT


def from_least_powers(best: Incumbent) -> None:
    """Offer the least powers that meet the minimum rates, and improve on them if they are feasible."""
    if best.out_of_time or not (best.limits.min_rates.any() and best.goal.game.rate_model.is_logarithmic):
        return
    x = least_powers(best)
    best.offer(x)
    if best.is_feasible(x):
        run_ipopt(best, x[None])


def least_powers(best: Incumbent) -> Array:
    """Those that meet the minimum rates, if any do: exact on one subchannel, and otherwise an equilibrium."""
    # Half of the tolerance gives them room, and the other half covers their own error.
    min_rates, caps = best.limits.loosened(0.5 * best.tolerance)
    if best.subchannels == 1:
        x = np.zeros_like(best.x)
        meet_minimums(best.network, min_rates, caps, x[0])
    else:
        x = _least_power_equilibrium(best, min_rates)
    return best.within_limits(np.nan_to_num(x).clip(0.0))


def _least_power_equilibrium(best: Incumbent, min_rates: Array) -> Array:
    """Where each link that has a minimum rate minimises its power, and the others are silent."""
    game = best.goal.game
    bits_per_nat = best.scaled_game.bits_per_nat
    # Twice what the first watt is worth without interference.
    silencing_prices = 2 * bits_per_nat * game.direct_gains / game.noise / game.snr_gap
    objectives = ["power" if min_rates[k] > 0 else PricedRate(silencing_prices[k]) for k in range(game.links)]
    power_limits = [game.constraints[place] for place, stated in game.stated.items() if stated.kind != "min_rate"]
    power_game = game.replace(objective=objectives, constraints=[*power_limits, MinRate(min_rates * bits_per_nat)])
    equilibrium = solve(power_game, strict=False, effort=_EFFORT, time_limit=best.time_left)
    return best.scaled_game.from_watts(equilibrium.power)
