"""Algorithm 2, the sequential penalty approach (SPA): solve the penalised VI (49) under a growing penalty."""

from itertools import islice

from qvimodels.common.validation import Array
from qvimodels.coordinator.inner_vi.choice import make_vi_solver
from qvimodels.coordinator.inner_vi.protocol import MOST_INNER_FAILURES
from qvimodels.coordinator.run import Run
from qvimodels.game.links import Links, links_of
from qvimodels.game.scaling import typical_powers
from qvimodels.variational.penalty import SPAOptions, penalty_steps

_MOST_STEPS = 200
_PATIENCE = 15


def solve(run: Run, options: SPAOptions, backend: str | None = None) -> None:
    """``backend`` overrides the run's."""
    solver = make_vi_solver(run.game, backend or run.backend_name, run.start, deadline=run.deadline)
    run.begin("spa")
    run.record_start(run.initial_power())
    solutions = penalty_steps(solver.penalised_vi, options, _penalty_scale(links_of(run.game)))
    failures = 0
    run.advice = "The penalty did not close in on the constraints g_k. Give rho more room to grow."
    for inner in islice(solutions, run.max_iterations or _MOST_STEPS):
        run.visit(inner.power, inner.prices, own_prices=inner.own_prices)
        if not inner.converged:
            failures += 1
        if failures >= MOST_INNER_FAILURES:
            run.advice = (
                'The penalised VI (49) does not converge, as happens under strong interference. Try method="auto".'
            )
            return
        if run.polished or run.exhausted or run.stalled(_PATIENCE):
            return


def _penalty_scale(links: Links) -> Array:
    """(K,) nats per watt squared: ``1 / level**2``, since a link's total falls with its price as ``level**2``."""
    typical = typical_powers(links)
    level = links.floors(typical).min(axis=1) + typical.mean(axis=1)
    return level**-2
