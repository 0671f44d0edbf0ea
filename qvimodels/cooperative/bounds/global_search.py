"""The global method: many local runs, then branch and bound until the gap is proved or the effort is spent."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.branching import Tree
from qvimodels.cooperative.bounds.dual import Lagrangian, Relaxation
from qvimodels.cooperative.bounds.groups import pieces
from qvimodels.cooperative.local.feasibility import from_least_powers
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.network import LEAST_RATE

_WORK, _STRETCH = 2e10, 5e6  # in all, and between two pauses; a unit takes about a nanosecond
_GROUP_SIZES = 6, 11, 16, 22
_ROUNDING = 1e-10  # a bound is raised by this share of its terms


def search(best: Incumbent, gap: float, effort: float, start: Array | None) -> None:
    """A search for a tight bound proves nothing until it ends. So beside it, with half of the work, another
    proves ever lower bounds, which stand if the first is cut short."""
    subchannels, links = best.x.shape
    many = int(np.clip(2e6 * effort // best.network.reach.size, 2, 3 * links + 4 if subchannels == 1 else 8))
    starts = best.starts(many if best.compiled else min(many, 4))
    best.improve(starts if start is None else np.concatenate([starts, start[None]]))
    allowed = best.work + _WORK * effort
    if best.gap <= gap or best.late:
        return
    relaxation = Relaxation(best)
    if best.value <= 0:  # The dual's peaks favour the links that fall short.
        best.improve(np.array([relaxation.tune(0.0, best.bound, 20), *best.starts(8)[2:]]))
    if best.value <= 0:
        from_least_powers(best)
    if best.value <= 0:
        return
    scout, scouted, began = _descend(best, relaxation, gap), 0.0, best.work
    for _ in _attempt(best, relaxation, gap):
        while 2 * scouted < best.work - began - 20 * _STRETCH and best.work <= allowed and not best.late:
            before = best.work
            scouted += math.inf if next(scout, True) else best.work - before + 1e4
        best.effort_spent = best.work > allowed
        if best.gap <= gap or best.effort_spent or best.late:
            break


def _descend(best: Incumbent, relaxation: Relaxation, gap: float) -> Iterator[None]:
    for size in _GROUP_SIZES:
        if size < 0.75 * best.x.shape[1]:
            yield from _in_groups(best, relaxation.at(best.value), size)
    share = 0.5 if best.x.shape[1] < 16 else 0.85
    while share * best.gap > gap:
        before, spent = best.gap, best.work
        yield from _attempt(best, relaxation, share * before, tune=False)
        if best.gap > 0.99 * before:
            return
        share = 0.85 if best.work - spent > 10 * _STRETCH else share
        yield


def _attempt(best: Incumbent, relaxation: Relaxation, gap: float, *, tune: bool = True) -> Iterator[None]:
    """Prove ``gap``, or as little more as the dual allows. It pauses after each stretch of work."""
    several, gap = len(best.x) > 1, 0.995 * gap
    if several or best.constrained:
        for turn in range(4):
            wanted = gap * best.value * best.network.consumed(best.x)
            for _ in range(tune * (3 if turn == 0 else 1)):
                value, x = best.value, relaxation.tune(best.value * (1 + gap), 0.4 * wanted, 12)
                dual = relaxation.at(best.value * (1 + gap))
                if dual.values(x).sum() + dual.constant <= -0.4 * wanted:
                    break
                _improve_from(best, relaxation, x, turn)
                yield
                if best.value < value * (1 + 0.02 * gap) and not best.compiled:
                    break
            dual = relaxation.at(best.value * (1 + gap))
            x, values = relaxation.peaks(dual, 0)
            spare = -dual.constant - values.sum()
            margin = spare if spare > 0.05 * wanted else 0.1 * (wanted + abs(spare))
            found = yield from _branch(best, dual, x, values, margin, rows=False)
            relaxation.add(found)
            if best.gap <= gap / 0.995 or dual.values(found).sum() < values.sum() + 0.25 * margin:
                break
            if tune:
                _improve_from(best, relaxation, found, turn)
    if not several and best.goal.name != LEAST_RATE:
        yield from _on_one_subchannel(best, gap)


def _improve_from(best: Incumbent, relaxation: Relaxation, x: Array, turn: int) -> None:
    """From the dual's peaks, and from the best point with some of its subchannels replaced by them."""
    count = int(np.clip(1e6 // best.network.reach.size, 1, 12)) if best.compiled else 1
    if best.compiled or turn == 0:
        mixed = np.where(best.random.random((count, len(x), 1)) < np.linspace(1, 0.1, count)[:, None, None], x, best.x)
        best.improve(mixed)
        relaxation.add(best.x)


def _on_one_subchannel(best: Incumbent, gap: float) -> Iterator[None]:
    """Here the budgets are the box and the other constraints are linear, so nothing need be relaxed."""
    network, value = best.network, 0.0
    while best.gap > gap / 0.995 and best.value > value * (1 + 0.01 * gap):  # Dinkelbach's steps, for efficiency.
        value = best.value
        level = value * (1 + gap)
        dual = Lagrangian(network._replace(cost=0 * network.cost), level * network.cost[None], -level, level)
        values = dual.values(best.x)
        found = yield from _branch(best, dual, best.x, values, level - values[0], rows=True)
        if not np.array_equal(found, best.x):
            best.improve(found[None])


def _branch(
    best: Incumbent, dual: Lagrangian, x: Array, values: Array, margin: float, *, rows: bool
) -> Generator[None, None, Array]:
    """Bound each subchannel, to a ``margin`` in all. Returns the best points found."""
    network, found, excess = dual.network, x.copy(), dual.constant
    linear = _linear_rows(best) if rows else (np.zeros((0, x.shape[1])), np.zeros(0))
    for n in range(len(x)):
        vectors = network.direct[n], network.top[n], network.weight, dual.price[n]
        tree = Tree(network.reach[n], vectors, *linear, x[n], values[n], margin / len(x))
        while not tree.over:
            before = tree.best
            _advance(best, tree)
            if tree.best > before:
                _follow(best, dual, n, tree)
            yield
        found[n], excess = tree.point, excess + tree.bound
    _conclude(best, dual, excess)
    return found


def _in_groups(best: Incumbent, dual: Lagrangian, size: int) -> Iterator[None]:
    excess = dual.constant
    for piece in pieces(dual, size):
        network, links = piece.network, piece.price.size
        starts = (best.random.random((links + 2, 1, links)) < 0.4) * network.top
        best.climb(network, piece.price, starts, 20, 1e-3, apart=True)
        values, vectors = (
            piece.values(starts)[:, 0],
            (network.direct[0], network.top[0], network.weight, piece.price[0]),
        )
        margin = max(0.05 * values.max(), 1e-3 * dual.level / len(best.x) / best.x.shape[1])
        tree = Tree(
            network.reach[0],
            vectors,
            np.zeros((0, links)),
            np.zeros(0),
            starts[values.argmax(), 0],
            values.max(),
            margin,
        )
        while not tree.over:
            _advance(best, tree)
            yield
        excess += tree.bound
    _conclude(best, dual, excess)


def _advance(best: Incumbent, tree: Tree) -> None:
    done = tree.advance(int(_STRETCH // tree.box_work) + 1)
    best.boxes, best.work = best.boxes + done, best.work + done * tree.box_work + 2e4


def _conclude(best: Incumbent, dual: Lagrangian, excess: float) -> None:
    """Lower the bound, given that the Lagrangian is at most ``excess``."""
    excess += _ROUNDING * (abs(dual.constant) + dual.level + np.abs(excess - dual.constant))
    # For efficiency the excess is spread over the power consumed, which is at least the circuits'.
    most = 1 + best.network.cost.sum() if excess < 0 else 1.0
    best.bounds.append(float(dual.level + excess / most))


def _follow(best: Incumbent, dual: Lagrangian, n: int, tree: Tree) -> None:
    """Climb from the point that the tree has found, so that it can prune more."""
    point, alone = tree.point[None, None].copy(), dual._replace(network=dual.network.draw([n]), price=dual.price[[n]])
    if len(best.x) == 1:
        best.offer(point[0])
    best.climb(alone.network, alone.price, point, 60, 1e-5, apart=True)
    if len(best.x) > 1 or best.is_feasible(point[0]):
        tree.offer(point[0, 0], float(alone.values(point[0])[0]))
        if len(best.x) == 1:
            best.offer(point[0])


def _linear_rows(best: Incumbent) -> tuple[Array, Array]:
    """On one subchannel: the caps, and each minimum as ``sinr * (1 + interference) <= signal``."""
    minimums, caps = best.loose_limits
    network, bound = best.network, minimums > 0
    sinr = np.expm1(minimums)
    rows = (sinr[:, None] * network.reach[0].T - np.diag(network.direct[0]))[bound]
    return np.vstack([caps[:, 0], rows]), np.concatenate([np.ones(len(caps)), -sinr[bound]])
