"""The mappings of the quasi-variational inequality (QVI). Powers are in watts, and rates in nats.

Where a game has constraints, ``t*`` includes them, as the paper's conclusion proposes: it comes from the link's
most efficient response under everything but its budget, at the cap prices under which the caps hold.

In all of these, ``power`` is (links, subchannels), and ``backend`` is as for `solve`.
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
    r"""Minus the gradient of each link's rate in its own powers. Eq. (10).

    .. math:: F_k(n) = -\frac{1}{z_k(n) + p_k(n)}

    Here :math:`z` is `Game.floor`. Under self-interference it is the gradient of that rate.

    Returns
    -------
    (links, subchannels)
        In nats per watt.
    """
    require_game(game)
    return -game.rate_model.slope(np.asarray(power), game.floor(power))


def Omega(game: Game, power: ArrayLike, backend: str | None = None) -> Array:
    """The budget of a rate link, and the total that an energy link would send without one. Eq. (38).

    Returns
    -------
    (links,)
        In watts.
    """
    solver = _backend(game, backend)
    given = checked.allocation("power", power, game.noise.shape)
    prices = assess(game, given, CLOSED_FORM_TOL).prices if game.limits.rows else None
    return _omega(game, solver, given, prices)


def t_star(game: Game, power: ArrayLike, backend: str | None = None) -> Array:
    """One over the power that an energy link would consume without a budget. Eq. (18).

    Returns
    -------
    (links,)
        Per watt; NaN for a rate link.
    """
    consumed = Omega(game, power, backend) / game.amplifier_efficiency + game.circuit_power
    return np.where(game.is_energy, 1 / consumed, np.nan)


def g(game: Game, power: ArrayLike, backend: str | None = None) -> Array:
    r"""Each link's total power less its `Omega`. Eq. (28); for a rate link it is Eq. (2).

    .. math:: g_k(p) = \sum_n p_k(n) - \Omega_k(p)

    Returns
    -------
    (links,)
        In watts.
    """
    return -Omega(game, power, backend) + np.sum(np.asarray(power), axis=1)


def p_VI(game: Game, gamma: ArrayLike, backend: str | None = None) -> Array:
    """The solution of the variational inequality (56), in which each energy link pays a price for its power.

    Parameters
    ----------
    gamma : float or (links,)
        The prices, in nats per watt. Rate links pay nothing.

    Returns
    -------
    (links, subchannels)
        In watts.
    """
    return _priced(game, _backend(game, backend), gamma).power


def Phi(game: Game, gamma: ArrayLike, backend: str | None = None) -> Array:
    r"""`Omega` less the total power, at `p_VI`. Eq. (57).

    .. math:: \Phi_k(\gamma) = -g_k(p^{VI}(\gamma))

    Returns
    -------
    (links,)
        In watts; 0 for a rate link.
    """
    solver = _backend(game, backend)
    solution = _priced(game, solver, gamma)
    omega = _omega(game, solver, solution.power, solution.prices)
    return np.where(game.is_energy, omega - solution.power.sum(axis=1), 0.0)


def penalised_vi(game: Game, rho: ArrayLike, alpha: ArrayLike = 0.0, backend: str | None = None) -> Array:
    """The solution of the variational inequality (49), in which `g` is penalised rather than imposed.

    Parameters
    ----------
    rho : float or (links,)
        The weights of the penalties.
    alpha : float or (links,)
        The estimates of the multipliers.

    Returns
    -------
    (links, subchannels)
        In watts.
    """
    solver = _backend(game, backend)
    weights = check.per_link("rho", rho, game.links)
    multipliers = check.per_link("alpha", alpha, game.links, zero=True)
    return _converged(solver.penalised_vi(weights, multipliers), "(49)").power


def _backend(game: Game, name: str | None) -> ViSolver:
    require_game(game)
    return make_vi_solver(game, choose_backend(game, name))


def _priced(game: Game, solver: ViSolver, gamma: ArrayLike) -> ViSolution:
    return _converged(solver.priced_vi(check.per_link("gamma", gamma, game.links, zero=True)), "(56)")


def _converged(solution: ViSolution, equation: str) -> ViSolution:
    if not solution.converged:
        raise SolveError(f"the VI {equation} did not converge, as can happen under strong interference.")
    return solution


def _omega(game: Game, solver: ViSolver, power: Array, prices: Array | None) -> Array:
    links = links_of(game)
    omega = game.budget.copy()
    for k in np.flatnonzero(game.is_energy).tolist():
        respond_without_budget = solver.ideal_response(k)
        omega[k] = respond_without_budget(links[k], links.measure(k, power, prices)).sum()
    return omega
