"""`fast_path.solve_one` for eight draws at once.

It takes games without caps, prices or minimum rates, and leaves any draw that is invalid, or slow to settle, to be
solved alone from the beginning.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.batches.draw_groups import DrawGroup, load_draws, new_group, unload
from qvimodels.closed_form.batches.simd_certificate import simd_certify
from qvimodels.closed_form.batches.simd_link_update import simd_update_link
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.fast_path import INNER_TOLERANCE, MARGIN, PATIENCE, store_certificate
from qvimodels.closed_form.iteration import FASTEST_CONTRACTION, LEAST_GOAL, PROGRESS_FACTOR
from qvimodels.closed_form.waterfilling.water_level import ERROR_PER_ACCURACY, EXACT
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import (
    WIDTH,
    SimdVector,
    any_of,
    both,
    either,
    filled,
    greater,
    in_slot,
    is_at_most,
    is_below,
    lesser,
    prefetch,
    unless,
    where,
)
from qvimodels.compiler.tuple_pointers import refer

_MOST_ROUNDS = 32  # Seven draws may be waiting for the eighth.
_MOST_GAINS = 20_000  # Eight larger games crowd each other out of the cache.
_PREFETCH_ROUNDS = 8  # The fetching of the next draws from memory is spread over this many rounds.


def empty_group(data: GameData) -> DrawGroup | None:
    """Working memory for eight games like this one, or None if the SIMD code does not serve it."""
    if data.has_prices or data.min_rate.any() or data.phi.size or data.gains.size > _MOST_GAINS:
        return None
    return new_group(data)


@inner
def _expected_change(change: SimdVector, last_change: SimdVector) -> SimdVector:
    """That of the next round, if the changes go on falling geometrically."""
    has_ratio = both(is_below(0.0, last_change), is_below(last_change, math.inf))
    return change * where(has_ratio, lesser(greater(change / last_change, FASTEST_CONTRACTION), 1.0), 1.0)


@inner
def _run_rounds(shared: GameData, group: DrawGroup, running: SimdVector, goal: float, next_draws: Array) -> SimdVector:
    """Run each draw until `iteration.run_rounds` would stop. Returns the rounds made, or 0 where it did not settle."""
    links = len(group.power)
    last_change = progress_change = filled(math.inf)
    progress_round = rounds_made = filled(0.0)
    fetched = 0
    fetches_per_link = next_draws.size // (WIDTH * _PREFETCH_ROUNDS * links)
    for rounds in range(1, _MOST_ROUNDS + 1):
        accuracy = greater(INNER_TOLERANCE * lesser(last_change, 1.0), EXACT)
        change = filled(0.0)
        for k in range(links):
            change = greater(simd_update_link(shared, group, k, accuracy, running, running).distance, change)
            for _ in range(fetches_per_link):
                prefetch(next_draws, min(fetched, next_draws.size))
                fetched += WIDTH

        progressed = is_below(change, PROGRESS_FACTOR * progress_change)
        progress_change = where(progressed, change, progress_change)
        progress_round = where(progressed, rounds, progress_round)
        stalled = is_at_most(PATIENCE, rounds - progress_round)
        error = greater(_expected_change(change, last_change), ERROR_PER_ACCURACY * accuracy)
        settled = both(running, is_at_most(error, max(goal, LEAST_GOAL)))
        rounds_made = where(settled, rounds, rounds_made)
        running = unless(running, either(settled, stalled))
        if not any_of(running):
            break
        last_change = change
    return rounds_made


@routine
def solve_with_simd(
    shared: GameData,
    group: DrawGroup,
    gains: Array,
    snr_gap: float,
    tol: float,
    power: Array,
    rates: Array,
    rounds: NDArray[np.int64],
    certificates: Array,
    totals: Array,
) -> None:
    """Fill in the results of each draw that is certified, and set ``rounds`` to 0 for the others.

    The arguments are those of `fast_path.solve_many`, and these two.

    Parameters
    ----------
    group : DrawGroup
        From `empty_group`.
    totals : (draws, links)
        Receives each link's total power, in watts.
    """
    data = refer(shared)
    memory = refer(group)
    for first in range(0, len(gains), WIDTH):
        end = min(first + WIDTH, len(gains))
        valid = load_draws(data, gains[first:end], snr_gap, memory)
        rounds_made = _run_rounds(data, memory, valid, MARGIN * tol, gains[end : end + WIDTH])
        residual, gap, violation = simd_certify(data, memory, is_below(0.0, rounds_made))
        certified = both(is_at_most(residual, tol), is_at_most(greater(gap, violation), tol))
        rounds_made = where(certified, rounds_made, 0.0)
        for slot in range(end - first):
            rounds[first + slot] = int(in_slot(rounds_made, slot))
            store_certificate(
                certificates[first + slot], in_slot(residual, slot), in_slot(gap, slot), in_slot(violation, slot)
            )
        unload(memory.power, power[first:end])
        unload(memory.rate, rates[first:end])
        unload(memory.total, totals[first:end])
