"""Algorithm 3: the distributed method, which solves the complementarity problem (58) in the prices gamma."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from qvimodels.coordinator.backend import IdealReply, make_backend
from qvimodels.coordinator.monotonicity import constants
from qvimodels.coordinator.options import NCPOptions, numbers
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.turns import rounds, slowdown
from qvimodels.game.data import GameData, Link, Measurement
from qvimodels.game.errors import InputError
from qvimodels.game.validation import Array

MOST_INNER_FAILURES = 4


def update_price(
    link: Link, heard: Measurement, own_power: Array, gamma: float, step: float | None, ideal_reply: IdealReply
) -> tuple[float, float]:
    """Steps 2 to 5 at one energy link, from its own data and its own measurement alone.

    Returns its next gamma, and ``|min(gamma, Phi)|`` made free of units. A ``step`` of None is the
    one that lands gamma on the link's Dinkelbach value, or on zero where its budget binds first.
    """
    ideal = ideal_reply(link, heard)
    omega, total = ideal.sum(), own_power.sum()
    phi, nu = omega - total, np.log1p(ideal / heard.floor).sum() / (link.psi + omega)
    error = abs(min(gamma / max(nu, gamma, 1e-300), phi / max(omega, total, 1e-9 * link.budget)))
    if step is None:
        return (nu if omega < link.budget else 0.0), error
    return max(gamma - step * phi, 0.0), error


def solve(run: Run, backend_name: str, options: NCPOptions) -> None:
    data, energy, steps = run.data, run.game.is_energy, _steps(run.data, options)
    backend = make_backend(run.game, backend_name, run.start, options, run.deadline)
    gamma, errors, power = np.zeros(len(energy)), np.where(energy, np.inf, 0.0), run.initial_power()
    run.begin("ncp")
    run.record_start(power)
    turns, failures = rounds(options, power), 0
    for _ in range(run.max_iterations or int(1000 * slowdown(options))):
        inner = backend.priced_vi(gamma)
        power[:] = inner.power
        run.visit(power, inner.prices, own_prices=gamma)
        step = next(steps)
        for k, seen in next(turns):
            if energy[k]:
                heard = data.measure(k, seen, inner.prices)
                if not run.game.has_custom:
                    heard = heard._replace(others=np.empty(0))
                gamma[k], errors[k] = update_price(data.link(k), heard, seen[k], gamma[k], step, backend.ideal_reply(k))
        failures += not inner.converged
        if run.polished and (errors.max() <= run.tol or run.stale > 2):
            return
        if run.exhausted or run.stalled(int(25 * slowdown(options))) or failures >= MOST_INNER_FAILURES:
            break
    if failures >= MOST_INNER_FAILURES:
        run.advice = 'The inner VI (56) does not converge, as happens under strong interference. Try method="auto".'
    elif options.step == "adaptive":
        run.advice = 'The prices gamma cycle, as they can under strong interference. Try method="auto".'
    else:
        run.advice = 'This step is too long or too short for the game. Try NCPOptions(step="adaptive").'


def _steps(data: GameData, options: NCPOptions) -> Iterator[float | None]:
    if not isinstance(options.step, str):
        return numbers("step", options.step, repeat_last=True)
    if options.step == "adaptive":
        return repeat(None)
    found = constants(data)
    if found.kappa is None:
        raise InputError(
            'step="2kappa" needs B, Eq. (40), to be positive definite, but the least eigenvalue of its '
            f'symmetric part is {found.min_eigenvalue:.3g}. Use step="adaptive" or a number.'
        )
    return repeat(2 * found.kappa)
