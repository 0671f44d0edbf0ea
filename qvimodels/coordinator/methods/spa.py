"""Algorithm 2: the sequential penalty approach."""

from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Protocol, TypeVar

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.coordinator.backend import make_backend
from qvimodels.coordinator.methods.ncp import MOST_INNER_FAILURES
from qvimodels.coordinator.options import SPAOptions, numbers
from qvimodels.coordinator.run import Run
from qvimodels.game.scaling import rough_profile

# Beyond this growth of rho, the penalty has no digits left to give.
_MOST_GROWTH = 1e14


class Penalised(Protocol):
    @property
    def own_prices(self) -> Array:
        """The multipliers of the penalised constraints, Eq. (53)."""


Solution = TypeVar("Solution", bound=Penalised)


def penalty_steps(
    solve_vi: Callable[[Array, Array], Solution], options: SPAOptions, first_rho: Array
) -> Iterator[Solution]:
    """The solutions of the penalised VIs (49) in turn, for any QVI. The caller decides when to stop."""
    rho, ones = options.rho, np.ones_like(first_rho)
    if rho is None or (not callable(rho) and np.ndim(rho) == 0):
        first = first_rho if rho is None else check.scalar("rho", rho) * ones
        rhos = (first * np.exp(min(step * np.log(options.growth), np.log(_MOST_GROWTH))) for step in count())
    else:
        rhos = (value * ones for value in numbers("rho", rho, repeat_last=False))
    rule = options.alpha
    alpha = 0 * ones if isinstance(rule, str) else check.per_link("alpha", rule, len(ones), zero=True)
    for value in rhos:
        solution = solve_vi(value, alpha)
        yield solution
        if isinstance(rule, str) and rule == "multiplier":
            alpha = solution.own_prices


def solve(run: Run, backend_name: str, options: SPAOptions) -> None:
    backend = make_backend(run.game, backend_name, run.start, deadline=run.deadline)
    run.begin("spa")
    run.record_start(run.initial_power())
    # A link's total falls with its price at the rate of its water level squared.
    typical = rough_profile(run.data)
    level = run.data.floors(typical).min(axis=1) + typical.mean(axis=1)
    failures = 0
    run.advice = "The penalty did not close in on the constraints g_k. Give rho more room to grow."
    for inner in islice(penalty_steps(backend.penalised_vi, options, level**-2), run.max_iterations or 200):
        run.visit(inner.power, inner.prices, own_prices=inner.own_prices)
        failures += not inner.converged
        if failures >= MOST_INNER_FAILURES:
            run.advice = (
                'The penalised VI (49) does not converge, as happens under strong interference. Try method="auto".'
            )
            return
        if run.polished or run.exhausted or run.stalled(15):
            return
