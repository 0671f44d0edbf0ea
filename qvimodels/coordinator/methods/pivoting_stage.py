"""The pivoting search as a stage of a run, within a bounded effort. Gap reduction supplies its fallback."""

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.pivoting.search import PivotingSearch
from qvimodels.common.validation import Array, limit_from_environment
from qvimodels.coordinator.backends.powers import within_budgets
from qvimodels.coordinator.dynamics.compiled_rounds import WORK_AT_ONCE
from qvimodels.coordinator.methods import gap_reduction
from qvimodels.coordinator.methods.effort import QUICK, allowed_work
from qvimodels.coordinator.run import UNLIMITED, Run

SIZE_VARIABLE = "QVIMODELS_MAX_PIVOTING_SIZE"
_DEFAULT_SIZE_LIMIT = 70_000_000  # entries of the gains; pivoting keeps two more arrays as large
# The shares of the effort at which pivoting pauses for gap reduction.
# The first gives a solve that a time limit cuts short a good point to report.
_EARLY_PAUSES = (QUICK / 5, QUICK)
_LATE_PAUSES = (0.25, 0.5, 1.0)
_MOST_REDUCTION = 0.04  # the share of the effort that one gap reduction may take
_PIVOTING_PER_REDUCTION = 3  # An earlier one takes at most a third of the work so far.


def size_limit() -> float:
    return limit_from_environment(SIZE_VARIABLE, _DEFAULT_SIZE_LIMIT)


class PivotingStage:
    """A `PivotingSearch` that reports to a run."""

    def __init__(self, run: Run, seed: int = 0) -> None:
        self._run = run
        self.search = PivotingSearch(run.data)
        self.search.begin(run.data, run.initial_power(), seed)

    def try_briefly(self) -> None:
        for share in _EARLY_PAUSES:
            self._pivot_then_reduce_gap(share)

    def spend_the_rest(self) -> None:
        for share in _LATE_PAUSES:
            if not self._run.satisfied:
                self._pivot_then_reduce_gap(share)

    def advance(self, work: float, *, report: bool = True) -> bool:
        """Search until its count reaches ``work``. True if it stops earlier, where no link wants to move.

        Without ``report``, it is on another game than the run's, and only its steps count.
        """
        run = self._run
        search = self.search
        while search.work < work and not run.finished:
            run.resume("pivoting")
            steps_before = search.steps
            last_step = steps_before + run.allowance(1 if run.observed else UNLIMITED)
            pause_at = min((search.work // WORK_AT_ONCE + 1) * WORK_AT_ONCE, work)
            found = search.advance(run.tol, pause_at, last_step)
            run.iterations += search.steps - steps_before
            if report and (found or run.observed or run.exhausted or search.work >= pause_at):
                power = search.power if found else within_limits(run.data, search.power)
                prices = None if search.pricing is None else search.pricing.prices
                run.visit(power, prices, steps=0)
            if found:
                return True
        return False

    def _pivot_then_reduce_gap(self, share: float) -> None:
        """Pivot until this ``share`` of the effort is spent, then lower the Nash gap from where that leads."""
        run = self._run
        whole = allowed_work(run.data, run.effort)
        while self.advance(share * whole):
            pass  # Where the certificate refuses the point that was found, the search goes on.
        if not run.finished:
            work = min(_MOST_REDUCTION, share / _PIVOTING_PER_REDUCTION) * whole
            gap_reduction.reduce(run, within_limits(run.data, self.search.power), work)


def within_limits(data: GameData, power: Array) -> Array:
    """``power``, scaled down to the budgets and the caps."""
    power = within_budgets(power, data.budget)
    return power / data.cap_load(power).max(initial=1.0)
