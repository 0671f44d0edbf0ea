"""The inner VIs by iterative waterfilling: in turn, each link solves its own rows for its multipliers."""

import math
import time

import numpy as np

from qvimodels.closed_form import iteration
from qvimodels.closed_form.caps.pricing import new_pricing
from qvimodels.closed_form.data import ENERGY, game_data
from qvimodels.closed_form.waterfilling.multipliers import STATE
from qvimodels.closed_form.waterfilling.priced import priced_best_response
from qvimodels.common.validation import Array
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL
from qvimodels.coordinator.dynamics.compiled_rounds import CompiledRounds
from qvimodels.coordinator.dynamics.schedules import slowdown
from qvimodels.coordinator.inner_vi.protocol import IdealResponse, ViSolution
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.game.game import Game
from qvimodels.game.links import Link, Measurement

_GOAL = 1e-12  # for the change in a round: well below the outer loop's tolerance
_MOST_ROUNDS = 3000
_PATIENCE = 100  # rounds in which the change must halve


def closed_form_ideal_response(link: Link, measured: Measurement) -> Array:
    """The link's most efficient allocation without a budget: (N,) watts. Eq. (19)."""
    power = np.empty_like(measured.floor)
    no_budget = math.inf
    no_penalty = (0.0, 0.0)  # alpha and rho
    fresh_state = np.zeros(1, STATE)[0]
    priced_best_response(
        measured.floor,
        measured.watt_price,
        link.mask,
        no_budget,
        ENERGY,
        link.psi,
        link.min_rate,
        *no_penalty,
        fresh_state,
        power,
    )
    return power


class WaterfillingViSolver:
    """The priced VI is the penalised one with ``rho = 0`` and ``alpha = gamma``."""

    def __init__(self, game: Game, start: Array | None, options: BestResponseOptions, deadline: float) -> None:
        self._data = game_data(game)
        self._is_energy = game.is_energy
        self._options = options
        self._deadline = deadline
        self._power = game.uniform_power() if start is None else start.copy()
        self._pricing = new_pricing(self._data)

    def ideal_response(self, k: int) -> IdealResponse:
        return closed_form_ideal_response

    def priced_vi(self, gamma: Array) -> ViSolution:
        converged = self._iterate(rho=np.zeros_like(gamma), alpha=gamma)
        return self._solution(gamma, converged)

    def penalised_vi(self, rho: Array, alpha: Array) -> ViSolution:
        converged = self._iterate(rho, alpha)
        excess = self._power.sum(axis=1) - self._pricing.ideal.sum(axis=1)  # g, the total less Omega
        return self._solution(np.maximum(alpha + rho * excess, 0.0), converged)

    def _solution(self, own_prices: Array, converged: bool) -> ViSolution:
        return ViSolution(self._power.copy(), self._pricing.prices.copy(), own_prices * self._is_energy, converged)

    def _iterate(self, rho: Array, alpha: Array) -> bool:
        """Play rounds under this penalty. True if they converge."""
        self._pricing.rho[:] = rho * self._is_energy
        self._pricing.alpha[:] = alpha * self._is_energy
        rounds = CompiledRounds(self._data, self._power, self._pricing, self._options, _PATIENCE)
        most = int(_MOST_ROUNDS * slowdown(self._options))
        outcome = iteration.RUNNING
        while outcome == iteration.RUNNING and rounds.count < most and time.monotonic() < self._deadline:
            outcome = rounds.advance(most - rounds.count, _GOAL)
        return outcome == iteration.SETTLED or rounds.change < CLOSED_FORM_TOL
