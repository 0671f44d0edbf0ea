"""Rounds of best responses. With a `Pricing` they are Algorithm 4, and keep the cap prices in step.

In a round each link in turn measures its floor, and moves towards its best response to that. The round's "change"
is the largest `distance` between a link's powers and that best response, whatever the damping.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from qvimodels.closed_form.caps.price_search import price_all_links
from qvimodels.closed_form.caps.pricing import Pricing, respond_to_prices
from qvimodels.closed_form.caps.slack import PRICE_TOL
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.distance import distance, least_total
from qvimodels.closed_form.floors import all_floors, measure_floor
from qvimodels.closed_form.waterfilling.link import link_total
from qvimodels.closed_form.waterfilling.water_level import ERROR_PER_ACCURACY, EXACT, link_best_response
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel
from qvimodels.compiler.simd import WIDTH, both, is_at_most, load, store, where

# The outcomes of `run_rounds`.
RUNNING = 0  # It made all the rounds that it was allowed.
SETTLED = 1  # The next change is expected to be below the goal.
STALLED = 2  # The change has stopped falling: the sign of a cycle.

PROGRESS_FACTOR = 0.5  # A change counts as progress if it is below this share of the last one that did.
FASTEST_CONTRACTION = 0.02  # The next change is never expected to be below this share of the last.
LEAST_GOAL = PRICE_TOL  # No round under caps is more exact than this.
_PRICE_TOL_PER_CHANGE = 1e-4  # the inner tolerance of the cap prices, as a share of the last change
_NEGLIGIBLE_PER_GOAL = 30.0  # more than a certified point can be off by
_TINY = 1e-300  # keeps a silent link's total from dividing by zero

# What the work of a round is estimated from, in multiplications.
_UNPRICED_WORK = 60  # for each subchannel of a best response
_PRICED_WORK = 300
_CAPPED_WORK = 4000  # It includes the search for the prices.
_PRICE_SYSTEM_WORK = 100  # for each entry of the Jacobian in the prices, and each cap row or link
OVERHEAD_SUBCHANNELS = 8  # A link's fixed cost is that of this many more subchannels.

_COUNTERS = np.dtype(
    [
        ("rounds", np.int64),
        ("change", np.float64),  # of the last round
        ("progress_round", np.int64),  # the last round that counted as progress
        ("progress_change", np.float64),  # its change
    ]
)


class RoundProgress(NamedTuple):
    """What a run of rounds remembers, so that it can pause for a trace or for Ctrl-C."""

    counters: NDArray[Any]  # one record of _COUNTERS, in an array so that kernels can allocate and change it
    levels: Array  # (K,) each link's last water level, which is the guess at its next

    @property
    def rounds(self) -> int:
        return int(self.counters[0]["rounds"])

    @property
    def change(self) -> float:
        return float(self.counters[0]["change"])


class RoundSettings(NamedTuple):
    """How rounds are made, and when they stop. Give each field exactly its type, or Numba compiles again."""

    goal: float  # for the change
    patience: int  # the rounds without progress after which a run has stalled
    damping: float  # the share of the way to its best response that a link moves
    simultaneous: bool  # whether all links measure before any moves
    inner_tolerance: float  # the accuracy of a best response, as a share of the last change; 0 for exact ones


@register_jitable  # Compiled within kernels, and plain NumPy for Python: see `kernel`.
def new_progress(links: int) -> RoundProgress:
    counters = np.zeros(1, _COUNTERS)
    counters[0]["change"] = math.inf
    counters[0]["progress_change"] = math.inf
    return RoundProgress(counters, levels=np.zeros(links))


@inner
def rounds_made(progress: RoundProgress) -> int:
    """`RoundProgress.rounds` for kernels. A record does not keep its array alive, but this call does."""
    return progress.counters[0]["rounds"]


@inner
def note_round(progress: RoundProgress, change: float, patience: int) -> bool:
    """Count a round. True once the change has not halved in ``patience`` rounds."""
    counters = progress.counters[0]
    counters["rounds"] += 1
    counters["change"] = change
    if change < PROGRESS_FACTOR * counters["progress_change"]:
        counters["progress_change"] = change
        counters["progress_round"] = counters["rounds"]
    return counters["rounds"] - counters["progress_round"] >= patience


@register_jitable
def round_work(data: GameData) -> int:
    """About how long a round takes, counted in multiplications."""
    links, subchannels = data.noise.shape
    rows = data.cap_rows
    if rows:
        per_subchannel = _CAPPED_WORK
    elif data.has_prices:
        per_subchannel = _PRICED_WORK
    else:
        per_subchannel = _UNPRICED_WORK
    floors = 2 * data.gains.size
    best_responses = per_subchannel * links * (subchannels + OVERHEAD_SUBCHANNELS)
    return floors + best_responses + _PRICE_SYSTEM_WORK * rows**2 * (rows + links)


@inner
def move(power: Array, target: Array, damping: float, negligible: float) -> None:
    """Set ``power`` to ``(1 - damping) * power + damping * target``. Both are (subchannels,).

    Damped steps never reach zero. So where the target is zero, a power below ``negligible * total`` is set to zero.
    """
    threshold = negligible * link_total(power) if damping < 1.0 else 0.0
    for n in range(0, len(power), WIDTH):
        moved = wanted = load(target, n, 0.0)
        if damping < 1.0:
            moved = (1.0 - damping) * load(power, n, 0.0) + damping * wanted
            moved = where(both(is_at_most(wanted, 0.0), is_at_most(moved, threshold)), 0.0, moved)
        store(power, n, moved)


@inner
def _move_and_measure(power: Array, best: Array, damping: float, goal: float, least: float) -> float:
    """Move a link towards its best response, and return the `distance` that it was at, with ``least`` as there."""
    change = distance(power, best, least)
    negligible = _NEGLIGIBLE_PER_GOAL * goal
    if least and damping < 1.0:
        negligible *= 1.0 + least / (link_total(power) + _TINY)
    move(power, best, damping, negligible)
    return change


@kernel
def update_prices(data: GameData, power: Array, pricing: Pricing, tol: float) -> float:
    """Set the cap prices for the floors that ``power`` makes, to an imbalance of ``tol``. Returns what is left."""
    return price_all_links(data, all_floors(data, power), pricing, tol, np.empty_like(power))


@kernel
def update_link(
    data: GameData, k: int, seen: Array, power: Array, damping: float, pricing: Pricing, goal: float
) -> float:
    """One link's part of a round, for a caller with a schedule of its own. Returns the link's change.

    Parameters
    ----------
    seen : (links, subchannels)
        The powers behind link ``k``'s measurement, in watts. They may be out of date.
    power : (links, subchannels)
        Row ``k`` moves.
    damping, goal : float
        As in `RoundSettings`.
    """
    floor = np.empty(power.shape[1])
    best = np.empty(power.shape[1])
    measure_floor(data, k, seen, floor)
    respond_to_prices(data, k, floor, pricing, best)
    return _move_and_measure(power[k], best, damping, goal, least_total(data, k))


@inner
def _pays_nothing(data: GameData, k: int) -> bool:
    """Whether link ``k`` has no price, in a game where others do and no cap could give it one."""
    return data.has_prices and data.cap_rows == 0 and link_total(data.price[k]) == 0.0


@inner
def _expected_change(change: float, last_change: float) -> float:
    """That of the next round, if the changes go on falling geometrically."""
    if not 0.0 < last_change < math.inf:
        return change
    return change * min(max(change / last_change, FASTEST_CONTRACTION), 1.0)


@kernel
def run_rounds(
    data: GameData,
    power: Array,
    pricing: Pricing | None,
    progress: RoundProgress,
    most_rounds: int,
    settings: RoundSettings,
) -> int:
    """Run rounds on ``power`` (links, subchannels), in place. Returns RUNNING, SETTLED or STALLED.

    A run settles only on a round whose own error, from the inner tolerance, is below the goal too.
    """
    vectors = np.empty((2, power.shape[1]))  # One allocation costs less than two.
    floor = vectors[0]
    best = vectors[1]
    levels = progress.levels
    last_change = progress.counters[0]["change"]
    for _ in range(most_rounds):
        seen = power.copy() if settings.simultaneous else power
        accuracy = max(settings.inner_tolerance * min(last_change, 1.0), EXACT)
        if pricing is None:
            inner_error = ERROR_PER_ACCURACY * accuracy
        elif data.cap_rows:
            inner_error = max(_PRICE_TOL_PER_CHANGE * min(last_change, 1.0), PRICE_TOL)
            update_prices(data, power, pricing, inner_error)
        else:
            inner_error = accuracy

        change = 0.0
        for k in range(len(power)):
            measure_floor(data, k, seen, floor)
            if pricing is not None and not _pays_nothing(data, k):
                respond_to_prices(data, k, floor, pricing, best)
                least = least_total(data, k)
            else:
                levels[k] = link_best_response(data, k, floor, levels[k], accuracy, best)
                least = 0.0
            change = max(change, _move_and_measure(power[k], best, settings.damping, settings.goal, least))

        stalled = note_round(progress, change, settings.patience)
        if max(_expected_change(change, last_change), inner_error) <= max(settings.goal, LEAST_GOAL):
            return SETTLED
        if stalled:
            return STALLED
        last_change = change
    return RUNNING
