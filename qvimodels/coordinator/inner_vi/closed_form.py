"""The choice of a backend, and the closed form as one for SPA and NCP."""

import math
import time

import numpy as np

from qvimodels.closed_form import iteration
from qvimodels.closed_form.caps.pricing import new_pricing
from qvimodels.closed_form.data import ENERGY, game_data
from qvimodels.closed_form.waterfilling.priced import STATE, priced_best_response
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.schedules import Sweeper, slowdown
from qvimodels.coordinator.inner_vi.protocol import Backend, IdealResponse, ViSolution, require_papers_game
from qvimodels.coordinator.methods import formula
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.game.game import Game
from qvimodels.game.links import Link, Measurement

BACKENDS = ("closed_form", "modelled")


def choose_backend(game: Game, backend: str | None) -> str:
    """The backend's name, checked. None is the closed form wherever the game has one."""
    obstacle = formula.obstacle(game) if game.has_custom else None
    if backend is None:
        return "modelled" if obstacle else "closed_form"
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if backend == "closed_form" and obstacle:
        raise InputError(f'{obstacle}. Use backend="modelled".')
    return backend


def make_backend(
    game: Game,
    backend: str,
    start: Array | None = None,
    turns: BestResponseOptions | None = None,
    deadline: float = math.inf,
) -> Backend:
    require_papers_game(game, "the paper's QVI")
    if backend == "closed_form":
        return ClosedFormBackend(game, start, turns or BestResponseOptions(), deadline)
    from qvimodels.coordinator.inner_vi.modelled import ModelledBackend

    return ModelledBackend(game, start, deadline)


def closed_form_ideal_response(link: Link, heard: Measurement) -> Array:
    power, state = np.empty_like(heard.floor), np.zeros(1, STATE)[0]
    priced_best_response(
        heard.floor, heard.watt_price, link.mask, math.inf, ENERGY, link.psi, link.min_rate, 0.0, 0.0, state, power
    )
    return power


class ClosedFormBackend:
    """Both VIs by iterative waterfilling: in turn, each link solves its own rows for its multipliers."""

    def __init__(self, game: Game, start: Array | None, turns: BestResponseOptions, deadline: float) -> None:
        self._data, self._turns, self._deadline = game_data(game), turns, deadline
        self._power = game.uniform_power() if start is None else start.copy()
        self._market, self._energy = new_pricing(self._data), game.is_energy

    def ideal_response(self, k: int) -> IdealResponse:
        return closed_form_ideal_response

    def priced_vi(self, gamma: Array) -> ViSolution:
        converged = self._settle(np.zeros_like(gamma), gamma)
        return ViSolution(self._power.copy(), self._market.prices.copy(), gamma * self._energy, converged)

    def penalised_vi(self, rho: Array, alpha: Array) -> ViSolution:
        converged = self._settle(rho, alpha)
        excess = self._power.sum(axis=1) - self._market.ideal.sum(axis=1)
        multipliers = np.maximum(alpha + rho * excess, 0.0) * self._energy
        return ViSolution(self._power.copy(), self._market.prices.copy(), multipliers, converged)

    def _settle(self, rho: Array, alpha: Array) -> bool:
        self._market.rho[:], self._market.alpha[:] = rho * self._energy, alpha * self._energy
        sweeper = Sweeper(self._data, self._power, self._market, self._turns, patience=100)
        most, outcome = int(3000 * slowdown(self._turns)), iteration.RUNNING
        while outcome == iteration.RUNNING and sweeper.count < most and time.monotonic() < self._deadline:
            outcome = sweeper.advance(most - sweeper.count, 1e-12)
        return outcome == iteration.SETTLED or sweeper.change < 1e-9
