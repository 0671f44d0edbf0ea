"""The cheapest method first, then the next, until one is certified or the effort is spent."""

from contextlib import suppress

import numpy as np

from qvimodels.closed_form import fast_path
from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.data import POWER
from qvimodels.closed_form.iteration import round_work
from qvimodels.common.errors import InputError, NoPyomoForm
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.compiled_rounds import rounds_at_once
from qvimodels.coordinator.infeasibility import least_powers, prove_infeasible
from qvimodels.coordinator.methods import (
    best_response,
    gap_reduction,
    homotopy,
    kkt,
    low_snr,
    minimum_rates,
    newton,
    spa,
)
from qvimodels.coordinator.methods.effort import QUICK, allowed_work
from qvimodels.coordinator.methods.pivoting_stage import PivotingStage, size_limit
from qvimodels.coordinator.options import BestResponseOptions, HomotopyOptions
from qvimodels.coordinator.point import Certificate, Point
from qvimodels.coordinator.run import Run
from qvimodels.game.links import require_model_size
from qvimodels.variational.penalty import SPAOptions

_PLAIN = BestResponseOptions()
_DAMPED = BestResponseOptions(damping=0.4)
_SLOW = BestResponseOptions(damping=0.1)
_DAMPING_ON_REPLIES = (0.4, 0.15, 0.05)
_ANDERSON_MEMORY = 5

# Up to so many gains, pivoting is as quick as damped rounds are on the games that those solve.
SMALL_GAME = 1_000_000
_USUAL_ROUNDS = 20  # One compiled call cannot be interrupted, so it is made only where so many rounds are quick.
_HOMOTOPY_STEP_WORK = 2e6  # the most multiplications in a step of the homotopy that it can afford
_KKT_RESTARTS = 24  # at an effort of 1

# Shares of the effort.
_DAMPING_BEFORE_PIVOTING = 0.5 * QUICK
_HOMOTOPY_SHARE = 0.1
_DAMPING_WITHOUT_PIVOTING = 0.3  # for each of two dampings
_REDUCTION_WITHOUT_PIVOTING = 0.4


def solve(run: Run, options: None) -> None:
    if run.compiled:
        _in_closed_form(run)
    elif run.backend_name == "modelled":
        _modelled(run)
    elif run.on_formulas:
        _on_formulas(run)
    elif not _on_replies(run):
        _without_replies(run)


def in_one_call(run: Run) -> None:
    """Plain rounds and the certificate in one compiled call, where nothing needs them to pause."""
    data = run.data
    if run.observed or run.start is not None or run.max_iterations or rounds_at_once(data) < _USUAL_ROUNDS:
        return
    run.begin("best_response")
    power = np.empty(data.noise.shape)
    nats = np.empty(len(data.budget))
    pricing = pricing_for(data)
    run.iterations, residual, gap, violation = fast_path.solve_one(data, pricing, run.tol, power, nats)
    prices = np.empty(0) if pricing is None else pricing.prices
    run.offer(Point(power, Certificate(residual, gap, violation, run.tol), nats, prices))


# The closed form


def _in_closed_form(run: Run) -> None:
    _plain_rounds(run)
    if not run.solved and run.closest is None:
        run.proof = prove_infeasible(run.game)
    if not run.finished and run.data.cap_rows:
        low_snr.move_all_at_once(run)
    if not run.finished and (run.data.form == POWER).all():
        _from_least_powers(run)
    if run.data.gains.size > size_limit():
        _without_pivoting(run)
        return
    if not run.finished and run.data.required_rate.any():
        minimum_rates.meet_all(run, _quick_stages, seed=0)
        _homotopy(run)
    elif not run.finished and (stage := _quick_stages(run)):
        _homotopy(run)
        stage.spend_the_rest()
    minimum_rates.avoid_outage(run, _quick_stages, seed=0)


def _rounds(run: Run, power: Array, options: BestResponseOptions, most: int = fast_path.MOST_ROUNDS) -> None:
    best_response.compiled(run, power, options, most, fast_path.PATIENCE, fast_path.INNER_TOLERANCE)


def _plain_rounds(run: Run) -> None:
    """The first stage, unless it has run already."""
    if not run.route:
        in_one_call(run)
    if not run.route:
        run.begin("best_response")
        power = run.initial_power()
        run.record_start(power)
        _rounds(run, power, _PLAIN)


def _damped_rounds(run: Run, options: BestResponseOptions, share_of_effort: float) -> None:
    if not run.finished:
        run.begin("best_response", best_response.stage_name(options))
        work = share_of_effort * allowed_work(run.data, run.effort)
        _rounds(run, run.initial_power(), options, most=max(int(work / round_work(run.data)), 1))


def _from_least_powers(run: Run) -> None:
    """Power minimisation on one subchannel is a linear system. Rounds crawl where its minimums only just fit."""
    least = least_powers(run.data)
    if least is not None:
        run.begin("best_response", "linear system")
        run.visit(least)
        if not run.finished:
            _rounds(run, least, _PLAIN)


def _quick_stages(run: Run) -> PivotingStage | None:
    """Rounds, then some pivoting. Returns the pivoting, if it was begun, so that it can go on."""
    _plain_rounds(run)
    if run.data.gains.size > SMALL_GAME:
        _damped_rounds(run, _DAMPED, _DAMPING_BEFORE_PIVOTING)
    if run.finished:
        return None
    stage = PivotingStage(run)
    stage.try_briefly()
    return stage


def _without_pivoting(run: Run) -> None:
    _damped_rounds(run, _DAMPED, _DAMPING_WITHOUT_PIVOTING)
    _damped_rounds(run, _SLOW, _DAMPING_WITHOUT_PIVOTING)
    if run.best and not run.finished:
        start = run.closest or run.best
        work = _REDUCTION_WITHOUT_PIVOTING * allowed_work(run.data, run.effort)
        gap_reduction.reduce(run, start.power.copy(), work)


def _homotopy(run: Run) -> None:
    """Pivoting can fail on exact ties, as among equal gains under a cap on each subchannel. The homotopy does not.

    Only a small game can afford it.
    """
    if not run.satisfied and homotopy.covers(run.data) and homotopy.step_work(run.data) <= _HOMOTOPY_STEP_WORK:
        homotopy.solve(run, HomotopyOptions(), _HOMOTOPY_SHARE * allowed_work(run.data, run.effort))


# A user's own model


def _on_formulas(run: Run) -> None:
    from qvimodels.coordinator.methods import formulas

    formulas.solve(run)


def _without_replies(run: Run) -> None:
    if run.has_global_certificate:
        _on_formulas(run)
    else:
        require_model_size(run.game)
        _modelled(run)


def _on_replies(run: Run) -> bool:
    """Certify where the formulas settle, and say whether they do, whatever the certificate then says."""
    power = _fixed_point_of_replies(run)
    if power is None:
        return False
    run.visit(power, steps=0)
    run.advice = best_response.why_refused(run)
    return True


def _fixed_point_of_replies(run: Run) -> Array | None:
    """Or the last point, if the run is exhausted first. None if every stage fails."""
    power = run.initial_power()
    if best_response.on_replies(run, power, _PLAIN) or run.exhausted:
        return power
    accelerated = power.copy()
    if best_response.on_replies(run, accelerated, _PLAIN, _ANDERSON_MEMORY) or run.exhausted:
        return accelerated
    for damping in _DAMPING_ON_REPLIES:
        if best_response.on_replies(run, power, BestResponseOptions(damping=damping)) or run.exhausted:
            return power
        polished, settled = newton.on_replies(run, power)
        if settled or run.exhausted:
            return polished
    return None


# The modelled routes


def _modelled(run: Run) -> None:
    with run.stage_may_fail(), suppress(NoPyomoForm):  # What stops one of these would stop the next.
        if not run.satisfied:
            kkt.solve_kkt(run)
        if not run.satisfied:
            kkt.continuation(run)
        if not run.satisfied:
            kkt.restarts(run, max(int(_KKT_RESTARTS * run.effort), 1))
    for options in _DAMPED, _PLAIN:
        if not run.satisfied:
            with run.stage_may_fail():
                best_response.with_cvxpy(run, options)
    if not run.satisfied:
        with run.stage_may_fail(), suppress(InputError):  # It covers only the paper's objectives.
            spa.solve(run, SPAOptions(), backend="modelled")
    run.advice = "No modelled route converged. That happens under strong interference; a start may help."
