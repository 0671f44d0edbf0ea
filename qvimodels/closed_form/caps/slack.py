"""How much of each cap row is unused. Loads, room and slack are (cap rows,), as shares of the limits."""

from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.caps.pricing import Pricing, respond_to_prices
from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel, routine

PRICE_TOL = 1e-13  # the `imbalance` at which cap prices count as exact


class CapProblem(NamedTuple):
    """Find ``prices >= 0`` at which ``slack = room - load of the best responses >= 0``, and ``prices * slack = 0``."""

    links: range  # those that respond: all, or one
    floors: Array  # (K, N) watts; they stay fixed
    room: Array  # (cap rows,)


@inner
def add_load(data: GameData, k: int, power: Array, sign: float, out: Array) -> None:
    """Add to ``out``, times ``sign``, the load that link ``k``'s ``power`` (subchannels,) puts on each cap row."""
    for c in range(len(data.cap_row)):
        for n in range(len(power)):
            out[data.cap_row[c, n]] += sign * data.cap_weight[c, k, n] * power[n]


@kernel
def link_load(data: GameData, k: int, power: Array) -> Array:
    load = np.zeros(data.cap_rows)
    add_load(data, k, power, 1.0, load)
    return load


@kernel
def cap_slack(data: GameData, power: Array) -> Array:
    """``1 - load``, for the (links, subchannels) allocation ``power``."""
    slack = np.ones(data.cap_rows)
    for k in range(len(power)):
        add_load(data, k, power[k], -1.0, slack)
    return slack


@kernel
def slack_at_prices(data: GameData, problem: CapProblem, pricing: Pricing, out: Array) -> Array:
    """Write the best responses of the problem's links to their rows of ``out``, and return the room that is left."""
    slack = problem.room.copy()
    for k in problem.links:
        respond_to_prices(data, k, problem.floors[k], pricing, out[k])
        add_load(data, k, out[k], -1.0, slack)
    return slack


@routine
def imbalance(prices: Array, slack: Array) -> float:
    """The most by which a cap row is exceeded, or left unused at a positive price. It is 0 at a solution."""
    worst = 0.0
    for row in range(len(prices)):
        worst = max(worst, abs(slack[row]) if prices[row] > 0.0 else -slack[row])
    return worst
