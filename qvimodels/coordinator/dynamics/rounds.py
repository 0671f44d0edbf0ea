"""Rounds of best responses, for any `Backend`."""

from collections.abc import Callable

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.base import Backend, BestResponses
from qvimodels.coordinator.dynamics.anderson import Anderson
from qvimodels.coordinator.dynamics.schedules import RecentChange, Turn, schedule
from qvimodels.coordinator.options import BestResponseOptions

_SWING = 0.6  # A step that undoes more than this share of the last one cuts the damping by the same factor.
_LEAST_DAMPING = 0.1


class Rounds:
    """In each round a link moves part of the way to its best response: ``x <- x + damping * (best(x) - x)``.

    Shared constraints need one price for all links. So under them all links move at once, whatever the schedule.

    Parameters
    ----------
    strategies
        The start. It is changed in place.
    options
        The schedule and the damping. By default, sequential and undamped.
    anderson_memory
        If above 0, each round starts from the `Anderson` extrapolation of so many earlier ones.
    adapt_damping
        Under shared constraints, shorten the steps while they swing back and forth.
    interrupted
        Asked after each link's turn. True ends the round there.

    Attributes
    ----------
    damping
        May be changed between rounds.
    priced
        Under shared constraints, the last round's best responses, with their prices.
    """

    def __init__(
        self,
        backend: Backend,
        strategies: Array,
        options: BestResponseOptions | None = None,
        *,
        anderson_memory: int = 0,
        adapt_damping: bool = False,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> None:
        options = options or BestResponseOptions()
        self.strategies = strategies
        self.damping = options.damping
        self.priced: BestResponses | None = None
        self._backend = backend
        self._schedule = schedule(options, strategies)
        self._anderson = Anderson(anderson_memory, backend.sizes) if anderson_memory else None
        self._adapt_damping = adapt_damping
        self._interrupted = interrupted
        self._recent = RecentChange(options, len(strategies))
        self._last_step = np.zeros_like(strategies)

    @property
    def change(self) -> float:
        """The largest distance of a link from its best response, of late. See `RecentChange`."""
        return self._recent.change

    def play(self) -> bool:
        """Play one round. False if the links have no strategies that meet their shared constraints."""
        if self._anderson is None:
            return self._play_round()
        # Extrapolating before the round, not after it, leaves strategies that are the links' own choices.
        extrapolated = self._anderson.extrapolate()
        if extrapolated is not None:
            self.strategies[:] = self._backend.project(extrapolated)
        before = self.strategies.copy()
        played = self._play_round()
        self._anderson.record(before, self.strategies)
        return played

    def _play_round(self) -> bool:
        if self._backend.has_shared_constraints:
            return self._move_all_at_once()
        turns = next(self._schedule)
        distances = []
        for turn in turns:
            best = self._backend.response_in_round(turn.link, turn.seen)
            distances.append(self._move(turn.link, best))
            if self._interrupted():
                break
        self._recent.note_round(turns, distances)
        return True

    def _move_all_at_once(self) -> bool:
        backend = self._backend
        self.priced = backend.at_common_prices(self.strategies) or backend.fallback_at_common_prices(self.strategies)
        if self.priced is None:
            return False
        if self._adapt_damping:
            self._damp_swings(self.priced.strategies - self.strategies)
        turns = [Turn(k, self.strategies) for k in range(len(self.strategies))]
        distances = [self._move(k, best) for k, best in enumerate(self.priced.strategies)]
        self._recent.note_round(turns, distances)
        return True

    def _damp_swings(self, full_step: Array) -> None:
        step = (full_step.T / self._backend.sizes).T
        if np.vdot(step, self._last_step) < -_SWING * np.vdot(self._last_step, self._last_step):
            self.damping = max(_SWING * self.damping, _LEAST_DAMPING)
        self._last_step = step

    def _move(self, k: int, best: Array) -> float:
        """Move link ``k`` towards ``best``, and return how far from it the link was."""
        own = self.strategies[k]
        distance = self._backend.distance(k, own, best)
        if self.damping == 1:
            self.strategies[k] = best
        else:
            self.strategies[k] = self._backend.drop_remainder(k, own + self.damping * (best - own), best)
        return distance
