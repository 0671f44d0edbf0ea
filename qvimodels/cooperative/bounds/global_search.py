"""The global method: many local runs, then proofs of bounds until the gap is closed or the effort is spent."""

import math
from collections.abc import Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.dual import DualSearch
from qvimodels.cooperative.bounds.proofs import SLICE, prove_gap, prove_in_groups, without_multipliers
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.local.feasibility import from_least_powers
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.multistart import FIXED_STARTS, improve, starting_points

_WORK = 2e10  # for the proofs at an effort of 1: about 20 seconds
_HEAD_START = 20 * SLICE  # the work that the main proof does before the looser ones begin
_WORK_PER_PAUSE = 1e4  # counted for each turn of the looser proofs, even one that did nothing else

_START_GAINS = 2e6  # the number of starts, times the number of gains, at an effort of 1
_MOST_STARTS = 8  # on several subchannels
_MOST_IPOPT_STARTS = 4
_STEPS_TO_FEASIBILITY = 20  # of the dual search, while no feasible allocation is known

_GROUP_SIZES = 6, 11, 16, 22
_LARGEST_GROUP = 0.75  # as a share of the links
# Each looser proof aims at a share of the gap proved so far: the bold one until the network or the work is large.
_BOLD_SHARE = 0.5
_CAUTIOUS_SHARE = 0.85
_MANY_LINKS = 16
_MUCH_WORK = 10 * SLICE
_NO_PROGRESS = 0.99  # They end once one leaves more than this share of the gap.


def has_proofs(goal: Goal) -> bool:
    """Whether `search` can prove more than the bound without interference."""
    return goal.has_dual_bound or (goal.is_sum_over_links and goal.game.subchannels == 1)


def search(best: Incumbent, *, gap: float, effort: float, start: Array | None) -> None:
    """Raise the incumbent and lower its bound. ``start``, (subchannels, links), is one more start of a local run."""
    starts = starting_points(best, _number_of_starts(best, effort))
    if start is not None:
        starts = np.concatenate([starts, start[None]])
    improve(best, starts)
    work_limit = best.work + _WORK * effort
    if best.gap <= gap or best.out_of_time:
        return
    dual = DualSearch(best) if best.goal.has_dual_bound else None
    if dual and best.value <= 0:
        _from_dual_peak(best, dual)
    if best.value <= 0:
        from_least_powers(best)
    if best.value > 0 and has_proofs(best.goal):
        _prove(best, dual, gap, work_limit)


def _number_of_starts(best: Incumbent, effort: float) -> int:
    most = 3 * best.links + 4 if best.subchannels == 1 else _MOST_STARTS
    if not best.uses_pricing:
        most = min(most, _MOST_IPOPT_STARTS)
    if not has_proofs(best.goal):  # More starts are then all that more effort can buy.
        most = int(most * max(effort, 1.0))
    return int(np.clip(_START_GAINS * effort // best.network.cross.size, FIXED_STARTS, most))


def _from_dual_peak(best: Incumbent, dual: DualSearch) -> None:
    """Local runs from new random starts, and from the Lagrangian's peak, which favours the links that fall short."""
    peak = dual.minimise(0.0, margin=best.bound, steps=_STEPS_TO_FEASIBILITY)
    random_starts = starting_points(best, _MOST_STARTS)[FIXED_STARTS:]
    improve(best, np.array([peak, *random_starts]))


def _prove(best: Incumbent, dual: DualSearch | None, gap: float, work_limit: float) -> None:
    """Run the proof of ``gap``, which shows nothing until it ends, in turns with proofs of looser bounds.

    Those get half of the work, and stand if the main proof is cut short.
    """
    looser_proofs = _looser_proofs(best, dual, gap)
    looser_work = 0.0
    work_before = best.work
    for _ in prove_gap(best, dual, gap, move_multipliers=True):
        while 2 * looser_work < best.work - work_before - _HEAD_START:
            if best.work > work_limit or best.out_of_time:
                break
            looser_work += _take_turn(best, looser_proofs)
        best.effort_spent = best.work > work_limit
        if best.gap <= gap or best.effort_spent or best.out_of_time:
            return


def _take_turn(best: Incumbent, proof: Iterator[None]) -> float:
    """Run ``proof`` to its next pause. Returns the work that it did, or infinity if it has ended."""
    before = best.work
    try:
        next(proof)
    except StopIteration:
        return math.inf
    return best.work - before + _WORK_PER_PAUSE


def _looser_proofs(best: Incumbent, dual: DualSearch | None, gap: float) -> Iterator[None]:
    """Prove ever lower bounds: with the links in ever larger groups, and then whole, for ever smaller gaps."""
    for size in _GROUP_SIZES:
        if size < _LARGEST_GROUP * best.links:
            lagrangian = dual.lagrangian(best.value) if dual else without_multipliers(best, best.value)
            yield from prove_in_groups(best, lagrangian, size)
    share = _BOLD_SHARE if best.links < _MANY_LINKS else _CAUTIOUS_SHARE
    while share * best.gap > gap:
        gap_before = best.gap
        work_before = best.work
        yield from prove_gap(best, dual, share * gap_before, move_multipliers=False)
        if best.gap > _NO_PROGRESS * gap_before:
            return
        if best.work - work_before > _MUCH_WORK:
            share = _CAUTIOUS_SHARE
        yield
