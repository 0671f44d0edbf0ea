"""Newton's method on the fixed point of the replies. On the right active set it ends exactly."""

import math

import numpy as np

from qvimodels.closed_form.linearisation import Linearisation
from qvimodels.common.validation import Array
from qvimodels.coordinator.run import Run


def solve(run: Run) -> None:
    run.begin("newton")
    power = run.initial_power()
    run.record_start(power)
    iterate(run, power, None, run.max_iterations or 50, patience=run.max_iterations or 10)
    run.advice = 'Newton\'s method converges only from near an equilibrium. Try method="auto".'


def iterate(run: Run, power: Array, prices: Array | None, most: int, patience: int) -> None:
    """Take full steps from ``power``, and report the best point, or each one if the run is observed."""
    replies = Linearisation(run.data, power, prices)
    best, residual, stale, taken = power, math.inf, 0, 0
    for _ in range(run.allowance(most)):
        following = replies.newton_point()
        if following is None or (replies.residual < 1e-6 and np.abs(following - power).max() > 1e-3 * power.max()):
            following = replies.newton_point(ridge=1e-6)  # Among a continuum of equilibria, take a near one.
        power = replies.power if following is None else following
        replies, taken = Linearisation(run.data, power, replies.prices), taken + 1
        stale = 0 if replies.residual < 0.9 * residual else stale + 1
        if replies.residual < residual:
            best, prices, residual = power, replies.prices, replies.residual
        if run.observed:
            run.visit(power, replies.prices)
        if residual <= 1e-3 * run.tol or stale >= patience or run.timed_out:
            break
    if not run.observed:
        run.visit(best, prices, steps=taken)
