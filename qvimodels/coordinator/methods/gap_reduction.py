"""From a rough point to one with a small Nash gap, where no exact equilibrium is in reach."""

from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.fast_path import MARGIN
from qvimodels.closed_form.gap_reduction import reduce_gap
from qvimodels.closed_form.iteration import round_work
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.compiled_rounds import WORK_AT_ONCE, CompiledRounds
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.coordinator.run import Run

STAGE = "easing"  # its name in a result's route
_FIRST_THRESHOLD = 0.4
_LAST_THRESHOLD = 1e-6
_FALL = 0.85  # of the threshold, each time that no link can gain as much
_ROUNDS_PER_CERTIFICATE = 20
_SLOWLY = BestResponseOptions(damping=0.05)
_INNER_TOLERANCE = 1e-2
_ENDLESS_PATIENCE = 10**6  # The work ends these rounds, even if they cycle.


def reduce(run: Run, power: Array, work: float) -> None:
    """Spend about ``work`` multiplications on ``power``, which must keep the budgets and masks."""
    run.resume(STAGE)
    if run.data.has_prices:
        _move_all_slowly(run, power, work / 2)
    else:
        _move_those_who_gain(run, power, work)


def _move_those_who_gain(run: Run, power: Array, work: float) -> None:
    """Only a link that could gain more than a threshold, as a share of its utility, moves. The threshold falls."""
    threshold = _FIRST_THRESHOLD
    at_once = max(WORK_AT_ONCE, float(_ROUNDS_PER_CERTIFICATE * round_work(run.data)))
    while work > 0 and threshold > _LAST_THRESHOLD and not run.finished:
        given = min(work, at_once)
        unspent = reduce_gap(run.data, power, threshold, given)
        work -= given - unspent
        if unspent:
            threshold *= _FALL
        run.visit(power)


def _move_all_slowly(run: Run, power: Array, work: float) -> None:
    """A link's gain depends on its prices, and on the room that others leave under caps. So no link can be left out."""
    data = run.data
    pricing = pricing_for(data, None if run.best is None else run.best.prices)
    assert pricing is not None
    rounds = CompiledRounds(data, power, pricing, _SLOWLY, _ENDLESS_PATIENCE, _INNER_TOLERANCE)
    while rounds.count * round_work(data) < work and not run.finished:
        rounds.advance(_ROUNDS_PER_CERTIFICATE, MARGIN * run.tol)
        overload = data.cap_load(power).max(initial=1.0)
        run.visit(power / overload, pricing.prices)
