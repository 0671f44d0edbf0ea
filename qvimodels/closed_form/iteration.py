"""Best-response sweeps. With a `Pricing` they are Algorithm 4, and keep the caps' prices in step."""

import math

import numpy as np
from numba.extending import register_jitable

from qvimodels.closed_form import data as game_data
from qvimodels.closed_form.caps.price_search import clear
from qvimodels.closed_form.caps.pricing import Pricing, respond
from qvimodels.closed_form.data import RATE, GameData
from qvimodels.closed_form.waterfilling.priced import priced_best_response
from qvimodels.closed_form.waterfilling.water_level import link_best_response, link_total
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel
from qvimodels.compiler.simd import WIDTH, both, filled, greater, greatest_of, is_at_most, load, store, sum_of, where

# A run of sweeps keeps its progress in one array, so that it can pause for a trace or for Ctrl-C.
SWEEPS, CHANGE, MARK, MARKED_AT, LEVELS = range(5)
RUNNING, SETTLED, STALLED = range(3)
_NEGLIGIBLE = 30.0  # times the goal: more than a certified point can be off by

least_total = inner(game_data.least_total)


@inner
def measure_floor(data: GameData, k: int, power: Array, floor: Array) -> None:
    """Write the floor of Eq. (7) that link ``k`` measures."""
    gains, links = data.gains[k], len(power)
    # Eight transmitters a pass, so that the sum stays in registers. Taken an eighth of the row apart,
    # they are eight sequential streams, which the prefetcher can follow in a large game.
    passes = (links + 7) // 8
    for first in range(passes):
        for n in range(0, len(floor), WIDTH):
            heard, i = load(data.noise[k] if first == 0 else floor, n, 0.0), first
            while i < links:
                if i != k:
                    heard = heard + load(gains[i], n, 0.0) * load(power[i], n, 0.0)
                i += passes
            store(floor, n, heard * load(data.inverse[k], n, 0.0) if first == passes - 1 else heard)


@kernel
def all_floors(data: GameData, power: Array) -> Array:
    floors = np.empty_like(power)
    for k in range(len(power)):
        measure_floor(data, k, power, floors[k])
    return floors


@inner
def distance(power: Array, best: Array, least: float) -> float:
    """The largest gap between two allocations of a link, as a share of the larger total.

    Damped steps never reach silence. So for the search, ``least`` stands in for the total where ``best`` is silent.
    """
    gaps = ours = theirs = filled(0.0)
    for n in range(0, len(power), WIDTH):
        a, b = load(power, n, 0.0), load(best, n, 0.0)
        gaps, ours, theirs = greater(gaps, greater(a - b, b - a)), ours + a, theirs + b
    gap, total, best_total = greatest_of(gaps), sum_of(ours), sum_of(theirs)
    if not total + best_total < math.inf:
        return math.inf
    return gap / max(total, best_total if best_total > 0.0 else least) if gap > 0.0 else 0.0


@inner
def move(power: Array, target: Array, damping: float, negligible: float) -> None:
    """Go part of the way. That never reaches zero, so a ``negligible`` share that is wanted off goes off."""
    trace = negligible * link_total(power) if damping < 1.0 else 0.0
    for n in range(0, len(power), WIDTH):
        moved = wanted = load(target, n, 0.0)
        if damping < 1.0:
            moved = (1.0 - damping) * load(power, n, 0.0) + damping * wanted
            moved = where(both(is_at_most(wanted, 0.0), is_at_most(moved, trace)), 0.0, moved)
        store(power, n, moved)


@inner
def _adopt(power: Array, best: Array, damping: float, goal: float, least: float) -> float:
    """Move towards a reply, and return the distance to it. ``least`` stands in for the total of a silenced link."""
    change, negligible = distance(power, best, least), _NEGLIGIBLE * goal
    if least and damping < 1.0:
        negligible *= 1.0 + least / (link_total(power) + 1e-300)
    move(power, best, damping, negligible)
    return change


@register_jitable
def round_work(data: GameData) -> int:
    """About how long a sweep takes, counted in multiplications."""
    (links, subchannels), rows = data.noise.shape, data.cap_rows
    return (
        2 * data.gains.size
        + (4000 if rows else 300 if data.taxed else 60) * links * (subchannels + 8)
        + 100 * rows**2 * (rows + links)
    )


@kernel
def new_progress(links: int) -> Array:
    progress = np.zeros(LEVELS + links)
    progress[CHANGE] = progress[MARK] = math.inf
    return progress


@kernel
def note_round(progress: Array, change: float, patience: int) -> bool:
    """Count a sweep. True once the change has not halved in ``patience`` sweeps: the sign of a cycle."""
    progress[SWEEPS] += 1
    progress[CHANGE] = change
    if change < 0.5 * progress[MARK]:
        progress[MARK], progress[MARKED_AT] = change, progress[SWEEPS]
    return progress[SWEEPS] - progress[MARKED_AT] >= patience


@kernel
def update_prices(data: GameData, power: Array, pricing: Pricing, tol: float) -> float:
    """Clear the caps at the floors that ``power`` makes."""
    room = np.ones(data.cap_rows)
    return clear(data, (0, len(power)), all_floors(data, power), room, pricing, tol, np.empty_like(power))


@kernel
def update_link(
    data: GameData, k: int, seen: Array, power: Array, damping: float, pricing: Pricing, goal: float
) -> float:
    """Move link ``k`` towards its reply to the powers that it has ``seen``. Returns the undamped change."""
    floor, best = np.empty(power.shape[1]), np.empty(power.shape[1])
    measure_floor(data, k, seen, floor)
    respond(data, k, floor, pricing, best)
    return _adopt(power[k], best, damping, goal, least_total(data, k))


@inner
def _free_sweep(
    data: GameData,
    pricing: Pricing | None,
    seen: Array,
    power: Array,
    damping: float,
    goal: float,
    accuracy: float,
    levels: Array,
    work: Array,
) -> float:
    floor, best, change = work[0], work[1], 0.0
    for k in range(len(power)):
        measure_floor(data, k, seen, floor)
        least = 0.0
        if pricing is not None and link_total(data.price[k]) > 0.0:
            least, limits = least_total(data, k), (data.mask[k], data.budget[k], RATE, 0.0, data.min_rate[k])
            priced_best_response(floor, data.price[k], *limits, 0.0, 0.0, pricing.state[k], best)
        else:
            levels[k] = link_best_response(data, k, floor, levels[k], accuracy, best)
        change = max(change, _adopt(power[k], best, damping, goal, least))
    return change


@kernel
def run_rounds(
    data: GameData,
    power: Array,
    pricing: Pricing | None,
    progress: Array,
    sweeps: int,
    goal: float,
    patience: int,
    damping: float,
    simultaneous: bool,
    inner_tolerance: float,
) -> int:
    """Run at most ``sweeps`` sweeps on ``power``, in place.

    Returns SETTLED once the next undamped change is expected below ``goal``, and STALLED as
    `note_round` says. With ``inner_tolerance``, early replies are only as exact as the last change calls for.
    """
    work = np.empty((2, power.shape[1]))
    for _ in range(sweeps):
        seen = power.copy() if simultaneous else power
        last = progress[CHANGE]
        accuracy = max(inner_tolerance * min(last, 1.0), 1e-15)
        exact = accuracy
        if pricing is None:
            change, exact = (
                _free_sweep(data, pricing, seen, power, damping, goal, accuracy, progress[LEVELS:], work),
                0.01 * exact,
            )
        elif data.taxed and not data.cap_rows:
            change = _free_sweep(data, pricing, seen, power, damping, goal, accuracy, progress[LEVELS:], work)
        else:
            change = 0.0
            if data.cap_rows:
                exact = max(1e-4 * min(last, 1.0), 1e-13)
                update_prices(data, power, pricing, exact)
            for k in range(len(power)):
                change = max(change, update_link(data, k, seen, power, damping, pricing, goal))
        stalled = note_round(progress, change, patience)
        shrink = min(max(change / last, 0.02), 1.0) if 0.0 < last < math.inf else 1.0
        if max(change * shrink, exact) <= max(goal, 1e-13):
            return SETTLED
        if stalled:
            return STALLED
    return RUNNING


@kernel
def link_distances(data: GameData, power: Array, other: Array) -> Array:
    """(K,): the `distance` between two allocations, link by link."""
    distances = np.empty(len(power))
    for k in range(len(power)):
        distances[k] = distance(power[k], other[k], least_total(data, k))
    return distances
