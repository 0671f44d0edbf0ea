"""The cheapest method first, then on until one is certified."""

import numpy as np

from qvimodels.closed_form import fast_path
from qvimodels.closed_form.market import cap_market
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.coordinator.methods import best_response, homotopy, newton, spa
from qvimodels.coordinator.options import BestResponseOptions, HomotopyOptions, SPAOptions
from qvimodels.coordinator.results import Certificate, Point
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.turns import sweeps_at_once
from qvimodels.game.validation import Array

_PLAIN = BestResponseOptions()
_DAMPED = tuple(BestResponseOptions(damping=damping) for damping in (0.4, 0.15))
_LAST_RESORT = tuple(BestResponseOptions(damping=damping) for damping in (0.05, 0.02))
# Beyond this, one Newton step takes about a second, and a path takes thousands of them.
MOST_STEP_WORK = 2e9


def closed_form(run: Run) -> None:
    power = _first_sweeps(run)
    if run.solved:
        return
    run.proof = prove_infeasible(run.game)
    affordable = homotopy.step_work(run.data) <= MOST_STEP_WORK
    for options in _DAMPED:
        if _damp(run, power, options) and affordable:
            run.begin("newton")
            newton.iterate(run, power, None if run.best is None else run.best.prices, most=10, patience=2)
    if _unfinished(run) and affordable:
        homotopy.solve(run, HomotopyOptions())
    advice = run.advice if affordable else 'The game is too large for "auto" to try method="homotopy".'
    for options in _LAST_RESORT:
        _damp(run, power, options)
    run.advice = advice


def modelled(run: Run) -> None:
    from qvimodels.coordinator.methods import kkt

    kkt.solve(run, "kkt")
    for options in (_PLAIN, _DAMPED[0]):
        if _unfinished(run):
            best_response.modelled(run, options)
    if _unfinished(run):
        spa.solve(run, "modelled", SPAOptions())
    run.advice = "No modelled route converged. That happens under strong interference; a start may help."


def _unfinished(run: Run) -> bool:
    return not (run.solved or run.proof or run.exhausted)


def _first_sweeps(run: Run) -> Array:
    run.begin("best_response")
    data = run.data
    if run.observed or run.start is not None or run.max_iterations or sweeps_at_once(data) < 20:
        power = run.initial_power()
        run.record_start(power)
        best_response.waterfill(run, power, _PLAIN, fast_path.MOST_SWEEPS, fast_path.PATIENCE, fast_path.SLOPPINESS)
        return power
    power, nats, market = np.empty(data.noise.shape), np.empty(len(data.budget)), cap_market(data)
    run.iterations, residual, gap, violation = fast_path.solve_one(data, market, run.tol, power, nats)
    prices = np.empty(0) if market is None else market.prices
    run.offer(Point(power, Certificate(residual, gap, violation, run.tol), nats, prices))
    return power if run.solved else power.copy()


def _damp(run: Run, power: Array, options: BestResponseOptions) -> bool:
    """Damped sweeps, if the run still needs them. True if it then needs more."""
    if _unfinished(run):
        run.begin("best_response", f"damped {options.damping:g}")
        best_response.waterfill(run, power, options, int(1000 / options.damping), 40, fast_path.SLOPPINESS)
    return _unfinished(run)
