"""Newton's method on the equations ``power = best_responses(power)``. On the right active set it ends exactly."""

import math

import numpy as np

from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.common.validation import Array
from qvimodels.coordinator.methods.best_response import settled_below, why_refused
from qvimodels.coordinator.run import Run

_MOST_STEPS = 50
_PATIENCE = 10
_PROGRESS = 0.9  # A step makes progress if its residual is below this share of the best so far.
_AIM = 1e-3  # of the tolerance
# A residual this small with a step this long, as a share of the largest power, shows a continuum of equilibria.
_SMALL_RESIDUAL = 1e-6
_LONG_STEP = 1e-3
_RIDGE = 1e-6  # added to the Jacobian's diagonal there, so that the step goes to a near equilibrium

_MOST_STEPS_ON_REPLIES = 20
_DIFFERENCE = 1e-7  # the step of a finite difference, as a share of a link's total
_LEAST_TOTAL = 1e-12  # of its budget: the scale of a silent link
_LINEAR_TOLERANCE = 1e-4
_KRYLOV_VECTORS = 80

_ONLY_LOCAL = 'Newton\'s method converges only from near an equilibrium. Try method="auto".'


def solve(run: Run, options: None) -> None:
    power = run.initial_power()
    if run.compiled:
        run.begin("newton")
        run.record_start(power)
        iterate(run, power, None, run.max_iterations or _MOST_STEPS, patience=run.max_iterations or _PATIENCE)
        run.advice = _ONLY_LOCAL
    else:
        power, settled = on_replies(run, power)
        run.visit(power, steps=0)
        run.advice = why_refused(run) if settled else _ONLY_LOCAL


def iterate(run: Run, power: Array, prices: Array | None, most: int, patience: int) -> None:
    """Take full steps with waterfilling's exact slopes. Report the best point, or each if the run is observed."""
    linearised = Linearisation(run.data, power, prices)
    best_power = power
    best_prices = prices
    least_residual = math.inf
    idle = 0
    steps = 0
    for _ in range(run.allowance(most)):
        power = _next_point(linearised, power)
        linearised = Linearisation(run.data, power, linearised.prices)
        steps += 1
        idle = 0 if linearised.residual < _PROGRESS * least_residual else idle + 1
        if linearised.residual < least_residual:
            best_power = power
            best_prices = linearised.prices
            least_residual = linearised.residual
        if run.observed:
            run.visit(power, linearised.prices)
        if least_residual <= _AIM * run.tol or idle >= patience or run.timed_out:
            break
    if not run.observed:
        run.visit(best_power, best_prices, steps=steps)


def _next_point(linearised: Linearisation, power: Array) -> Array:
    """Newton's point; where the Jacobian is singular, that of a regularised one, or else the best responses."""
    point = linearised.newton_point()
    if point is not None:
        long_step = np.abs(point - power).max() > _LONG_STEP * power.max()
        if not (long_step and linearised.residual < _SMALL_RESIDUAL):
            return point
    point = linearised.newton_point(ridge=_RIDGE)
    return linearised.power if point is None else point


def on_replies(run: Run, power: Array) -> tuple[Array, bool]:
    """Steps with slopes from differences. Returns the last best responses, and whether they are a fixed point."""
    run.begin("newton")
    run.record_start(power)
    best = power
    for _ in range(run.allowance(_MOST_STEPS_ON_REPLIES)):
        best = _best_responses(run, power)
        if max(run.backend.distance(k, own, best[k]) for k, own in enumerate(power)) <= settled_below(run):
            return best, True
        if run.timed_out:
            break
        power = np.clip(power + _newton_krylov_step(run, power, best), 0.0, run.game.budget[:, None])
        run.iterations += 1
    return best, False


def _best_responses(run: Run, power: Array) -> Array:
    sent = np.maximum(power, 0.0)
    return np.array([run.backend.response_in_round(k, sent) for k in range(len(sent))])


def _newton_krylov_step(run: Run, power: Array, best: Array) -> Array:
    """Solve ``(I - J) step = best - power`` by GMRES, where J is the Jacobian of the best responses."""
    from scipy.sparse.linalg import LinearOperator, gmres

    totals = np.maximum(power.sum(axis=1), best.sum(axis=1))
    unit = np.maximum(totals, _LEAST_TOTAL * run.game.budget)[:, None]
    centre = power + 2 * _DIFFERENCE * unit  # So that a difference in either direction is a real allocation.
    at_centre = _best_responses(run, centre)

    def times_matrix(direction: Array) -> Array:
        if not direction.any():
            return direction
        length = _DIFFERENCE / np.abs(direction).max()
        shifted = _best_responses(run, centre + length * unit * direction.reshape(power.shape))
        return direction - ((shifted - at_centre) / (length * unit)).ravel()

    matrix = LinearOperator((power.size, power.size), times_matrix, dtype=float)
    residual = ((best - power) / unit).ravel()
    step, _ = gmres(matrix, residual, rtol=_LINEAR_TOLERANCE, restart=min(power.size, _KRYLOV_VECTORS), maxiter=1)
    return unit * step.reshape(power.shape)
