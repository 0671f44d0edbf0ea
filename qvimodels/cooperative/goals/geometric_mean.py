"""What the two geometric means share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import ExactSolution, Goal
from qvimodels.cooperative.log_convex.interior_point import interior_point
from qvimodels.cooperative.log_convex.problem import LogConvexProblem, UtilityTerms
from qvimodels.cooperative.log_convex.projected_newton import projected_newton
from qvimodels.cooperative.max_min_rate import meet_minimums
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ScaledLimits
from qvimodels.game.game import Game


class GeometricMean(Goal):
    """A product over the links of something that rises with the rate. The weights are exponents that add up to 1."""

    needs_every_link = True

    def __init__(self, game: Game, weights: ArrayLike | None) -> None:
        super().__init__(game, weights)
        self.scaled_weights = self.scaled_weights / self.scaled_weights.sum()

    @staticmethod
    @abstractmethod
    def log_utility(log_sinr: Array) -> UtilityTerms:
        """On one subchannel, the logarithm of each link's factor."""

    def value_from_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        """It rises with each rate and depends on nothing else, so the bound from these rates is the value itself."""
        return self.bound_from_rates(network, rates)

    def mean(self, factors: Array) -> Any:
        """Over the last axis, which is that of the links."""
        with np.errstate(divide="ignore"):
            return np.exp(np.log(factors) @ self.scaled_weights)

    @property
    def has_exact_solution(self) -> bool:
        return self.game.subchannels == 1

    def exact_solution(
        self, network: ScaledNetwork, limits: ScaledLimits, known_bound: float, out_of_time: Callable[[], bool]
    ) -> ExactSolution:
        least = np.zeros(network.max_power.shape)
        if limits.min_rates.any() and not meet_minimums(network, *limits, least[0]):
            return ExactSolution(least, bound=np.inf)  # No powers meet these limits.
        problem = LogConvexProblem(network, limits, self.log_utility)
        solver = interior_point if problem.limits else projected_newton
        point, log_bound = solver(problem, out_of_time)
        x = network.within_limits(problem.powers(point)[None], limits.caps)
        return ExactSolution(x, bound=math.exp(min(log_bound, math.log(known_bound))))
