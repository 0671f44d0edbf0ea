"""Branch and bound for the function ``f`` of `boxes`. Being depth first, it needs no more memory for more work."""

import math
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, routine
from qvimodels.compiler.simd import WIDTH, aligned_zeros, filled, greater, padded, put, sum_of, take
from qvimodels.cooperative.bounds.boxes import (
    BOX_ROWS,
    EMPTY,
    HIGH,
    LOSS,
    LOW,
    OWN_RANGE,
    PEAK,
    POINT,
    TAX,
    TINY,
    WORK_ROWS,
    Z_HIGH,
    Z_LOW,
    Z_POINT,
    PaddedSubchannel,
    clip_point,
    combine,
    cut_by_chords,
    cut_by_constraints,
    cut_by_full_power,
    cut_by_stationarity,
    cut_by_tangent,
    log1p,
    measure_corners,
)
from qvimodels.cooperative.bounds.general_boxes import (
    cut_by_general_chords,
    cut_by_general_stationarity,
    general_value,
    measure_general_ranges,
)
from qvimodels.cooperative.network import ScaledNetwork

_DEPTH_PER_LINK = 64  # the boxes that the stack holds,
_MOST_DEPTH = 4096  # and at most so many in all
_MOST_PASSES = 12  # of the cuts over one box
_WORTH_REPEATING = 0.3  # The cuts are repeated while some edge shrinks by more than this share.
_PASSES_WITHOUT_TANGENT = 3  # While the chords shrink a box that much, the tangent waits for up to so many passes.
_CLEARLY_BETTER = 0.25  # the gain, as a share of the margin, at which the search pauses
_GEOMETRIC_ABOVE = 50.0  # Splits are geometric above so many times the power at which a link is first felt.

# The entries of a search's progress.
_DEPTH = 0  # the number of boxes on the stack
_BEST = 1  # the greatest value found
_UNSPLIT_BOUND = 2  # the greatest bound on a box that was dropped because it could not be split


class LinearConstraints(NamedTuple):
    """``rows @ x <= limits``."""

    rows: Array  # (R, links)
    limits: Array  # (R,)


class BranchAndBound:
    """A search that proves ``f(x) <= best + margin`` at every feasible x, and raises ``best`` where it finds more.

    Parameters
    ----------
    network : ScaledNetwork
        Of one subchannel.
    price : (links,)
        Of each link's power.
    point : (links,)
        The best feasible powers known. The attribute of that name follows ``best``.
    value : float
        Of ``f`` at ``point``.

    Attributes
    ----------
    work_per_box : float
        In the units of `Incumbent.work`.
    """

    def __init__(
        self,
        network: ScaledNetwork,
        price: Array,
        *,
        point: Array,
        value: float,
        margin: float,
        constraints: LinearConstraints | None = None,
    ) -> None:
        links = len(price)
        if constraints is None:
            constraints = LinearConstraints(rows=np.zeros((0, links)), limits=np.zeros(0))
        self.point = point.copy()
        self.margin = margin
        self._channel = _padded_subchannel(network, price, constraints)
        self.work_per_box = _work_per_box(self._channel)
        self._work = aligned_zeros(WORK_ROWS, padded(links))
        self._stack = aligned_zeros(min(_DEPTH_PER_LINK * links, _MOST_DEPTH), BOX_ROWS, padded(links))
        self._stack[0, HIGH] = self._channel.max_power
        self._stack[0, POINT, :links] = point
        self._progress = np.empty(3)
        self._progress[_DEPTH] = 1
        self._progress[_BEST] = value
        self._progress[_UNSPLIT_BOUND] = -math.inf

    @property
    def best(self) -> float:
        return float(self._progress[_BEST])

    @property
    def finished(self) -> bool:
        return not self._progress[_DEPTH]

    @property
    def bound(self) -> float:
        """What ``f`` is proved not to exceed. Infinite until the search has finished."""
        if not self.finished:
            return math.inf
        return max(self.best + self.margin, float(self._progress[_UNSPLIT_BOUND]))

    def offer(self, point: Array, value: float) -> None:
        if value > self.best:
            self.point[:] = point
            self._progress[_BEST] = value

    def advance(self, boxes: int) -> int:
        """Examine at most so many, and stop early at a clearly better point. Returns how many it examined."""
        return _search(self._channel, self._work, self._stack, self._progress, self.point, self.margin, boxes)


def _padded_subchannel(network: ScaledNetwork, price: Array, constraints: LinearConstraints) -> PaddedSubchannel:
    links = len(price)
    cross = network.cross[0]
    matrices = aligned_zeros(3, links, padded(links))
    matrices[:, :, :links] = cross, cross.T, cross
    np.fill_diagonal(matrices[2], network.direct[0])
    vectors = aligned_zeros(6, padded(links))
    vectors[:, :links] = (
        network.direct[0],
        network.max_power[0],
        network.weight,
        price,
        network.phi[0],
        network.own_cost,
    )
    cross, cross_by_receiver, gains = matrices
    direct, max_power, weight, price, phi, own_cost = vectors
    direct[max_power == 0] = 1.0  # The cuts divide by it, and where no power is allowed its value plays no part.
    has_own_costs = bool(np.count_nonzero(own_cost))
    return PaddedSubchannel(
        cross=cross,
        cross_by_receiver=cross_by_receiver,
        gains=gains,
        direct=direct,
        max_power=max_power,
        weight=weight,
        price=price,
        rows=constraints.rows,
        limits=constraints.limits,
        priced=has_own_costs or bool(np.count_nonzero(price)),
        phi=phi,
        own_cost=own_cost,
        general=has_own_costs or network.self_interferes,
    )


def _work_per_box(channel: PaddedSubchannel) -> float:
    """A model of the time: a fixed part, one for each link, and one for each pair.

    Prices double the last two, and the cuts of `general_boxes` take four times as long.
    """
    links = len(channel.cross)
    per_link = 15 + links * (1 + len(channel.limits) / 8)
    if channel.general:
        return 300 + 4 * per_link * links
    return 300 + per_link * links * (2 if channel.priced else 1)


@routine
def _search(
    channel: PaddedSubchannel, work: Array, stack: Array, progress: Array, best_point: Array, margin: float, boxes: int
) -> int:
    depth = int(progress[_DEPTH])
    pause_above = progress[_BEST] + _CLEARLY_BETTER * margin
    examined = 0
    while depth and examined < boxes and progress[_BEST] <= pause_above:
        box = stack[depth - 1]
        examined += 1
        threshold = progress[_BEST] + margin
        if not (
            _shrink_general(channel, box, work, threshold)
            if channel.general
            else _shrink(channel, box, work, threshold)
        ):
            depth -= 1
            continue
        clip_point(box)
        value = _value(channel, box[POINT], work)
        if value > progress[_BEST]:
            progress[_BEST] = value
            for i in range(len(best_point)):
                best_point[i] = box[POINT, i]
        link = _link_to_split(channel, box, work)
        split = _split_power(channel, box, work, link)
        if depth == len(stack) or not box[LOW, link] < split < box[HIGH, link]:
            progress[_UNSPLIT_BOUND] = max(progress[_UNSPLIT_BOUND], _corner_bound(channel, box, work))
            depth -= 1
            continue
        upper_half = stack[depth]
        for at in range(0, box.size, WIDTH):
            put(upper_half, at, take(box, at))
        box[HIGH, link] = split
        upper_half[LOW, link] = split
        depth += 1
    progress[_DEPTH] = depth
    return examined


@routine
def _shrink(channel: PaddedSubchannel, box: Array, work: Array, threshold: float) -> bool:
    """Apply the cuts that hold. Returns whether the box may still hold a maximum above ``threshold``."""
    unconstrained = len(channel.limits) == 0
    plain_sum_rate = unconstrained and not channel.priced
    for passes in range(_MOST_PASSES):
        if not cut_by_constraints(channel, box):
            return False
        if plain_sum_rate and not cut_by_full_power(channel, box):
            return False
        measure_corners(channel, box, work)
        shrunk = cut_by_chords(channel, box, work, threshold)
        if shrunk == EMPTY:
            return False
        if plain_sum_rate:
            for at in range(0, len(channel.max_power), WIDTH):
                put(box[POINT], at, take(work[PEAK], at))
        elif shrunk <= _WORTH_REPEATING or passes >= _PASSES_WITHOUT_TANGENT:
            measure_corners(channel, box, work)
            shrunk = max(shrunk, cut_by_tangent(channel, box, work, threshold))
        if unconstrained and shrunk < EMPTY:
            shrunk = max(shrunk, cut_by_stationarity(channel, box, work))
        if shrunk == EMPTY:
            return False
        if shrunk <= _WORTH_REPEATING:
            break
    return True


@routine
def _shrink_general(channel: PaddedSubchannel, box: Array, work: Array, threshold: float) -> bool:
    """As `_shrink`, with the cuts of `general_boxes`."""
    unconstrained = len(channel.limits) == 0
    for _ in range(_MOST_PASSES):
        if not cut_by_constraints(channel, box):
            return False
        if unconstrained and not channel.priced and not cut_by_full_power(channel, box):
            return False
        measure_corners(channel, box, work)
        shrunk = cut_by_general_chords(channel, box, work, threshold)
        if unconstrained and shrunk < EMPTY:
            shrunk = max(shrunk, cut_by_general_stationarity(channel, box, work))
        if shrunk == EMPTY:
            return False
        if shrunk <= _WORTH_REPEATING:
            break
    return True


@routine
def _value(channel: PaddedSubchannel, point: Array, work: Array) -> float:
    """``f(point)``, or minus infinity if it breaks a linear constraint."""
    for r in range(len(channel.limits)):
        load = 0.0
        for i in range(len(channel.cross)):
            load += channel.rows[r, i] * point[i]
        if load > channel.limits[r]:
            return -math.inf
    combine(channel.cross, point, 1.0, work[Z_POINT])
    return _rate_less_payment(channel, point, work[Z_POINT], point)


@routine
def _corner_bound(channel: PaddedSubchannel, box: Array, work: Array) -> float:
    """``f(x) <= sum(weight ln(1 + direct high / z_low) - price low)`` on the box."""
    combine(channel.cross, box[LOW], 1.0, work[Z_LOW])
    return _rate_less_payment(channel, box[HIGH], work[Z_LOW], box[LOW])


@routine
def _rate_less_payment(channel: PaddedSubchannel, sent: Array, z: Array, paid_for: Array) -> float:
    if channel.general:
        return general_value(channel, sent, z, paid_for)
    total = 0.0
    for at in range(0, len(sent), WIDTH):
        rate = log1p(take(channel.direct, at) * take(sent, at) / take(z, at))
        total += sum_of(take(channel.weight, at) * rate - take(channel.price, at) * take(paid_for, at))
    return total


@inner
def _measure_ranges(channel: PaddedSubchannel, box: Array, work: Array) -> None:
    """Write ``LOSS`` at the most signal, and ``OWN_RANGE``."""
    for at in range(0, len(channel.max_power), WIDTH):
        weight = take(channel.weight, at)
        z_low = take(work[Z_LOW], at)
        z_high = take(work[Z_HIGH], at)
        signal_low = take(channel.direct, at) * take(box[LOW], at)
        signal_high = take(channel.direct, at) * take(box[HIGH], at)
        z_range = greater(z_high - z_low, filled(TINY))
        put(work[LOSS], at, weight * log1p(signal_high * z_range / (z_low * (z_high + signal_high))) / z_range)
        put(work[OWN_RANGE], at, weight * log1p((signal_high - signal_low) / (z_low + signal_low)))


@routine
def _link_to_split(channel: PaddedSubchannel, box: Array, work: Array) -> int:
    """The link whose range of powers leaves the most weighted rate open: the others' and its own."""
    if channel.general:
        measure_general_ranges(channel, box, work)
    else:
        _measure_ranges(channel, box, work)
    combine(channel.cross_by_receiver, work[LOSS], 0.0, work[TAX])
    link = 0
    most_open = -1.0
    for i in range(len(channel.cross)):
        open_rate = work[TAX, i] * (box[HIGH, i] - box[LOW, i]) + work[OWN_RANGE, i]
        if open_rate > most_open:
            link = i
            most_open = open_rate
    return link


@inner
def _split_power(channel: PaddedSubchannel, box: Array, work: Array, link: int) -> float:
    """``sqrt((low + offset) (high + offset)) - offset``: the middle of a short edge, the geometric mean of a long one.

    The offset is a multiple of the power at which the link is first felt, where some receiver hears it as strongly
    as its noise and interference.
    """
    strongest = 0.0
    for k in range(len(channel.cross)):
        strongest = max(strongest, channel.gains[link, k] / work[Z_LOW, k])
    offset = _GEOMETRIC_ABOVE / strongest
    low = box[LOW, link]
    width = box[HIGH, link] - low
    return low + width / (1 + math.sqrt(1 + width / (low + offset)))
