"""Algorithm 3, the distributed method. It solves the nonlinear complementarity problem (NCP) of Eq. (58):

``0 <= gamma_k  perp  Phi_k(gamma) >= 0`` for each energy link k. Here gamma is a price on the link's power, and Phi
is the total Omega that it would send without a budget, less the total that it sends at that price.
"""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.schedules import schedule, slowdown
from qvimodels.coordinator.inner_vi.choice import make_vi_solver
from qvimodels.coordinator.inner_vi.protocol import MOST_INNER_FAILURES, IdealResponse
from qvimodels.coordinator.monotonicity import constants
from qvimodels.coordinator.options import NCPOptions
from qvimodels.coordinator.run import Run
from qvimodels.game.links import Link, Measurement, links_of
from qvimodels.variational.penalty import step_values

_MOST_STEPS = 1000
_PATIENCE = 25
_PATIENCE_ONCE_CERTIFIED = 2  # steps in which the prices may still catch up with powers that are certified
_LEAST_TOTAL = 1e-9  # of its budget: the scale of Phi for a silent link
# The adaptive step takes a share of the move to the Dinkelbach value.
_SWING = 0.6  # A move that undoes more than this much of the last one cuts the share by the same factor.
_RECOVERY = 1.15  # Any other move raises it.
_LEAST_SHARE = 0.05


class LinkPrice(NamedTuple):
    """All that a link remembers between steps."""

    gamma: float = 0.0  # nats per watt
    error: float = math.inf  # ``|min(gamma, Phi)|``, made free of units
    wanted: float = 0.0  # the last move that would have set gamma to its Dinkelbach value
    share: float = 1.0  # of that move, which the adaptive step takes


def update_price(
    link: Link,
    measured: Measurement,
    own_power: Array,
    last: LinkPrice,
    step: float | None,
    ideal_response: IdealResponse,
) -> LinkPrice:
    """Steps 2 to 5 at one energy link, from its own data and its own measurement alone.

    With a ``step`` tau, ``gamma <- max(gamma - tau * Phi, 0)``. With None, ``gamma <- gamma + share * (nu - gamma)``,
    where the Dinkelbach value nu is the link's best efficiency, or 0 if its budget binds first.
    """
    ideal = ideal_response(link, measured)
    omega = ideal.sum()
    total = own_power.sum()
    phi = omega - total
    nu = link.rate(ideal, measured.floor) / (link.psi + omega)

    relative_gamma = last.gamma / max(nu, last.gamma) if last.gamma else 0.0
    relative_phi = phi / max(omega, total, _LEAST_TOTAL * link.budget)
    error = abs(min(relative_gamma, relative_phi))
    if step is not None:
        return LinkPrice(max(last.gamma - step * phi, 0.0), error)

    target = nu if omega < link.budget else 0.0
    wanted = target - last.gamma
    swings = wanted * last.wanted < 0 and abs(wanted) > _SWING * abs(last.wanted)
    share = max(_SWING * last.share, _LEAST_SHARE) if swings else min(_RECOVERY * last.share, 1.0)
    return LinkPrice(last.gamma + share * wanted, error, wanted, share)


def solve(run: Run, options: NCPOptions) -> None:
    links = links_of(run.game)
    steps = _steps(run.data, options)
    solver = make_vi_solver(run.game, run.backend_name, run.start, options, run.deadline)
    prices = {k: LinkPrice() for k, link in enumerate(links) if link.is_energy}
    power = run.initial_power()
    run.begin("ncp")
    run.record_start(power)
    turns = schedule(options, power)
    patience = int(_PATIENCE * slowdown(options))
    failures = 0

    for _ in range(run.max_iterations or int(_MOST_STEPS * slowdown(options))):
        gamma = np.array([prices[k].gamma if k in prices else 0.0 for k in range(len(links))])
        inner = solver.priced_vi(gamma)
        power[:] = inner.power
        run.visit(power, inner.prices, own_prices=gamma)
        if not inner.converged:
            failures += 1

        step = next(steps)
        for k, seen, _ in next(turns):
            if k not in prices:
                continue
            measured = links.measure(k, seen, inner.prices)
            if not run.game.has_custom:  # Only a user's rule may read the others' powers.
                measured = measured._replace(others=np.empty(0))
            prices[k] = update_price(links[k], measured, seen[k], prices[k], step, solver.ideal_response(k))

        prices_settled = all(price.error <= run.tol for price in prices.values())
        if run.polished and (prices_settled or run.idle_steps > _PATIENCE_ONCE_CERTIFIED):
            return
        if run.exhausted or run.stalled(patience) or failures >= MOST_INNER_FAILURES:
            break
    run.advice = _advice(options, failures)


def _advice(options: NCPOptions, failures: int) -> str:
    if failures >= MOST_INNER_FAILURES:
        return 'The inner VI (56) does not converge, as happens under strong interference. Try method="auto".'
    if options.step == "adaptive":
        return 'The prices gamma cycle, as they can under strong interference. Try method="auto".'
    return 'This step is too long or too short for the game. Try NCPOptions(step="adaptive").'


def _steps(data: GameData, options: NCPOptions) -> Iterator[float | None]:
    """Without end, the step tau of each iteration; None for the adaptive one."""
    if not isinstance(options.step, str):
        return step_values("step", options.step, repeat_last=True)
    if options.step == "adaptive":
        return repeat(None)
    found = constants(data)
    if found.kappa is None:
        raise InputError(
            'step="2kappa" needs B, Eq. (40), to be positive definite, but the least eigenvalue of its '
            f'symmetric part is {found.min_eigenvalue:.3g}. Use step="adaptive" or a number.'
        )
    return repeat(2 * found.kappa)
