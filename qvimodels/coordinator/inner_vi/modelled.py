"""The inner VIs in Pyomo, solved by IPOPT, with CVXPY for a single link."""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.complementarity.models import GameModel, Kind
from qvimodels.convex.best_response import solve_best_response
from qvimodels.convex.link_problem import LinkProblem
from qvimodels.coordinator.inner_vi.protocol import IdealResponse, ViSolution
from qvimodels.expressions.link_rules import link_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Link, Measurement, links_of, require_model_size
from qvimodels.game.scaling import reference_point


class ModelledViSolver:
    """Each VI is built once, and solved again with new parameters from its last solution."""

    def __init__(self, game: Game, start: Array | None, deadline: float) -> None:
        require_model_size(game)
        self._game = game
        self._start = start
        self._deadline = deadline
        self._models: dict[Kind, GameModel] = {}

    def ideal_response(self, k: int) -> IdealResponse:
        rules = link_rules(self._game, k)

        def solve(link: Link, measured: Measurement) -> Array:
            best = solve_best_response(LinkProblem(link._replace(budget=math.inf), measured, rules))
            if best is None:  # No allocation meets its constraints, so the link will want its whole budget.
                return np.full_like(measured.floor, link.budget)
            return best.power

        return solve

    def priced_vi(self, gamma: Array) -> ViSolution:
        model = self._model("priced")
        model.set_gamma(gamma)
        solved = model.solve(self._deadline).solved
        return ViSolution(model.powers.read(), model.cap_prices(), gamma * self._game.is_energy, solved)

    def penalised_vi(self, rho: Array, alpha: Array) -> ViSolution:
        model = self._model("qvi")
        model.penalise(rho, alpha)
        solved = model.solve(self._deadline).solved
        return ViSolution(model.powers.read(), model.cap_prices(), model.penalty_multipliers(), solved)

    def _model(self, kind: Kind) -> GameModel:
        if kind not in self._models:
            reference = reference_point(links_of(self._game), self._start)
            self._models[kind] = GameModel(self._game, kind, reference, deadline=self._deadline)
        return self._models[kind]
