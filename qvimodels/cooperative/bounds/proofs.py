"""Proofs of upper bounds on the goal: a `Lagrangian`, and branch and bound on each of its subchannels.

Each proof is a generator that pauses after a slice of work, so that several can take turns and any can be dropped.
One that reaches its end adds to `Incumbent.bounds`. On the way it offers the better allocations that it meets.
"""

from collections.abc import Generator, Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.branching import BranchAndBound, LinearConstraints
from qvimodels.cooperative.bounds.dual import DualSearch
from qvimodels.cooperative.bounds.groups import split_into_groups
from qvimodels.cooperative.bounds.lagrangian import Lagrangian
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.multistart import ROUGH_RUN, StoppingRule, improve, run_pricing

SLICE = 5e6  # the work between two pauses
_WORK_PER_CALL = 2e4  # of `BranchAndBound.advance`, beside that of its boxes
_AIM = 0.995  # A proof aims at this share of the gap asked for, which leaves room for the margins of rounding.

_MOST_ATTEMPTS = 4  # each a search for multipliers, and then branch and bound
_FIRST_SEARCHES = 3  # for multipliers, in the first attempt; later ones have one
_DUAL_STEPS = 12  # in each search
# The "allowance" is the gap in the units of the Lagrangian. These are shares of it:
_WANTED_ROOM = 0.4  # how far below zero the search for multipliers tries to bring the peak
_LEAST_ROOM = 0.05  # With less room, the target is given up,
_FALLBACK_MARGIN = 0.1  # and the margin is this share of the allowance plus the size of the peak.
_NEW_PEAK = 0.25  # the share of its margin by which branch and bound must raise the peak, for another attempt
# The shares of the gap by which the incumbent must rise, for another search with IPOPT, or another Dinkelbach step:
_WORTH_ANOTHER_SEARCH = 0.02
_WORTH_ANOTHER_STEP = 0.01

_MIXED_START_GAINS = 1e6  # the number of starts that mix a peak with the incumbent, times the number of gains,
_MOST_MIXED_STARTS = 12  # and at most so many
_LEAST_FROM_PEAK = 0.1  # the share of the subchannels that the last of them takes from the peak; the first takes all
_RUN_FROM_BOX = StoppingRule(rounds=60, tol=1e-5)

_ACTIVE_IN_GROUP = 0.4  # the share of a group's links that a random start switches on
_GROUP_MARGIN = 0.05  # of branch and bound, as a share of the group's peak,
_LEAST_GROUP_MARGIN = 1e-3  # and at least this share of the target for each link and subchannel


def prove_gap(best: Incumbent, dual: DualSearch | None, gap: float, *, move_multipliers: bool) -> Iterator[None]:
    """Prove ``gap``, or as little more as the dual allows."""
    aim = _AIM * gap
    if dual and (best.subchannels > 1 or best.constrained):
        yield from _by_dual_decomposition(best, dual, aim, move_multipliers=move_multipliers)
    if best.subchannels == 1 and best.goal.is_sum_over_links:
        yield from _on_one_subchannel(best, aim)


def _is_proved(best: Incumbent, aim: float) -> bool:
    return best.gap <= aim / _AIM


def _by_dual_decomposition(best: Incumbent, dual: DualSearch, aim: float, *, move_multipliers: bool) -> Iterator[None]:
    """Show that the Lagrangian at the target ``value (1 + aim)`` is nowhere positive, or else bound it."""
    for attempt in range(_MOST_ATTEMPTS):
        allowance = aim * best.value * best.network.consumed(best.x)
        if move_multipliers:
            yield from _search_multipliers(best, dual, aim, wanted_room=_WANTED_ROOM * allowance, attempt=attempt)
        lagrangian = dual.lagrangian(best.value * (1 + aim))
        peak = dual.known_peak(lagrangian)
        room = -lagrangian.value(peak)
        is_in_reach = room > _LEAST_ROOM * allowance
        margin = room if is_in_reach else _FALLBACK_MARGIN * (allowance + abs(room))
        found = yield from _bound_each_subchannel(best, lagrangian, peak, margin)
        dual.remember(found)
        peak_stands = lagrangian.terms(found).sum() < lagrangian.terms(peak).sum() + _NEW_PEAK * margin
        # A proof that was in reach fails by any rise of the peak, however small, and the next may well succeed.
        if _is_proved(best, aim) or (peak_stands and not is_in_reach):
            return
        if move_multipliers:
            _improve_from_peak(best, dual, found, attempt)


def _search_multipliers(
    best: Incumbent, dual: DualSearch, aim: float, *, wanted_room: float, attempt: int
) -> Iterator[None]:
    """Lower the Lagrangian's peak by moving the multipliers, and by raising the incumbent and with it the target."""
    for _ in range(_FIRST_SEARCHES if attempt == 0 else 1):
        value = best.value
        target = value * (1 + aim)
        peak = dual.minimise(target, margin=wanted_room, steps=_DUAL_STEPS)
        if dual.lagrangian(target).value(peak) <= -wanted_room:
            return
        _improve_from_peak(best, dual, peak, attempt)
        yield
        if not best.uses_pricing and best.value < value * (1 + _WORTH_ANOTHER_SEARCH * aim):
            return


def _improve_from_peak(best: Incumbent, dual: DualSearch, peak: Array, attempt: int) -> None:
    """Local runs from the Lagrangian's peak, and from the incumbent with some of its subchannels taken from that."""
    if best.uses_pricing:
        count = int(np.clip(_MIXED_START_GAINS // best.network.cross.size, 1, _MOST_MIXED_STARTS))
    elif attempt == 0:
        count = 1
    else:
        return
    shares = np.linspace(1, _LEAST_FROM_PEAK, count)[:, None, None]
    from_peak = best.random.random((count, best.subchannels, 1)) < shares
    improve(best, np.where(from_peak, peak, best.x))
    dual.remember(best.x)


def _on_one_subchannel(best: Incumbent, aim: float) -> Iterator[None]:
    """Show that ``sum(weight * rate) - target * consumed <= 0`` at every feasible allocation.

    Here the budgets are the box and the other constraints are linear, so no multipliers are needed. Where the
    incumbent rises on the way, the proof starts again with a higher target, as in Dinkelbach's method.
    """
    value = 0.0
    while not _is_proved(best, aim) and best.value > value * (1 + _WORTH_ANOTHER_STEP * aim):
        value = best.value
        lagrangian = without_multipliers(best, target=value * (1 + aim))
        room = -lagrangian.value(best.x)
        found = yield from _bound_each_subchannel(best, lagrangian, best.x, room, _linear_constraints(best))
        if not np.array_equal(found, best.x):
            improve(best, found[None])


def without_multipliers(best: Incumbent, target: float) -> Lagrangian:
    """On one subchannel, the Lagrangian that leaves the constraints to the search, or leaves them out."""
    network = best.network
    without_cost = network._replace(cost=np.zeros_like(network.cost))
    return Lagrangian(without_cost, price=target * network.cost[None], constant=-target, target=target)


def _linear_constraints(best: Incumbent) -> LinearConstraints:
    """On one subchannel: the caps, and each minimum rate as ``sinr disturbance <= direct x``."""
    min_rates, caps = best.loose_limits
    has_minimum = min_rates > 0
    sinr = np.expm1(min_rates)
    sinr_rows = sinr[:, None] * best.network.cross_with_own()[0].T - np.diag(best.network.direct[0])
    return LinearConstraints(
        rows=np.vstack([caps[:, 0], sinr_rows[has_minimum]]),
        limits=np.concatenate([np.ones(len(caps)), -sinr[has_minimum]]),
    )


def _bound_each_subchannel(
    best: Incumbent, lagrangian: Lagrangian, peak: Array, margin: float, constraints: LinearConstraints | None = None
) -> Generator[None, None, Array]:
    """Prove ``L(x) <= constant + sum_n bound[n]``, to ``margin`` in all. Returns ``peak``, improved where it can be."""
    found = peak.copy()
    terms = lagrangian.terms(peak)
    most = lagrangian.constant
    for n in range(best.subchannels):
        term = lagrangian.subchannel(n)
        search = BranchAndBound(
            term.network,
            term.price[0],
            point=peak[n],
            value=terms[n],
            margin=margin / best.subchannels,
            constraints=constraints,
        )
        while not search.finished:
            before = search.best
            _advance(best, search)
            if search.best > before:
                _improve_point(best, term, search)
            yield
        found[n] = search.point
        most += search.bound
    best.bounds.append(lagrangian.bound_on_goal(most, best.network.cost))
    return found


def _improve_point(best: Incumbent, term: Lagrangian, search: BranchAndBound) -> None:
    """Make a local run from the point that ``search`` has found, so that it can discard more boxes."""
    x = search.point[None].copy()
    whole_allocation = best.subchannels == 1
    if whole_allocation:
        best.offer(x)
    run_pricing(best, term.network, x[None], _RUN_FROM_BOX, price=term.price)
    if whole_allocation:
        if not best.is_feasible(x):
            return
        best.offer(x)
    search.offer(x[0], float(term.terms(x)[0]))


def prove_in_groups(best: Incumbent, lagrangian: Lagrangian, size: int) -> Iterator[None]:
    """Prove ``L(x) <= constant + sum of the groups' bounds``, with the groups of `split_into_groups`."""
    least_margin = _LEAST_GROUP_MARGIN * lagrangian.target / best.subchannels / best.links
    most = lagrangian.constant
    for group in split_into_groups(lagrangian, size):
        links = group.price.size
        points = (best.random.random((links + 2, 1, links)) < _ACTIVE_IN_GROUP) * group.network.max_power
        run_pricing(best, group.network, points, ROUGH_RUN, price=group.price)
        values = group.terms(points)[:, 0]
        search = BranchAndBound(
            group.network,
            group.price[0],
            point=points[values.argmax(), 0],
            value=values.max(),
            margin=max(_GROUP_MARGIN * values.max(), least_margin),
        )
        while not search.finished:
            _advance(best, search)
            yield
        most += search.bound
    best.bounds.append(lagrangian.bound_on_goal(most, best.network.cost))


def _advance(best: Incumbent, search: BranchAndBound) -> None:
    """One slice of branch and bound."""
    boxes = search.advance(int(SLICE // search.work_per_box) + 1)
    best.boxes += boxes
    best.work = best.work + boxes * search.work_per_box + _WORK_PER_CALL
