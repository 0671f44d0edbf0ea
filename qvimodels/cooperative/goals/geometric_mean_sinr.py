"""The goal ``"geometric_mean_sinr"``: the product of the SINRs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.cooperative.goals.base import MarginalTerms
from qvimodels.cooperative.goals.geometric_mean import GeometricMean
from qvimodels.cooperative.log_convex.problem import UtilityTerms
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.game.game import Game


class GeometricMeanSinr(GeometricMean):
    """``prod_k SINR[k] ** w[k]``, on one subchannel. The SINRs are linear, and divided by the SNR gap."""

    name = "geometric_mean_sinr"

    def __init__(self, game: Game, weights: ArrayLike | None) -> None:
        super().__init__(game, weights)
        if game.subchannels > 1:
            raise InputError(
                f'goal="{self.name}" is for one subchannel, where a link has one SINR, but this game has '
                f'{game.subchannels}. Use "geometric_mean_rate".'
            )
        self.unit = 1.0

    @property
    def title(self) -> str:
        return "geometric mean SINR"

    @property
    def unit_label(self) -> str:
        return "(linear)"

    @staticmethod
    def log_utility(log_sinr: Array) -> UtilityTerms:
        return UtilityTerms(value=log_sinr, slope=np.ones(len(log_sinr)), bend=np.zeros(len(log_sinr)))

    def bound_from_rates(self, network: ScaledNetwork, rates: Array) -> Any:
        return self.mean(np.expm1(rates))

    def local_optima(self, starts: Sequence[Array], deadline: float) -> Iterator[Array]:
        return self._with_ipopt(starts, deadline, product_of_sinrs=True)

    def marginal_terms(self, network: ScaledNetwork, x: Array) -> MarginalTerms | None:
        """The slope of ``ln SINR`` in the rate is ``1 / (1 - exp(-rate))``."""
        rates = network.link_rates(x)
        return MarginalTerms(weight=-network.weight / np.expm1(-rates), price=np.zeros_like(x)) if rates.all() else None
