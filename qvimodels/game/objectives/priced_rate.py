"""The rate, less a charge for each watt."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.game.objectives.base import Objective, Terms
from qvimodels.game.parts.base import immutable


@immutable
@dataclass(frozen=True, eq=False, init=False)
class PricedRate(Objective):
    """Maximise the rate less ``price`` times the power. ``price`` is in bit/s for each watt: a scalar or ``(N,)``."""

    price: Array
    kind = "priced_rate"

    def __init__(self, price: ArrayLike) -> None:
        object.__setattr__(self, "price", check.amounts("PricedRate price", price, zero=True))

    def check_fits(self, game: Any, link: int) -> None:
        check.require_shape("PricedRate price", self.price, (), (game.subchannels,))

    def utility(self, link: Any) -> Any:
        return link.rate - np.broadcast_to(self.price, link.power.shape) @ link.power

    def value(self, rate: float, power: Array, consumed: float) -> float:
        return rate - float((self.price * power).sum())

    def terms(self) -> Terms:
        return Terms("rate", self.price)
