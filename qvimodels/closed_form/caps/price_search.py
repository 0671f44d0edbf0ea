"""The prices at which the links' replies to fixed floors just meet the shared caps."""

import math

import numpy as np

from qvimodels.closed_form.caps.pricing import Pricing, link_watt_price, respond
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.linear_systems.dense import solve_in_place
from qvimodels.closed_form.waterfilling.priced import LEVEL_ROUNDING, TIGHT, State, price_response, slopes
from qvimodels.closed_form.waterfilling.water_level import least_entry, link_rate, link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel

# In nats for a whole cap. Only rate minimums that the caps rule out drive a price this high.
HIGHEST_PRICE = 1e7
_RIDGE = 1e-10  # picks one answer where two caps say the same thing
_NUDGE = 4 * LEVEL_ROUNDING  # of a price: enough to move a reply beyond its own rounding
_NEGLIGIBLE = 1e-12  # of a limit: a thousandth of what the certificate allows


@kernel
def _slack(data: GameData, links: tuple[int, int], floors: Array, room: Array, pricing: Pricing, out: Array) -> Array:
    slack = room.copy()
    for k in range(links[0], links[1]):
        respond(data, k, floors[k], pricing, out[k])
        for c in range(len(data.cap_row)):
            for n in range(floors.shape[1]):
                slack[data.cap_row[c, n]] -= data.cap_weight[c, k, n] * out[k, n]
    return slack


@kernel
def _omega_slope(floor: Array, watt_price: Array, mask: Array, ideal: Array, state: State) -> Array:
    slope = np.zeros(len(floor))
    response = price_response(floor, watt_price, mask, ideal, state, slope)
    total_theta, total_weight, _, _ = slopes(floor, watt_price, mask, ideal)
    for n in range(len(floor)):
        slope[n] = -total_theta * response[0, n] - total_weight * response[1, n]
        if 0.0 < ideal[n] < mask[n]:
            slope[n] -= state["weight"] * (floor[n] + ideal[n]) ** 2
    return slope


@kernel
def _is_held(mask: Array, power: Array, state: State) -> bool:
    """Whether a link's budget and minimum rate leave none of its powers free to follow a price."""
    free = 0
    for n in range(len(power)):
        free += 0.0 < power[n] < mask[n]
    return free <= state["at_budget"] + (state["minimum"] == TIGHT)


@kernel
def _slack_jacobian(data: GameData, links: tuple[int, int], floors: Array, pricing: Pricing, out: Array) -> Array:
    """The derivative of each cap row's slack in each price."""
    rows, caps = data.cap_rows, len(data.cap_row)
    jacobian = np.zeros((rows, rows))
    for k in range(links[0], links[1]):
        floor, mask, watt_price = floors[k], data.mask[k], pricing.watt_price
        if _is_held(mask, out[k], pricing.state[k]):
            continue  # Its terms cancel, and at low SNR their rounding would pass for a steep slope.
        link_watt_price(data, k, pricing.prices, watt_price)
        omega_slope = np.zeros(len(floor))
        if 0.0 < pricing.rho[k] < math.inf:
            omega_slope = _omega_slope(floor, watt_price, mask, pricing.ideal[k], pricing.ideal_state[k])
        response = price_response(floor, watt_price, mask, out[k], pricing.state[k], omega_slope)
        effect, cause = np.zeros((2, rows)), np.zeros((2, rows))
        for c in range(caps):
            for n in range(len(floor)):
                row, weight = data.cap_row[c, n], data.cap_weight[c, k, n]
                cause[0, row] += weight * response[0, n]
                cause[1, row] += weight * response[1, n]
                if 0.0 < out[k, n] < mask[n]:
                    weight *= (floor[n] + out[k, n]) ** 2
                    effect[0, row] += weight
                    effect[1, row] += weight * watt_price[n]
                    for other in range(caps):
                        share = pricing.state[k]["weight"] * data.cap_weight[other, k, n]
                        jacobian[row, data.cap_row[other, n]] += weight * share
        for i in range(rows):
            for j in range(rows):
                jacobian[i, j] += effect[0, i] * cause[0, j] + effect[1, i] * cause[1, j]
    return jacobian


@kernel
def _direction(jacobian: Array, prices: Array, slack: Array, unit: float) -> Array:
    """A Newton step that keeps the prices non-negative, or a diagonal step where that leads uphill."""
    rows = len(prices)
    moving = np.empty(rows, np.bool_)
    for i in range(rows):
        moving[i] = prices[i] > 0.0 or slack[i] < 0.0
        # Where the load is flat in a price, this term holds the step to ten times that price.
        jacobian[i, i] = abs(jacobian[i, i]) * (1.0 + _RIDGE) + 0.1 * abs(slack[i]) / (prices[i] + unit) + 1e-300
    # The linearised market is a complementarity problem too. Pivot on all wrong rows while that helps,
    # then on the first alone, which cannot cycle on a monotone problem (Murty's rule).
    step, fewest = np.zeros(rows), rows + 1
    for _ in range(4 * rows + 4):
        system = np.zeros((rows, rows + 1))
        for i in range(rows):
            system[i, i], system[i, rows] = 1.0, -prices[i]
            if moving[i]:
                system[i, rows] = -slack[i]
                for j in range(rows):
                    system[i, j] = jacobian[i, j]
        solve_in_place(system, rows + 1)
        for i in range(rows):
            step[i] = system[i, rows] if moving[i] else -prices[i]
        wrong = [
            i for i in range(rows) if (prices[i] + step[i] if moving[i] else slack[i] + _dot(jacobian[i], step)) < 0.0
        ]
        for i in wrong if len(wrong) < fewest else wrong[:1]:
            moving[i] = not moving[i]
        fewest = min(fewest, len(wrong))
        if not wrong:
            break
    if fewest > 0 or not _dot(step, slack) < 0.0:
        for i in range(rows):
            step[i] = -slack[i] / jacobian[i, i]
    for i in range(rows):
        step[i] = min(max(step[i], -prices[i]), HIGHEST_PRICE - prices[i])
    return step


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def imbalance(prices: Array, slack: Array) -> float:
    """How far a cap is exceeded, or left unused at a positive price, as a share of its limit."""
    worst = 0.0
    for i in range(len(prices)):
        worst = max(worst, abs(slack[i]) if prices[i] > 0.0 else -slack[i])
    return worst


@kernel
def _load_in_levels(data: GameData, links: tuple[int, int], floors: Array, power: Array) -> Array:
    """The load on each cap row if each power in use were its whole water level. Rounding is a share of this."""
    load = np.zeros(data.cap_rows)
    for k in range(links[0], links[1]):
        for c in range(len(data.cap_row)):
            for n in range(floors.shape[1]):
                if power[k, n] > 0.0 and floors[k, n] < math.inf:
                    load[data.cap_row[c, n]] += data.cap_weight[c, k, n] * (floors[k, n] + power[k, n])
    return load


@kernel
def _keeps_own_limits(data: GameData, k: int, floor: Array, reply: Array, moved: Array) -> bool:
    least_rate = min(data.min_rate[k], link_rate(floor, reply)) * (1.0 - _NEGLIGIBLE)
    return link_total(moved) <= data.budget[k] * (1.0 + _NEGLIGIBLE) and link_rate(floor, moved) >= least_rate


@kernel
def _interpolate(
    data: GameData, links: tuple[int, int], floors: Array, room: Array, pricing: Pricing, slack: Array, out: Array
) -> Array:
    """Clear the caps between the replies to prices that differ only by rounding. Returns the slack.

    At low SNR the last digit of a price moves a reply by more than the tolerance, so no price clears them.
    """
    prices, rows = pricing.prices, len(slack)
    in_levels = _load_in_levels(data, links, floors, out)
    if imbalance(prices, slack) > _NUDGE * _dot(in_levels, np.ones(rows)):
        return slack
    nudged = np.zeros((rows, len(out), out.shape[1]))
    system = np.zeros((rows, rows + 1))
    for i in range(rows):
        price = prices[i]
        if in_levels[i] > 0.0 and (price > 0.0 or slack[i] < 0.0):
            prices[i] = max(price - math.copysign(_NUDGE * max(price, 1.0 / in_levels[i]), slack[i]), 0.0)
            after = _slack(data, links, floors, room, pricing, nudged[i])
            prices[i] = price
            for j in range(rows):
                system[j, i] = after[j] - slack[j]
    for i in range(rows):
        system[i, rows] = -slack[i]
        system[i, i] *= 1.0 + _RIDGE
        if abs(system[i, i]) <= _NEGLIGIBLE:  # This row's price stays as it is.
            for j in range(rows + 1):
                system[i, j] = i == j
    mixed = np.empty_like(out)
    _slack(data, links, floors, room, pricing, mixed)  # The multipliers go back to those of the prices.
    if solve_in_place(system, rows + 1) == 0.0:
        return slack
    for i in range(rows):
        if not abs(system[i, rows]) <= 1.0 + _NEGLIGIBLE:
            return slack
    left = room.copy()
    for k in range(links[0], links[1]):
        for n in range(out.shape[1]):
            power = out[k, n]
            for i in range(rows):
                power += system[i, rows] * (nudged[i, k, n] - out[k, n])
            mixed[k, n] = min(max(power, 0.0), data.mask[k, n])
            for c in range(len(data.cap_row)):
                left[data.cap_row[c, n]] -= data.cap_weight[c, k, n] * mixed[k, n]
        if not _keeps_own_limits(data, k, floors[k], out[k], mixed[k]):
            return slack
    if not imbalance(prices, left) < imbalance(prices, slack):
        return slack
    for k in range(links[0], links[1]):
        for n in range(out.shape[1]):
            out[k, n] = mixed[k, n]
    return left


@kernel
def clear(
    data: GameData, links: tuple[int, int], floors: Array, room: Array, pricing: Pricing, tol: float, out: Array
) -> float:
    """Move the prices until the replies of a range of links fit ``room``. Returns the `imbalance` left."""
    prices = pricing.prices
    slack = _slack(data, links, floors, room, pricing, out)
    least, unit = math.inf, 0.0  # A price is in nats, so at low SNR it is as small as the rates.
    for k in range(links[0], links[1]):
        unit = max(unit, min(0.1 * data.budget[k] / least_entry(floors[k]), 1.0))
    for _ in range(100 + 20 * len(prices)):
        least = min(least, imbalance(prices, slack))
        if imbalance(prices, slack) <= tol:
            break
        step = _direction(_slack_jacobian(data, links, floors, pricing, out), prices, slack, unit)
        origin, downhill = prices.copy(), _dot(step, slack)
        # The slack is nearly the gradient of a convex dual, so search on the sign of its slope.
        if not downhill < -1e-15 * _dot(np.abs(slack), prices):
            break
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(60):
            for i in range(len(prices)):
                prices[i] = max(origin[i] + length * step[i], 0.0)
            slack = _slack(data, links, floors, room, pricing, out)
            slope = _dot(step, slack)
            # Past the minimum the dual may have risen, so go there only when it plainly converges.
            if (slope <= 0.0 and (slope >= 0.5 * downhill or length == 1.0)) or imbalance(prices, slack) < 0.3 * least:
                break
            if slope < 0.0:
                low = length
            else:
                high = length
            length = 0.5 * (low + high)
        else:
            break
    if imbalance(prices, slack) > max(tol, _NEGLIGIBLE):
        slack = _interpolate(data, links, floors, room, pricing, slack, out)
    return imbalance(prices, slack)
