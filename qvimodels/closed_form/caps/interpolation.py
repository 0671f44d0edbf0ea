"""Meet the caps by interpolating between the best responses to prices that differ only by rounding.

At low SNR the last digit of a price moves a best response by more than the tolerance, so no price meets them.
"""

import math

import numpy as np

from qvimodels.closed_form.caps.pricing import Pricing
from qvimodels.closed_form.caps.slack import CapProblem, add_load, imbalance, slack_at_prices
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.linear_systems.dense import solve_in_place
from qvimodels.closed_form.waterfilling.link import link_rate, link_total
from qvimodels.closed_form.waterfilling.rounding_correction import LEVEL_ROUNDING
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel, routine

RIDGE = 1e-10  # added to a diagonal, as a share of it; picks one answer where two caps say the same thing
NEGLIGIBLE = 1e-12  # of a limit: a thousandth of what the certificate allows
_PRICE_SHIFT = 4 * LEVEL_ROUNDING  # of a price: enough to move a best response beyond its own rounding


@kernel
def _load_of_levels(data: GameData, problem: CapProblem, power: Array) -> Array:
    """The load on each cap row if each power in use were raised by its floor. Rounding is a share of this."""
    floors = problem.floors
    load = np.zeros(data.cap_rows)
    levels = np.empty(floors.shape[1])
    for k in problem.links:
        for n in range(len(levels)):
            in_use = power[k, n] > 0.0 and floors[k, n] < math.inf
            levels[n] = floors[k, n] + power[k, n] if in_use else 0.0
        add_load(data, k, levels, 1.0, load)
    return load


@routine
def _solve_for_shares(system: Array, slack: Array) -> bool:
    """Find the share of each price's shift that brings ``slack`` to zero. False unless each is at most 1 in size.

    ``system`` is (cap rows, cap rows + 1). Column j holds the change in the slack from shifting price j, and the last
    column receives the shares.
    """
    rows = len(slack)
    for i in range(rows):
        system[i, rows] = -slack[i]
        system[i, i] *= 1.0 + RIDGE
        if abs(system[i, i]) <= NEGLIGIBLE:  # This row's price stays as it is.
            system[i].fill(0.0)
            system[i, i] = 1.0
    solved = solve_in_place(system, rows + 1) != 0.0
    for i in range(rows):
        solved &= abs(system[i, rows]) <= 1.0 + NEGLIGIBLE
    return solved


@routine
def _keeps_own_limits(data: GameData, k: int, floor: Array, response: Array, mixed: Array) -> bool:
    """Whether ``mixed`` keeps link ``k``'s budget, and its minimum rate as far as its best ``response`` does."""
    least_rate = min(data.min_rate[k], link_rate(floor, data.phi[k], response)) * (1.0 - NEGLIGIBLE)
    return (
        link_total(mixed) <= data.budget[k] * (1.0 + NEGLIGIBLE) and link_rate(floor, data.phi[k], mixed) >= least_rate
    )


@kernel
def interpolate_responses(data: GameData, problem: CapProblem, pricing: Pricing, slack: Array, out: Array) -> Array:
    """Replace the best responses in ``out``, which leave ``slack``, if that lowers the imbalance. Returns the slack.

    The result is ``out + sum over rows of share[row] * (shifted[row] - out)``, where ``shifted[row]`` holds the best
    responses after that row's price has moved by a few units in its last place.
    """
    prices = pricing.prices
    rows = len(slack)
    links, subchannels = out.shape
    load_of_levels = _load_of_levels(data, problem, out)
    if imbalance(prices, slack) > _PRICE_SHIFT * link_total(load_of_levels):  # more than rounding explains
        return slack

    shifted = np.zeros((rows, links, subchannels))
    system = np.zeros((rows, rows + 1))
    for row in range(rows):
        price = prices[row]
        if load_of_levels[row] > 0.0 and (price > 0.0 or slack[row] < 0.0):
            shift = _PRICE_SHIFT * max(price, 1.0 / load_of_levels[row])
            prices[row] = max(price - math.copysign(shift, slack[row]), 0.0)
            shifted_slack = slack_at_prices(data, problem, pricing, shifted[row])
            prices[row] = price
            for other in range(rows):
                system[other, row] = shifted_slack[other] - slack[other]
    mixed = np.empty_like(out)
    slack_at_prices(data, problem, pricing, mixed)  # The multipliers go back to those of the prices.
    if not _solve_for_shares(system, slack):
        return slack

    mixed_slack = problem.room.copy()
    for k in problem.links:
        for n in range(subchannels):
            power = out[k, n]
            for row in range(rows):
                power += system[row, rows] * (shifted[row, k, n] - out[k, n])
            mixed[k, n] = min(max(power, 0.0), data.mask[k, n])
        add_load(data, k, mixed[k], -1.0, mixed_slack)
        if not _keeps_own_limits(data, k, problem.floors[k], out[k], mixed[k]):
            return slack
    if not imbalance(prices, mixed_slack) < imbalance(prices, slack):
        return slack
    for k in problem.links:
        for n in range(subchannels):
            out[k, n] = mixed[k, n]
    return mixed_slack
