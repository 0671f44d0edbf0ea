"""Algorithm 3: the distributed method, which solves the complementarity problem (58) in the prices gamma."""

import math
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.schedules import rounds, slowdown
from qvimodels.coordinator.inner_vi.closed_form import make_backend
from qvimodels.coordinator.inner_vi.protocol import IdealResponse
from qvimodels.coordinator.monotonicity import constants
from qvimodels.coordinator.options import NCPOptions
from qvimodels.coordinator.run import Run
from qvimodels.game.links import Link, Measurement, links_of
from qvimodels.variational.penalty import numbers

MOST_INNER_FAILURES = 4


class LinkPrice(NamedTuple):
    """All that a link remembers between steps."""

    gamma: float = 0.0
    error: float = math.inf  # ``|min(gamma, Phi)|``, made free of units
    wanted: float = 0.0  # the last move that would have set gamma to its Dinkelbach value
    share: float = 1.0  # of that move, which the adaptive step takes


def update_price(
    link: Link, heard: Measurement, own_power: Array, last: LinkPrice, step: float | None, ideal_response: IdealResponse
) -> LinkPrice:
    """Steps 2 to 5 at one energy link, from its own data and its own measurement alone.

    A ``step`` of None is the one that sets gamma to the link's Dinkelbach value, or on zero where its
    budget binds first. It is shortened while that value swings to and fro.
    """
    ideal = ideal_response(link, heard)
    omega, total, gamma = ideal.sum(), own_power.sum(), last.gamma
    phi, nu = omega - total, np.log1p(ideal / heard.floor).sum() / (link.psi + omega)
    error = abs(min(gamma / max(nu, gamma, 1e-300), phi / max(omega, total, 1e-9 * link.budget)))
    if step is not None:
        return LinkPrice(max(gamma - step * phi, 0.0), error)
    wanted = (nu if omega < link.budget else 0.0) - gamma
    swings = wanted * last.wanted < 0 and abs(wanted) > 0.6 * abs(last.wanted)
    share = max(0.6 * last.share, 0.05) if swings else min(1.15 * last.share, 1.0)
    return LinkPrice(gamma + share * wanted, error, wanted, share)


def solve(run: Run, backend_name: str, options: NCPOptions) -> None:
    links, energy, steps = links_of(run.game), run.game.is_energy, _steps(run.data, options)
    backend = make_backend(run.game, backend_name, run.start, options, run.deadline)
    prices, power = {k: LinkPrice() for k in np.flatnonzero(energy).tolist()}, run.initial_power()
    run.begin("ncp")
    run.record_start(power)
    turns, failures = rounds(options, power), 0
    for _ in range(run.max_iterations or int(1000 * slowdown(options))):
        gamma = np.array([prices[k].gamma if k in prices else 0.0 for k in range(len(power))])
        inner = backend.priced_vi(gamma)
        power[:] = inner.power
        run.visit(power, inner.prices, own_prices=gamma)
        step = next(steps)
        for k, seen in next(turns):
            if energy[k]:
                heard = links.measure(k, seen, inner.prices)
                if not run.game.has_custom:
                    heard = heard._replace(others=np.empty(0))
                prices[k] = update_price(links[k], heard, seen[k], prices[k], step, backend.ideal_response(k))
        failures += not inner.converged
        if run.polished and (all(price.error <= run.tol for price in prices.values()) or run.stale > 2):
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
