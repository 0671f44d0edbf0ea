"""The pivoting search, within a bounded effort, with the nearest point that it passes as its fallback."""

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.iteration import round_work
from qvimodels.closed_form.pivoting.search import PivotingSearch
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array, limit_from_environment
from qvimodels.coordinator.dynamics.schedules import WORK_AT_ONCE
from qvimodels.coordinator.methods import gap_reduction
from qvimodels.coordinator.run import Run

SIZE_VARIABLE = "QVIMODELS_MAX_PIVOTING_SIZE"
QUICK = 0.1  # the share of the effort that is spent before `nash_gap` may end a solve
_MOST_WORK, _MOST_SWEEPS = 1.3e11, 1e6


def size_limit() -> float:
    return limit_from_environment(SIZE_VARIABLE, 70_000_000)


def allowed_work(data: GameData, effort: float) -> float:
    """The multiplications of a whole search."""
    return effort * min(_MOST_SWEEPS * round_work(data), _MOST_WORK)


class Pivoting:
    """A `PivotingSearch` that reports to a run."""

    def __init__(self, run: Run, seed: int = 0) -> None:
        self._run, self.search = run, PivotingSearch(run.data)
        self.search.begin(run.data, run.initial_power(), seed)

    def advance(self, work: float, *, report: bool = True) -> bool:
        """Search until its count reaches ``work``. True if it stops earlier, where no link wants to move.

        Without ``report``, it is on another game than the run's, and only its steps count.
        """
        run, search = self._run, self.search
        while search.work < work and not run.finished:
            run.resume("pivoting")
            before, steps = search.steps, run.allowance(1 if run.observed else 2**60)
            pause = min((search.work // WORK_AT_ONCE + 1) * WORK_AT_ONCE, work)
            found = search.advance(run.tol, pause, before + steps)
            run.iterations += search.steps - before
            if report and (found or run.observed or run.exhausted or search.work >= pause):
                prices = search.pricing and search.pricing.prices
                run.visit(search.power if found else within_limits(run.data, search.power), prices, steps=0)
            if found:
                return True
        return False

    def _pursue(self, share: float) -> None:
        """Spend up to a ``share`` of the effort in all, then lower the Nash gap from where that leads."""
        run, whole = self._run, allowed_work(self._run.data, self._run.effort)
        while self.advance(share * whole):
            pass
        if not run.finished:
            gap_reduction.approach(run, within_limits(run.data, self.search.power), min(0.04, share / 3) * whole)

    def try_briefly(self) -> None:
        # The early easing gives a solve that a time limit cuts short a good point to report.
        for share in QUICK / 5, QUICK:
            self._pursue(share)

    def persevere(self) -> None:
        for share in 0.25, 0.5, 1.0:
            if not self._run.satisfied:
                self._pursue(share)


def within_limits(data: GameData, power: Array) -> Array:
    """``power``, scaled down to the budgets and the caps."""
    power = power / np.maximum(power.sum(axis=1) / data.budget, 1.0)[:, None]
    return power / data.cap_load(power).max(initial=1.0)


def require_size(data: GameData) -> None:
    if data.gains.size > size_limit():
        raise InputError(
            "this game is too large for pivoting, which keeps two more arrays as large as the gains: K x K x N is "
            f"{data.gains.size:,}, and the limit is {size_limit():,.0f}. Raise it with {SIZE_VARIABLE}."
        )
