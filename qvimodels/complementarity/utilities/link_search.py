"""A link's best response where its problem is not concave: the best end of many local runs.

1. Allocations of several shapes, from one subchannel to all, are scanned over the decades of their total power.
2. IPOPT climbs from the best peaks of those scans, and from the link's present powers.
3. From the best point so far, each subchannel's power alone is scanned, and IPOPT climbs from any better point.

The ends, and silence, are compared by the user's own expression in NumPy. Nothing here knows a closed form.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.complementarity.utilities.climbing import ROUGH, SHARP, ClimbSettings
from qvimodels.complementarity.utilities.link_model import LinkModel
from qvimodels.expressions import evaluation
from qvimodels.game.game import Game

_LOWEST_TOTAL = 1e-6  # of the lowest floor, or of the budget if that is less
_POINTS_PER_DECADE = 10  # A peak of a packet success rate spans about a third of a decade.
_POINTS_PER_DECADE_OF_ONE_POWER = 4  # in step 3, which has a scan for each subchannel
_SUBCHANNEL_COUNTS = 8  # how many numbers of best subchannels are tried, from one to all
_RANDOM_SHAPES = 4
_PEAKS_CLIMBED = 6
_ENDS_SHARPENED = 2  # Rounded kinks can put two ends that nearly tie in the wrong order.
_LEAST_CHANGE = 1e-3  # of what the best peak moves in the utility: the least scale of any run
_CLEAR_GAIN = 1e-9  # of the same: what step 3 must gain to go on
_LEFT_BY_BARRIER = 1e-6  # A power below this share of the largest may be only the distance that IPOPT keeps from 0.
_FEASIBLE = 1e-9  # the share by which an end may exceed a limit


class _Candidate(NamedTuple):
    utility: float
    shares: Array


def best_response_by_ipopt(game: Game, k: int, power: Array) -> Array | None:
    """The best (subchannels,) watts found for link ``k`` against ``power``, or None if none found is feasible.

    Raises
    ------
    NoPyomoForm
        If its utility or a rule has an atom that cannot be written for IPOPT.
    """
    return _LinkSearch(game, k, power).best_response()


class _LinkSearch:
    """All allocations here are in the units of `LinkModel`."""

    def __init__(self, game: Game, k: int, power: Array) -> None:
        self._game = game
        self._k = k
        self._power = power
        self._model = LinkModel(game, k, power)
        self._climber = self._model.climber
        self._lowest = _LOWEST_TOTAL * min(self._model.floor.min(), self._model.mask.max())
        self._found: list[_Candidate] = []

    def best_response(self) -> Array | None:
        model = self._model
        peaks = self._peaks()
        even = np.minimum(1 / len(model.mask), model.mask)
        starts = [model.to_shares(self._power[self._k]), *peaks, even]
        change = self._climber.change(peaks[0] if peaks else even)

        self._offer(0 * even)
        for start in starts:
            if start.any():
                self._climb(start, ROUGH, change)
        if not self._found:  # A rounded kink can leave a minimum rate just unmet.
            self._climb(even, SHARP, change)
        for _ in model.subchannels:
            moved = self._after_best_move(_CLEAR_GAIN * change)
            if moved is None or not self._climb(moved, ROUGH, change):
                break
        for end in self._best_first()[:_ENDS_SHARPENED]:
            if end.shares.any():
                self._climb(end.shares, SHARP, change)
        for end in self._best_first()[:1]:
            if not end.shares.all():  # A subchannel may be worth less power than any scan has tried.
                self._climb(end.shares, SHARP, change, hold_zeros=False)
        return model.to_watts(self._best_first()[0].shares) if self._found else None

    def _best_first(self) -> list[_Candidate]:
        """Of those that tie, the earlier comes first: silence, and then the end of the run from the present powers."""
        return sorted(self._found, key=lambda candidate: -candidate.utility)

    def _climb(self, start: Array, settings: ClimbSettings, change: float, *, hold_zeros: bool = True) -> bool:
        """Offer the end of a run. Returns whether it is the best so far."""
        before = max((candidate.utility for candidate in self._found), default=-math.inf)
        end = self._climber.climb(start, settings, least_change=_LEAST_CHANGE * change, hold_zeros=hold_zeros)
        cleaned = np.where(end < _LEFT_BY_BARRIER * end.max(), 0.0, end)
        if (cleaned != end).any():
            self._offer(cleaned)
        self._offer(end)
        return any(candidate.utility > before for candidate in self._found)

    def _offer(self, shares: Array) -> None:
        own = self._model.to_watts(shares)
        if max(evaluation.excesses(self._game, self._k, self._power, own).values()) <= _FEASIBLE:
            utility = evaluation.utility_parts(self._game, self._k, self._power, own).ratio
            self._found.append(_Candidate(utility, shares))

    def _peaks(self) -> list[Array]:
        """The best local peaks of the scans over the total power."""
        peaks: dict[float, Array] = {}  # by their value, so that shapes which coincide count once
        for shape in self._shapes():
            points = np.minimum(self._totals(_POINTS_PER_DECADE)[:, None] * shape / shape.sum(), self._model.mask)
            values = np.array([self._climber.value(point) for point in points])
            rises = values[1:] > values[:-1]
            for index in 1 + np.flatnonzero(rises & ~np.append(rises[1:], False)):
                peaks[values[index]] = points[index]
        return [peaks[value] for value in sorted(peaks, reverse=True)[:_PEAKS_CLIMBED]]

    def _totals(self, per_decade: int) -> Array:
        return np.geomspace(self._lowest, 1.0, math.ceil(-per_decade * math.log10(self._lowest)) + 1)

    def _shapes(self) -> Iterator[Array]:
        """Equal powers and equal SNRs on the best subchannels; each subchannel alone; and some at random."""
        floor = self._model.floor
        count = len(floor)
        rank = np.argsort(np.argsort(floor))
        for used in np.unique(np.geomspace(1, count, _SUBCHANNEL_COUNTS).round())[1:]:
            yield 1.0 * (rank < used)
            yield np.where((rank < used) & np.isfinite(floor), floor, 0.0)
        yield from np.eye(count)
        if count > 1:
            yield from np.random.default_rng(0).dirichlet(np.full(count, 0.5), _RANDOM_SHAPES)

    def _after_best_move(self, least_gain: float) -> Array | None:
        """The best point so far with one power changed, if any such point is better by ``least_gain``."""
        if not self._found or len(self._model.subchannels) == 1:
            return None
        best = self._best_first()[0].shares
        moved = max(self._moves(best), key=self._climber.value)
        return moved if self._climber.value(moved) > self._climber.value(best) + least_gain else None

    def _moves(self, shares: Array) -> Iterator[Array]:
        """One power takes another value. The others stay as far as the budget allows, or make up for the change."""
        levels = np.append(0.0, self._totals(_POINTS_PER_DECADE_OF_ONE_POWER))
        total = shares.sum()
        for n, mask in enumerate(self._model.mask):
            own = np.eye(1, len(shares), n)[0]
            others = shares * (1 - own)
            rest = others.sum() or 1.0
            for level in np.unique(np.minimum(levels, mask)):
                yield level * own + others * min((1 - level) / rest, 1.0)
                if level < total:
                    yield level * own + others * (total - level) / rest
