"""The mappings of the QVI. Powers are in watts, and rates in nats.

Where a game has constraints, ``t*`` includes them, as the paper's conclusion proposes: it comes from the
link's most efficient reply under everything but its budget, at the prices that clear any caps.
"""

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import SolveError
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.choice import choose_backend
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL, assess
from qvimodels.coordinator.inner_vi.choice import make_vi_solver
from qvimodels.coordinator.inner_vi.protocol import ViSolution, ViSolver
from qvimodels.game import checked
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of


def F(game: Game, power: ArrayLike) -> Array:
    """(K, N): minus the gradient of each link's rate in its own powers. Eq. (10)."""
    require_game(game)
    return -1 / (game.floor(power) + np.asarray(power))


def Omega(game: Game, power: ArrayLike, backend: str | None = None) -> Array:
    """(K,): the budget of a rate link, and the total that an energy link would send without one. Eq. (38)."""
    solver = _backend(game, backend)
    given = checked.allocation("power", power, game.noise.shape)
    prices = assess(game, given, CLOSED_FORM_TOL).prices if game.limits.rows else None
    return _omega(game, solver, given, prices)


def t_star(game: Game, power: ArrayLike, backend: str | None = None) -> Array:
    """(K,): one over the power that an energy link would consume without a budget; NaN for a rate link. Eq. (18)."""
    consumed = Omega(game, power, backend) / game.amplifier_efficiency + game.circuit_power
    return np.where(game.is_energy, 1 / consumed, np.nan)


def g(game: Game, power: ArrayLike, backend: str | None = None) -> Array:
    """(K,): each link's total power less its `Omega`. Eq. (28); for a rate link it is Eq. (2)."""
    return -Omega(game, power, backend) + np.sum(np.asarray(power), axis=1)


def p_VI(game: Game, gamma: ArrayLike, backend: str | None = None) -> Array:
    """(K, N): the solution of the VI (56) at prices ``gamma``, in nats per watt. Rate links pay nothing."""
    return _priced(game, _backend(game, backend), gamma).power


def Phi(game: Game, gamma: ArrayLike, backend: str | None = None) -> Array:
    """(K,): `Omega` less the total power, at `p_VI`; 0 for a rate link. Eq. (57)."""
    solver = _backend(game, backend)
    inner = _priced(game, solver, gamma)
    return np.where(game.is_energy, _omega(game, solver, inner.power, inner.prices) - inner.power.sum(axis=1), 0.0)


def penalised_vi(game: Game, rho: ArrayLike, alpha: ArrayLike = 0.0, backend: str | None = None) -> Array:
    """(K, N): the solution of the VI (49). ``rho`` and ``alpha`` are scalars or (K,)."""
    solver = _backend(game, backend)
    terms = check.per_link("rho", rho, game.links), check.per_link("alpha", alpha, game.links, zero=True)
    return _converged(solver.penalised_vi(*terms), "(49)").power


def _backend(game: Game, name: str | None) -> ViSolver:
    require_game(game)
    return make_vi_solver(game, choose_backend(game, name))


def _priced(game: Game, solver: ViSolver, gamma: ArrayLike) -> ViSolution:
    return _converged(solver.priced_vi(check.per_link("gamma", gamma, game.links, zero=True)), "(56)")


def _converged(inner: ViSolution, equation: str) -> ViSolution:
    if not inner.converged:
        raise SolveError(f"the VI {equation} did not converge, as can happen under strong interference.")
    return inner


def _omega(game: Game, solver: ViSolver, power: Array, prices: Array | None) -> Array:
    links, omega = links_of(game), game.budget.copy()
    for k in np.flatnonzero(game.is_energy).tolist():
        omega[k] = solver.ideal_response(k)(links[k], links.measure(k, power, prices)).sum()
    return omega
