"""The goal ``"least_rate"``: max-min fairness."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import ExactSolution, Goal
from qvimodels.cooperative.max_min_estimate import estimate_least_rate
from qvimodels.cooperative.max_min_rate import greatest_least_rate
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ScaledLimits

_LINKS_WORTH_AN_ESTIMATE = 80  # With fewer, the whole bisection is quicker.


class LeastRate(Goal):
    """``min_k w[k] R[k]``, in bit/s."""

    name = "least_rate"
    needs_every_link = True
    has_dual_bound = True
    has_dual_shares = True

    def value_from_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        return (rates * network.weight).min(axis=-1)

    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        return (rates * network.weight).min(axis=-1)

    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        return self._with_ipopt(starts, deadline, least_rate=True)

    def dual_weights(self, shares: Array) -> Array:
        """The least of the weighted rates is at most any average of them."""
        return self.scaled_weights * shares

    @property
    def has_exact_solution(self) -> bool:
        return self.game.subchannels == 1 and not self.scaled_game.has_cvxpy_constraints

    def exact_solution(
        self, network: ScaledNetwork, limits: ScaledLimits, known_bound: float, out_of_time: Callable[[], bool]
    ) -> ExactSolution:
        x = np.zeros(network.max_power.shape)
        estimate = estimate_least_rate(network, limits) if self.game.links >= _LINKS_WORTH_AN_ESTIMATE else np.nan
        bound = greatest_least_rate(network, limits.min_rates, limits.caps, known_bound, estimate, x[0])
        return ExactSolution(x, bound)
