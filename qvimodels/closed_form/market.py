"""The prices at which the links' replies to fixed floors just meet the shared caps."""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.dense import solve_in_place
from qvimodels.closed_form.jit import kernel
from qvimodels.closed_form.priced import EFFICIENCY, STATE_SIZE, WEIGHT, priced_reply, slopes, tariff_response
from qvimodels.closed_form.waterfilling import link_rate
from qvimodels.game.data import GameData
from qvimodels.game.validation import Array

# In nats for a whole cap. Only rate minimums that the caps rule out drive a price this high.
HIGHEST_PRICE = 1e7


class Market(NamedTuple):
    """The prices, and what each link pays of its own accord: ``max(0, alpha + rho * g)``, Eq. (54).

    An infinite ``rho`` gives the true best response, and ``rho = 0`` the priced VI (56).
    """

    prices: Array  # (cap rows,)
    alpha: Array  # (K,)
    rho: Array  # (K,)
    state: Array  # (K, STATE_SIZE) of each reply
    ideal: Array  # (K, N) a penalised link's reply without its budget, whose total is Omega
    ideal_state: Array


@kernel
def open_market(data: GameData) -> Market:
    """A market of best responses, at zero prices."""
    links, subchannels = data.noise.shape
    return Market(
        np.zeros(data.cap_rows),
        np.zeros(links),
        np.full(links, math.inf),
        np.zeros((links, STATE_SIZE)),
        np.zeros((links, subchannels)),
        np.zeros((links, STATE_SIZE)),
    )


@kernel
def start_from(data: GameData, power: Array, floors: Array, market: Market) -> None:
    """Let each energy link's search begin at its present efficiency."""
    for k in range(len(power)):
        market.state[k, EFFICIENCY] = link_rate(floors[k], power[k]) / (data.psi[k] + power[k].sum())


@kernel
def link_tariff(data: GameData, k: int, prices: Array) -> Array:
    tariff = np.zeros(data.noise.shape[1])
    for c in range(len(data.cap_row)):
        for n in range(len(tariff)):
            tariff[n] += data.cap_weight[c, k, n] * prices[data.cap_row[c, n]]
    return tariff


@kernel
def respond(data: GameData, k: int, floor: Array, market: Market, out: Array) -> None:
    """Write link ``k``'s reply to the floor that it measures and the prices that it is told."""
    tariff = link_tariff(data, k, market.prices)
    mask, psi, min_rate = data.mask[k], data.psi[k], data.min_rate[k]
    alpha, rho = market.alpha[k], market.rho[k]
    if rho == math.inf:
        alpha = rho = 0.0
    else:
        if rho > 0.0:
            ideal = market.ideal[k]
            priced_reply(floor, tariff, mask, math.inf, psi, min_rate, 0.0, 0.0, market.ideal_state[k], ideal)
            alpha -= rho * ideal.sum()
        psi = 0.0
    priced_reply(floor, tariff, mask, data.budget[k], psi, min_rate, alpha, rho, market.state[k], out)


@kernel
def _slack(data: GameData, links: tuple[int, int], floors: Array, room: Array, market: Market, out: Array) -> Array:
    slack = room.copy()
    for k in range(links[0], links[1]):
        respond(data, k, floors[k], market, out[k])
        for c in range(len(data.cap_row)):
            for n in range(floors.shape[1]):
                slack[data.cap_row[c, n]] -= data.cap_weight[c, k, n] * out[k, n]
    return slack


@kernel
def _omega_slope(floor: Array, tariff: Array, mask: Array, ideal: Array, state: Array) -> Array:
    slope = np.zeros(len(floor))
    response = tariff_response(floor, tariff, mask, ideal, state, slope)
    total_theta, total_weight, _, _ = slopes(floor, tariff, mask, ideal)
    for n in range(len(floor)):
        slope[n] = -total_theta * response[0, n] - total_weight * response[1, n]
        if 0.0 < ideal[n] < mask[n]:
            slope[n] -= state[WEIGHT] * (floor[n] + ideal[n]) ** 2
    return slope


@kernel
def _slack_jacobian(data: GameData, links: tuple[int, int], floors: Array, market: Market, out: Array) -> Array:
    """The derivative of each cap row's slack in each price."""
    rows, caps = data.cap_rows, len(data.cap_row)
    jacobian = np.zeros((rows, rows))
    for k in range(links[0], links[1]):
        floor, mask, tariff = floors[k], data.mask[k], link_tariff(data, k, market.prices)
        omega_slope = np.zeros(len(floor))
        if 0.0 < market.rho[k] < math.inf:
            omega_slope = _omega_slope(floor, tariff, mask, market.ideal[k], market.ideal_state[k])
        response = tariff_response(floor, tariff, mask, out[k], market.state[k], omega_slope)
        effect, cause = np.zeros((2, rows)), np.zeros((2, rows))
        for c in range(caps):
            for n in range(len(floor)):
                row, weight = data.cap_row[c, n], data.cap_weight[c, k, n]
                cause[0, row] += weight * response[0, n]
                cause[1, row] += weight * response[1, n]
                if 0.0 < out[k, n] < mask[n]:
                    weight *= (floor[n] + out[k, n]) ** 2
                    effect[0, row] += weight
                    effect[1, row] += weight * tariff[n]
                    for other in range(caps):
                        share = market.state[k, WEIGHT] * data.cap_weight[other, k, n]
                        jacobian[row, data.cap_row[other, n]] += weight * share
        for i in range(rows):
            for j in range(rows):
                jacobian[i, j] += effect[0, i] * cause[0, j] + effect[1, i] * cause[1, j]
    return jacobian


@kernel
def _direction(jacobian: Array, prices: Array, slack: Array) -> Array:
    """A Newton step that keeps the prices non-negative, or a diagonal step where that leads uphill."""
    rows = len(prices)
    moving = np.empty(rows, np.bool_)
    for i in range(rows):
        moving[i] = prices[i] > 0.0 or slack[i] < 0.0
        # Where the load is flat in a price, this term holds the step to ten times that price.
        jacobian[i, i] = abs(jacobian[i, i]) * (1.0 + 1e-10) + 0.1 * abs(slack[i]) / (prices[i] + 1.0) + 1e-300
    step = np.zeros(rows)
    for _ in range(rows):
        system = np.zeros((rows, rows + 1))
        for i in range(rows):
            system[i, i], system[i, rows] = 1.0, -prices[i]
            if moving[i]:
                system[i, rows] = -slack[i]
                for j in range(rows):
                    system[i, j] = jacobian[i, j]
        solve_in_place(system, rows + 1)
        settled = True
        for i in range(rows):
            step[i] = min(system[i, rows], HIGHEST_PRICE - prices[i])
            if not moving[i] or prices[i] + step[i] < 0.0:
                settled &= not moving[i]
                moving[i], step[i] = False, -prices[i]
        if settled:
            break
    if not _dot(step, slack) < 0.0:
        for i in range(rows):
            step[i] = min(max(-slack[i] / jacobian[i, i], -prices[i]), HIGHEST_PRICE - prices[i])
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
def clear(
    data: GameData, links: tuple[int, int], floors: Array, room: Array, market: Market, tol: float, out: Array
) -> float:
    """Move the prices until the replies of a range of links fit ``room``. Returns the `imbalance` left."""
    prices = market.prices
    slack = _slack(data, links, floors, room, market, out)
    for _ in range(100):
        if imbalance(prices, slack) <= tol:
            break
        step = _direction(_slack_jacobian(data, links, floors, market, out), prices, slack)
        origin, downhill = prices.copy(), _dot(step, slack)
        # The slack is nearly the gradient of a convex dual, so search on the sign of its slope.
        if not downhill < -1e-15 * _dot(np.abs(slack), prices):
            break
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(60):
            for i in range(len(prices)):
                prices[i] = max(origin[i] + length * step[i], 0.0)
            slack = _slack(data, links, floors, room, market, out)
            slope = _dot(step, slack)
            if abs(slope) <= -0.5 * downhill or (slope < 0.0 and length == 1.0):
                break
            if slope < 0.0:
                low = length
            else:
                high = length
            length = 0.5 * (low + high)
        else:
            break
    return imbalance(prices, slack)
