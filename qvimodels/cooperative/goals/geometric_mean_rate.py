"""The goal ``"geometric_mean_rate"``: proportional fairness."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import MarginalTerms
from qvimodels.cooperative.goals.geometric_mean import GeometricMean
from qvimodels.cooperative.local.fair_pricing import fair_pricing
from qvimodels.cooperative.log_convex.problem import UtilityTerms
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.game.game import Game

_LEAST_SHARE = 1e-12  # of the largest: a share of zero would leave the others no finite values


class GeometricMeanRate(GeometricMean):
    """``prod_k R[k] ** w[k]``, in bit/s."""

    name = "geometric_mean_rate"
    has_dual_bound = True
    has_dual_shares = True

    def __init__(self, game: Game, weights: ArrayLike | None) -> None:
        super().__init__(game, weights)
        self.unit = self.scaled_game.bits_per_nat

    @staticmethod
    def log_utility(log_sinr: Array) -> UtilityTerms:
        sinr = np.exp(log_sinr)
        rate = np.log1p(sinr)
        slope = sinr / ((1 + sinr) * rate)
        return UtilityTerms(value=np.log(rate), slope=slope, bend=slope * np.maximum(slope - 1 / (1 + sinr), 0.0))

    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        return self.mean(rates)

    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        return self._with_ipopt(starts, deadline, product_of_rates=True)

    @property
    def has_pricing(self) -> bool:
        return True

    def pricing_rounds(self, network: ScaledNetwork, rounds: int, tol: float, starts: Array) -> int:
        return fair_pricing(network, rounds, tol, starts)

    def dual_weights(self, shares: Array) -> Array:
        """A geometric mean is at most the arithmetic one, and shares whose geometric mean is 1 do not change it."""
        return self.scaled_weights * shares

    def first_shares(self, rates: Array) -> Array:
        """Those at which the two means are equal at these ``rates``."""
        return self.admissible_shares(1 / rates if rates.all() else np.ones(len(rates)))

    def admissible_shares(self, shares: Array) -> Array:
        shares = np.maximum(shares, _LEAST_SHARE * shares.max())
        return shares / self.mean(shares)

    def share_normal(self, shares: Array) -> Array:
        return self.scaled_weights / shares

    def marginal_terms(self, network: ScaledNetwork, x: Array) -> MarginalTerms | None:
        rates = network.link_rates(x)
        return MarginalTerms(weight=network.weight / rates, price=np.zeros_like(x)) if rates.all() else None
