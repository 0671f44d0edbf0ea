"""The most bits for each joule. Eq. (15)."""

from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.objectives.base import NamedObjective, Terms
from qvimodels.game.parts.base import immutable


@immutable
class Energy(NamedObjective):
    kind = "energy"
    since = 1

    def check_fits(self, game: Any, link: int) -> None:
        if not game.circuit_power[link]:
            raise InputError(
                f"circuit_power[{link}] is 0 or not given, but link {link} maximises energy efficiency and needs a "
                "positive circuit power: without one it does best by not transmitting."
            )

    def utility(self, link: Any) -> Any:
        return link.rate

    def per(self, link: Any) -> Any:
        return link.consumed_power

    def value(self, rate: float, power: Array, consumed: float) -> float:
        return rate / consumed

    def terms(self) -> Terms:
        return Terms("energy")
