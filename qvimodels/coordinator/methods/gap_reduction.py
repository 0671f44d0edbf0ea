"""From a rough point to one with a small Nash gap."""

from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.gap_reduction import reduce_gap
from qvimodels.closed_form.iteration import round_work
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.schedules import WORK_AT_ONCE, Sweeper
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.coordinator.run import Run

_FIRST_THRESHOLD, _LAST_THRESHOLD, _FALL = 0.4, 1e-6, 0.85


def approach(run: Run, power: Array, work: float) -> None:
    """Spend about ``work`` multiplications on ``power``, which must keep the budgets and masks."""
    run.resume("easing")
    if run.data.taxed:
        _damp(run, power, work)
        return
    threshold, at_once = _FIRST_THRESHOLD, max(WORK_AT_ONCE, 20.0 * round_work(run.data))
    while work > 0 and threshold > _LAST_THRESHOLD and not run.finished:
        given = min(work, at_once)
        left = reduce_gap(run.data, power, threshold, given)
        work, threshold = work - (given - left), threshold * _FALL if left else threshold
        run.visit(power)


def _damp(run: Run, power: Array, work: float) -> None:
    """A link's gain depends on its prices, and on the room that others leave under caps: so all move, slowly."""
    data, pricing = run.data, pricing_for(run.data, run.best and run.best.prices)
    sweeper = Sweeper(data, power, pricing, BestResponseOptions(damping=0.05), patience=10**6, inner_tolerance=1e-2)
    while sweeper.count * round_work(data) < work / 2 and not run.finished:
        sweeper.advance(20, 0.1 * run.tol)
        run.visit(power / data.cap_load(power).max(initial=1.0), pricing and pricing.prices)
