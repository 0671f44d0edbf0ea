"""Local runs from many starts, by interference pricing where that applies and otherwise by IPOPT."""

from functools import partial
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.interference_pricing import interference_pricing
from qvimodels.cooperative.local.ipopt_runs import run_ipopt
from qvimodels.cooperative.network import ScaledNetwork


class StoppingRule(NamedTuple):
    """A run of interference pricing ends after ``rounds``, or once no power moves by more than the share ``tol``."""

    rounds: int
    tol: float


ROUGH_RUN = StoppingRule(rounds=20, tol=1e-3)  # for a guess at the peak of a Lagrangian
_ORDINARY_RUN = StoppingRule(rounds=60, tol=1e-4)  # for comparing starts
_POLISH = StoppingRule(rounds=50_000, tol=1e-10)  # for the allocation that is returned

# A round takes one product of a gain and a power for each gain.
PRODUCTS_AT_ONCE = 2e7  # between two looks at the clock and at Ctrl-C
_WORK_PER_PRODUCT = 1.5
_POLISH_PRODUCTS = 2e9  # A large network gets fewer rounds of polish,
_LEAST_POLISH_ROUNDS = 200  # but at least these.

_ACTIVE_SHARES = 0.1, 0.7  # the range of the share of the links that a random start switches on
FIXED_STARTS = 2  # how many of `starting_points` are not random


def starting_points(best: Incumbent, count: int) -> Array:
    """(count, subchannels, links): uniform power; each subchannel to its best link; then random links on each."""
    network = best.network
    uniform = best.random.random((count, best.subchannels, best.links))
    active_share = best.random.uniform(*_ACTIVE_SHARES, (count, 1, 1))
    active = uniform < active_share
    rate_alone = network.weight * np.log1p(network.direct * network.max_power)
    active[0] = True
    active[1] = rate_alone == rate_alone.max(axis=1, keepdims=True)
    return active / np.maximum(active.sum(axis=1, keepdims=True), 1)


def improve(best: Incumbent, starts: Array) -> None:
    """Offer the ends of local runs from ``starts``, (count, subchannels, links)."""
    points = np.ascontiguousarray(best.within_limits(starts))
    if best.uses_pricing:
        run_pricing(best, best.network, points, _ORDINARY_RUN)
    if best.constrained:  # The best of them may not be feasible.
        for x in points:
            best.offer(x)
    else:
        best.offer(points[best.goal.value(best.network, points).argmax()])
    if not best.uses_pricing:
        run_ipopt(best, points)


def polish(best: Incumbent) -> None:
    """Take the best allocation on to a KKT point. One from IPOPT is left as it is."""
    if not best.uses_pricing:
        return
    rounds = int(np.clip(_POLISH_PRODUCTS // best.network.cross.size, _LEAST_POLISH_ROUNDS, _POLISH.rounds))
    points = best.x[None].copy()
    run_pricing(best, best.network, points, _POLISH._replace(rounds=rounds))
    best.adopt(points[0])


def polish_in_place(network: ScaledNetwork, x: Array) -> None:
    """As `polish`, in one go, for a network so small that nobody need watch the clock."""
    ignore_budgets = False
    interference_pricing(network, np.zeros(x.shape), ignore_budgets, _POLISH.rounds, _POLISH.tol, x[None])


def run_pricing(
    best: Incumbent, network: ScaledNetwork, points: Array, until: StoppingRule, *, price: Array | None = None
) -> None:
    """Move each of ``points``, (count, subchannels, links), in place by interference pricing.

    Parameters
    ----------
    best : Incumbent
        Keeps the time and counts the work. Nothing is offered to it.
    price : (subchannels, links), optional
        The price of power in a Lagrangian. It takes the place of the budgets, so each subchannel moves on its own.
        Without it the runs climb the goal. A sum of ratios has no dual, and so no price but zero.
    """
    if price is None or best.goal.is_sum_of_ratios:
        run = partial(best.goal.pricing_rounds, network)
    else:
        ignore_budgets = True
        run = partial(interference_pricing, network, price, ignore_budgets)
    size = network.cross.size
    rounds_at_once = int(min(max(PRODUCTS_AT_ONCE // size, 1), until.rounds))
    points_at_once = max(int(PRODUCTS_AT_ONCE // (size * rounds_at_once)), 1)
    for first in range(0, len(points), points_at_once):
        some = points[first : first + points_at_once]
        for _ in range(0, until.rounds, rounds_at_once):
            rounds = run(rounds_at_once, until.tol, some)
            best.work += _WORK_PER_PRODUCT * rounds * size
            if rounds < rounds_at_once or best.out_of_time:
                break
        if best.out_of_time:
            return
