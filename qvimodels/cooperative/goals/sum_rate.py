"""The goal ``"sum_rate"``."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import Goal, MarginalTerms
from qvimodels.cooperative.network import ScaledNetwork


class SumRate(Goal):
    """``sum_k w[k] R[k]``, in bit/s."""

    name = "sum_rate"
    is_weighted_sum = True
    has_dual_bound = True

    def value_from_rates(self, network: ScaledNetwork, rates: Array, x: Array) -> Any:
        return (rates * network.weight).sum(axis=-1)

    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        return (rates * network.weight).sum(axis=-1)

    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        return self._with_ipopt(starts, deadline)

    def dual_weights(self, shares: Array) -> Array:
        return self.scaled_weights

    def marginal_terms(self, network: ScaledNetwork, x: Array) -> MarginalTerms:
        return MarginalTerms(weight=network.weight, price=np.zeros_like(x))
