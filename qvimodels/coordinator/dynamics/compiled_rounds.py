"""Rounds of waterfilling in compiled code: a speed-up of `Rounds`, which is tested against it."""

from qvimodels.closed_form import iteration
from qvimodels.closed_form.caps.pricing import Pricing, new_pricing
from qvimodels.closed_form.caps.slack import PRICE_TOL
from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.schedules import RecentChange, schedule, slowdown
from qvimodels.coordinator.options import BestResponseOptions

# Multiplications in one compiled call: a few hundredths of a second, so that Ctrl-C is noticed.
WORK_AT_ONCE = 2e8


def rounds_at_once(data: GameData) -> int:
    return max(int(WORK_AT_ONCE / iteration.round_work(data)), 1)


class CompiledRounds:
    """Rounds on ``power``, in place, a stretch at a time.

    Parameters
    ----------
    pricing
        The cap prices and penalties in force, or None in a game without prices.
    patience
        The rounds have stalled once their change has not halved in so many undamped sequential ones.
    inner_tolerance
        A best response need only be exact to this share of the last round's change.
    """

    def __init__(
        self,
        data: GameData,
        power: Array,
        pricing: Pricing | None,
        options: BestResponseOptions,
        patience: int,
        inner_tolerance: float = 0.0,
    ) -> None:
        self._data = data
        self._power = power
        self._pricing = pricing
        self._options = options
        self._inner_tolerance = inner_tolerance
        self._patience = int(patience * slowdown(options))
        self._progress = iteration.new_progress(len(power))
        if options.schedule == "asynchronous":
            self._pricing = pricing or new_pricing(data)
            self._schedule = schedule(options, power)
            self._recent = RecentChange(options, len(power))

    @property
    def count(self) -> int:
        return self._progress.rounds

    @property
    def change(self) -> float:
        return self._progress.change

    def advance(self, most: int, goal: float) -> int:
        """Play up to ``most`` rounds, until the change is below ``goal``. Returns RUNNING, SETTLED or STALLED."""
        if self._options.schedule == "asynchronous":
            return self._asynchronous_round(goal)
        settings = iteration.RoundSettings(
            goal=float(goal),
            patience=self._patience,
            damping=float(self._options.damping),
            simultaneous=self._options.schedule == "simultaneous",
            inner_tolerance=float(self._inner_tolerance),
        )
        most = min(most, rounds_at_once(self._data))
        return iteration.run_rounds(self._data, self._power, self._pricing, self._progress, most, settings)

    def _asynchronous_round(self, goal: float) -> int:
        assert self._pricing is not None
        damping = float(self._options.damping)
        if self._data.cap_rows:
            iteration.update_prices(self._data, self._power, self._pricing, PRICE_TOL)
        turns = next(self._schedule)
        distances = [
            iteration.update_link(self._data, turn.link, turn.seen, self._power, damping, self._pricing, goal)
            for turn in turns
        ]
        self._recent.note_round(turns, distances)
        change = self._recent.change
        stalled = iteration.note_round(self._progress, change, self._patience)
        if change <= goal:
            return iteration.SETTLED
        return iteration.STALLED if stalled else iteration.RUNNING
