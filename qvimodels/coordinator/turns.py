"""Who updates when, and from what measurement."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from qvimodels.closed_form import iteration
from qvimodels.closed_form.caps.pricing import Pricing, new_pricing
from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array
from qvimodels.coordinator.options import BestResponseOptions

# Multiplications in one compiled call: a few hundredths of a second, so that Ctrl-C is heard.
WORK_AT_ONCE = 2e8


def rounds(options: BestResponseOptions, power: Array) -> Iterator[list[tuple[int, Array]]]:
    """Without end: the links that update in a round, each with the powers behind its measurement.

    The caller changes ``power`` in place, and in sequential rounds each link sees those changes at once.
    """
    links, rng = len(power), np.random.default_rng(options.seed)
    history: deque[Array] = deque(maxlen=options.max_delay + 1)
    while True:
        history.appendleft(power if options.schedule == "sequential" else power.copy())
        if options.schedule == "asynchronous":
            awake, ages = rng.random(links) < options.activity, rng.integers(len(history), size=links)
            yield [(k, history[ages[k]]) for k in range(links) if awake[k]]
        else:
            yield [(k, history[0]) for k in range(links)]


def slowdown(options: BestResponseOptions) -> float:
    """Roughly how many rounds do the work of one undamped sequential sweep."""
    waiting = 2 * (options.max_delay + 1) / options.activity if options.schedule == "asynchronous" else 1.0
    return waiting / options.damping


def rounds_at_once(data: GameData) -> int:
    return max(int(WORK_AT_ONCE / iteration.round_work(data)), 1)


class Sweeper:
    """Closed-form sweeps on ``power``, in place, a stretch at a time."""

    def __init__(
        self,
        data: GameData,
        power: Array,
        pricing: Pricing | None,
        options: BestResponseOptions,
        patience: int,
        inner_tolerance: float = 0.0,
    ) -> None:
        self._data, self._power, self._options, self._sloppiness = data, power, options, inner_tolerance
        self._patience = int(patience * slowdown(options))
        self._progress = iteration.new_progress(len(power))
        self.pricing = pricing
        if options.schedule == "asynchronous":
            self.pricing = pricing or new_pricing(data)
            self._rounds, self._changes = rounds(options, power), np.full(len(power), np.inf)
            self._recent: deque[float] = deque(maxlen=options.max_delay + 1)

    @property
    def count(self) -> int:
        return self._progress.rounds

    @property
    def change(self) -> float:
        return self._progress.change

    def advance(self, most: int, goal: float) -> int:
        """Run some sweeps, ``most`` at the most. Returns RUNNING, SETTLED or STALLED."""
        options = self._options
        if options.schedule == "asynchronous":
            return self._stale_round(goal)
        settings = iteration.RoundSettings(
            goal=float(goal),
            patience=self._patience,
            damping=float(options.damping),
            simultaneous=options.schedule == "simultaneous",
            inner_tolerance=float(self._sloppiness),
        )
        most = min(most, rounds_at_once(self._data))
        return iteration.run_rounds(self._data, self._power, self.pricing, self._progress, most, settings)

    def _stale_round(self, goal: float) -> int:
        data, power, pricing, damping = self._data, self._power, self.pricing, float(self._options.damping)
        assert pricing is not None
        if data.cap_rows:
            iteration.update_prices(data, power, pricing, 1e-13)
        for k, seen in next(self._rounds):
            self._changes[k] = iteration.update_link(data, k, seen, power, damping, pricing, goal)
        # A stale reply can stand still by chance, so all must be quiet for as long as a delay can last.
        self._recent.append(self._changes.max())
        change = max(self._recent)
        stalled = iteration.note_round(self._progress, change, self._patience)
        return iteration.SETTLED if change <= goal else iteration.STALLED if stalled else iteration.RUNNING
