"""The most bits for each second. Eq. (5)."""

from typing import Any

from qvimodels.common.validation import Array
from qvimodels.game.objectives.base import NamedObjective, Terms
from qvimodels.game.parts.base import immutable


@immutable
class Rate(NamedObjective):
    kind = "rate"
    since = 1

    def utility(self, link: Any) -> Any:
        return link.rate

    def value(self, rate: float, power: Array, consumed: float) -> float:
        return rate

    def terms(self) -> Terms:
        return Terms("rate")
