"""Branch and bound on one subchannel. It goes depth first, so its memory does not grow with its work."""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, filled, greater, lesser, padded, put, sum_of, take
from qvimodels.cooperative.bounds.boxes import (
    HIGH,
    LOW,
    POINT,
    Scratch,
    Subchannel,
    by_full_power,
    by_rows,
    by_secants,
    by_separation,
    by_stationarity,
    combine,
    log1p,
)

_WORTH_REPEATING = 0.3  # the share by which some edge must shrink
_ONSET = 50.0  # Cuts are geometric above so many times the power at which a link is first felt.


class Tree:
    """A search that shows that nothing exceeds ``best + margin``. It raises ``best`` where it finds more.

    ``reach`` is (K, K), and the others are (K,), apart from the linear constraints ``rows @ x <= limits``.
    """

    def __init__(
        self,
        reach: Array,
        vectors: tuple[Array, ...],
        rows: Array,
        limits: Array,
        point: Array,
        best: float,
        margin: float,
    ) -> None:
        links, size = len(reach), padded(len(reach))
        matrices, lines = aligned_zeros(3, links, size), aligned_zeros(4 + len(Scratch._fields), size)
        lines[:4, :links] = vectors  # the direct gains, the tops, the weights and the prices
        lines[0][lines[1] == 0] = 1.0
        matrices[:, :, :links] = reach, reach.T, reach + np.diag(vectors[0])
        self._part = Subchannel(*matrices, *lines[:4], rows, limits, bool(vectors[3].any()))  # type: ignore[call-arg]
        self._work = Scratch(*lines[4:])
        self._stack = aligned_zeros(min(64 * links, 4096), 3, size)
        self._stack[0, HIGH], self._stack[0, POINT, :links] = lines[1], point
        self._state = np.array([1.0, best, -np.inf])  # the boxes left, the best value, and whether the stack ran over
        self.point, self.margin, self.boxes = point.copy(), margin, 0
        self.box_work = 300 + (15 + links * (1 + len(limits) / 8)) * links * (1 + self._part.priced)

    @property
    def best(self) -> float:
        return float(self._state[1])

    @property
    def bound(self) -> float:
        """Infinity until the search is over."""
        return math.inf if self._state[0] else max(self.best + self.margin, float(self._state[2]))

    @property
    def over(self) -> bool:
        return not self._state[0]

    def offer(self, point: Array, value: float) -> None:
        if value > self.best:
            self.point[:], self._state[1] = point, value

    def advance(self, boxes: int) -> int:
        """Examine at most so many, and stop early at a clearly better point. Returns how many it examined."""
        done = _search(self._part, self._work, self._stack, self._state, self.point, self.margin, boxes)
        self.boxes += done
        return done


@routine
def _search(part: Subchannel, work: Scratch, stack: Array, state: Array, found: Array, margin: float, most: int) -> int:
    depth, before, done = int(state[0]), state[1], 0
    while depth and done < most and state[1] <= before + 0.25 * margin:
        box, done = stack[depth - 1], done + 1
        if not _shrink(part, box, work, state[1] + margin):
            depth -= 1
            continue
        for at in range(0, len(part.top), WIDTH):
            put(box[POINT], at, lesser(greater(take(box[POINT], at), take(box[LOW], at)), take(box[HIGH], at)))
        value = _value(part, box[POINT], work)
        if value > state[1]:
            state[1] = value
            for i in range(len(found)):
                found[i] = box[POINT, i]
        link, cut = _edge(part, box, work)
        if depth == len(stack) or not box[LOW, link] < cut < box[HIGH, link]:
            state[2], depth = max(state[2], _corner_bound(part, box, work)), depth - 1
            continue
        for at in range(0, box.size, WIDTH):
            put(stack[depth], at, take(box, at))
        box[HIGH, link], stack[depth, LOW, link] = cut, cut
        depth += 1
    state[0] = depth
    return done


@routine
def _shrink(part: Subchannel, box: Array, work: Scratch, threshold: float) -> bool:
    """Returns whether the box may still hold an optimum above the threshold."""
    free = len(part.limits) == 0
    for turn in range(12):
        if not (by_rows(part, box) and (part.priced or not free or by_full_power(part, box))):
            return False
        combine(part.reach, box[LOW], 1.0, work.least)
        combine(part.reach, box[HIGH], 1.0, work.most)
        shrunk = by_separation(part, box, work, threshold)
        if shrunk == math.inf:
            return False
        if not part.priced and free:
            for at in range(0, len(part.top), WIDTH):
                put(box[POINT], at, take(work.second, at))
        elif shrunk <= _WORTH_REPEATING or turn > 2:
            combine(part.reach, box[LOW], 1.0, work.least)
            combine(part.reach, box[HIGH], 1.0, work.most)
            shrunk = max(shrunk, by_secants(part, box, work, threshold))
        if free and shrunk < math.inf:
            shrunk = max(shrunk, by_stationarity(part, box, work))
        if shrunk == math.inf:
            return False
        if shrunk <= _WORTH_REPEATING:
            break
    return True


@routine
def _value(part: Subchannel, point: Array, work: Scratch) -> float:
    for r in range(len(part.limits)):
        load = 0.0
        for i in range(len(part.reach)):
            load += part.rows[r, i] * point[i]
        if load > part.limits[r]:
            return -math.inf
    combine(part.reach, point, 1.0, work.first)
    return _gain(part, point, work.first, point)


@routine
def _corner_bound(part: Subchannel, box: Array, work: Scratch) -> float:
    """Each link at its most, and its interferers at their least."""
    combine(part.reach, box[LOW], 1.0, work.least)
    return _gain(part, box[HIGH], work.least, box[LOW])


@routine
def _gain(part: Subchannel, sent: Array, floor: Array, paid: Array) -> float:
    total = 0.0
    for at in range(0, len(sent), WIDTH):
        rate = log1p(take(part.direct, at) * take(sent, at) / take(floor, at))
        total += sum_of(take(part.weight, at) * rate - take(part.price, at) * take(paid, at))
    return total


@routine
def _edge(part: Subchannel, box: Array, work: Scratch) -> tuple[int, float]:
    """The link whose range does most to leave the rates open, and where to cut it: at a geometric mean, counted
    from the power at which it starts to be felt."""
    for at in range(0, len(part.top), WIDTH):
        least, most, weight = take(work.least, at), take(work.most, at), take(part.weight, at)
        weak, strong = take(part.direct, at) * take(box[LOW], at), take(part.direct, at) * take(box[HIGH], at)
        spread = greater(most - least, filled(1e-200))
        put(work.first, at, weight * log1p(strong * spread / (least * (most + strong))) / spread)
        put(work.second, at, weight * log1p((strong - weak) / (least + weak)))
    combine(part.heard, work.first, 0.0, work.tax)
    link, best = 0, -1.0
    for i in range(len(part.reach)):
        score = work.tax[i] * (box[HIGH, i] - box[LOW, i]) + work.second[i]  # in the others' rates, and in its own
        if score > best:
            link, best = i, score
    felt = 0.0
    for k in range(len(part.reach)):
        felt = max(felt, part.signal[link, k] / work.least[k])
    low, width, onset = box[LOW, link], box[HIGH, link] - box[LOW, link], _ONSET / felt
    return link, low + width / (1 + math.sqrt(1 + width / (low + onset)))
