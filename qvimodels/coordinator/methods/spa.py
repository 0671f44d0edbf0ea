"""Algorithm 2: the sequential penalty approach."""

from itertools import islice

from qvimodels.coordinator.inner_vi.closed_form import make_backend
from qvimodels.coordinator.methods.ncp import MOST_INNER_FAILURES
from qvimodels.coordinator.run import Run
from qvimodels.game.links import links_of
from qvimodels.game.scaling import typical_powers
from qvimodels.variational.penalty import SPAOptions, penalty_steps


def solve(run: Run, backend_name: str, options: SPAOptions) -> None:
    backend = make_backend(run.game, backend_name, run.start, deadline=run.deadline)
    run.begin("spa")
    run.record_start(run.initial_power())
    # A link's total falls with its price at the rate of its water level squared.
    typical = typical_powers(links := links_of(run.game))
    level = links.floors(typical).min(axis=1) + typical.mean(axis=1)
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
