"""The cheapest method first, then on until one is certified or the effort is spent."""

from contextlib import suppress
from functools import partial

import numpy as np

from qvimodels.closed_form import fast_path
from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.data import POWER
from qvimodels.closed_form.iteration import round_work
from qvimodels.common.errors import InputError, NoPyomoForm
from qvimodels.coordinator.dynamics.schedules import rounds_at_once
from qvimodels.coordinator.infeasibility import least_powers, prove_infeasible
from qvimodels.coordinator.methods import best_response, gap_reduction, homotopy, low_snr, minimum_rates, pivoting, spa
from qvimodels.coordinator.methods.pivoting import QUICK, Pivoting, allowed_work
from qvimodels.coordinator.options import BestResponseOptions, HomotopyOptions, PivotingOptions
from qvimodels.coordinator.point import Certificate, Point
from qvimodels.coordinator.run import Run
from qvimodels.variational.penalty import SPAOptions

_PLAIN, _DAMPED, _SLOW = (BestResponseOptions(damping=damping) for damping in (1.0, 0.4, 0.1))
# Up to so many gains, pivoting is as quick as damped sweeps are on the games that those solve.
SMALL_GAME = 1_000_000
_HOMOTOPY_STEP_WORK = 2e6


def at_once(run: Run) -> None:
    """Plain sweeps and the certificate in one compiled call, where nothing needs them to pause."""
    data = run.data
    if run.observed or run.start is not None or run.max_iterations or rounds_at_once(data) < 20:
        return
    run.begin("best_response")
    power, nats, pricing = np.empty(data.noise.shape), np.empty(len(data.budget)), pricing_for(data)
    run.iterations, residual, gap, violation = fast_path.solve_one(data, pricing, run.tol, power, nats)
    prices = np.empty(0) if pricing is None else pricing.prices
    run.offer(Point(power, Certificate(residual, gap, violation, run.tol), nats, prices))


def closed_form(run: Run) -> None:
    _plain_sweeps(run)
    if not run.solved and run.closest is None:
        run.proof = prove_infeasible(run.game)
    if not run.finished and run.data.cap_rows:
        low_snr.joint_replies(run)
    if not run.finished and (run.data.form == POWER).all() and (least := least_powers(run.data)) is not None:
        run.begin("best_response", "linear system")  # Sweeps crawl where the minimums only just fit.
        best_response.waterfill(
            run, least, _PLAIN, fast_path.MOST_ROUNDS, fast_path.PATIENCE, fast_path.INNER_TOLERANCE
        )
    if run.data.gains.size > pivoting.size_limit():
        _without_pivoting(run)
        return
    if run.data.required_rate.any():
        free = None if run.finished else minimum_rates.try_without(run, _quick_stages)
        if not run.finished:
            minimum_rates.search(run, free, 0)
        _homotopy(run)
    elif not run.finished and (search := _quick_stages(run)):
        _homotopy(run)
        search.persevere()
    minimum_rates.avoid_outage(run, _quick_stages, 0)


def pivoting_alone(run: Run, options: PivotingOptions) -> None:
    def quickly(each: Run) -> None:
        Pivoting(each, options.seed).try_briefly()

    pivoting.require_size(run.data)
    run.begin("pivoting")
    run.record_start(run.initial_power())
    if run.data.required_rate.any():
        free = minimum_rates.try_without(run, quickly)
        if not run.finished:
            minimum_rates.search(run, free, options.seed)
    else:
        search = Pivoting(run, options.seed)
        search.try_briefly()
        search.persevere()
    minimum_rates.avoid_outage(run, quickly, options.seed)


def _plain_sweeps(run: Run) -> None:
    if not run.route:
        at_once(run)
    if not run.route:
        run.begin("best_response")
        power = run.initial_power()
        run.record_start(power)
        best_response.waterfill(
            run, power, _PLAIN, fast_path.MOST_ROUNDS, fast_path.PATIENCE, fast_path.INNER_TOLERANCE
        )


def _quick_stages(run: Run) -> Pivoting | None:
    """Returns the search, if one was begun, so that it can go on."""
    _plain_sweeps(run)
    if run.data.gains.size > SMALL_GAME:
        _damp(run, _DAMPED, 0.5 * QUICK)
    if run.finished:
        return None
    search = Pivoting(run)
    search.try_briefly()
    return search


def _damp(run: Run, options: BestResponseOptions, share: float) -> None:
    if not run.finished:
        run.begin("best_response", f"damped {options.damping:g}")
        most = max(int(share * allowed_work(run.data, run.effort) / round_work(run.data)), 1)
        best_response.waterfill(run, run.initial_power(), options, most, fast_path.PATIENCE, fast_path.INNER_TOLERANCE)


def _without_pivoting(run: Run) -> None:
    _damp(run, _DAMPED, 0.3)
    _damp(run, _SLOW, 0.3)
    if run.best and not run.finished:
        gap_reduction.approach(run, (run.closest or run.best).power.copy(), 0.4 * allowed_work(run.data, run.effort))


def _homotopy(run: Run) -> None:
    """It has no trouble with ties and continua of equilibria, but only a small game can afford it."""
    if not run.satisfied and homotopy.covers(run.data) and homotopy.step_work(run.data) <= _HOMOTOPY_STEP_WORK:
        homotopy.solve(run, HomotopyOptions(), 0.1 * allowed_work(run.data, run.effort))


def _by_penalties(run: Run) -> None:
    with suppress(InputError):  # It covers only the paper's objectives.
        spa.solve(run, "modelled", SPAOptions())


def modelled(run: Run) -> None:
    from qvimodels.coordinator.methods import kkt

    in_pyomo = (
        partial(kkt.solve, run, "kkt"),
        partial(kkt.continuation, run),
        partial(kkt.solve, run, "kkt", max(int(24 * run.effort), 1), seed=1),
    )
    with run.stage_may_fail(), suppress(NoPyomoForm):  # What stops one of these would stop the next.
        for stage in in_pyomo:
            if not run.satisfied:
                stage()
    in_cvxpy = [partial(best_response.modelled, run, options) for options in (_DAMPED, _PLAIN)]
    for later in *in_cvxpy, partial(_by_penalties, run):
        if not run.satisfied:
            with run.stage_may_fail():
                later()
    run.advice = "No modelled route converged. That happens under strong interference; a start may help."
