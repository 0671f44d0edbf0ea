"""What SPA and NCP need from a backend, and the closed form's way of giving it."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from qvimodels.closed_form import sweeps
from qvimodels.closed_form.data import Link, Measurement
from qvimodels.closed_form.market import open_market
from qvimodels.closed_form.priced import STATE_SIZE, priced_reply
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.coordinator.turns import Sweeper, slowdown
from qvimodels.game.game import Game

BACKENDS = ("closed_form", "modelled")
# From a link's own data and its measurement to its most efficient allocation without a budget, Eq. (19).
IdealReply = Callable[[Link, Measurement], Array]


class Inner(NamedTuple):
    """The solution of an inner VI."""

    power: Array
    prices: Array  # of the cap rows
    own_prices: Array  # (K,) gamma in (56), or the multipliers (53) of (49)
    converged: bool


class Backend(Protocol):
    def ideal_reply(self, k: int) -> IdealReply:
        """Link ``k``'s own solver for the reply from which ``t*`` follows, Eq. (18)."""

    def priced_vi(self, gamma: Array) -> Inner:
        """Eq. (56), warm from the last solution."""

    def penalised_vi(self, rho: Array, alpha: Array) -> Inner:
        """Eq. (49), warm from the last solution."""


def choose_backend(game: Game, backend: str | None) -> str:
    """The backend's name, checked. None is the closed form wherever the game has one."""
    if backend is None:
        return "modelled" if game.has_custom else "closed_form"
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if backend == "closed_form" and game.has_custom:
        raise InputError('a game with Custom constraints has no closed form. Use backend="modelled".')
    return backend


def make_backend(
    game: Game,
    backend: str,
    start: Array | None = None,
    turns: BestResponseOptions | None = None,
    deadline: float = math.inf,
) -> Backend:
    if backend == "closed_form":
        return ClosedFormBackend(game, start, turns or BestResponseOptions(), deadline)
    from qvimodels.coordinator.modelled import ModelledBackend

    return ModelledBackend(game, start, deadline)


def closed_form_ideal_reply(link: Link, heard: Measurement) -> Array:
    power, state = np.empty_like(heard.floor), np.zeros(STATE_SIZE)
    priced_reply(heard.floor, heard.tariff, link.mask, math.inf, link.psi, link.min_rate, 0.0, 0.0, state, power)
    return power


class ClosedFormBackend:
    """Both VIs by iterative waterfilling: in turn, each link solves its own rows for its multipliers."""

    def __init__(self, game: Game, start: Array | None, turns: BestResponseOptions, deadline: float) -> None:
        self._data, self._turns, self._deadline = game._data, turns, deadline
        self._power = game.uniform_power() if start is None else start.copy()
        self._market, self._energy = open_market(game._data), game.is_energy

    def ideal_reply(self, k: int) -> IdealReply:
        return closed_form_ideal_reply

    def priced_vi(self, gamma: Array) -> Inner:
        converged = self._settle(np.zeros_like(gamma), gamma)
        return Inner(self._power.copy(), self._market.prices.copy(), gamma * self._energy, converged)

    def penalised_vi(self, rho: Array, alpha: Array) -> Inner:
        converged = self._settle(rho, alpha)
        excess = self._power.sum(axis=1) - self._market.ideal.sum(axis=1)
        multipliers = np.maximum(alpha + rho * excess, 0.0) * self._energy
        return Inner(self._power.copy(), self._market.prices.copy(), multipliers, converged)

    def _settle(self, rho: Array, alpha: Array) -> bool:
        self._market.rho[:], self._market.alpha[:] = rho * self._energy, alpha * self._energy
        sweeper = Sweeper(self._data, self._power, self._market, self._turns, patience=100)
        most, outcome = int(3000 * slowdown(self._turns)), sweeps.RUNNING
        while outcome == sweeps.RUNNING and sweeper.count < most and time.monotonic() < self._deadline:
            outcome = sweeper.advance(most - sweeper.count, 1e-12)
        return outcome == sweeps.SETTLED or sweeper.change < 1e-9
