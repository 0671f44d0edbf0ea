"""The least power that meets a minimum rate."""

from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.objectives.base import NamedObjective, Terms
from qvimodels.game.parts.base import immutable


@immutable
class Power(NamedObjective):
    kind = "power"

    def check_fits(self, game: Any, link: int) -> None:
        if not game.limits.min_rate[link]:
            raise InputError(
                f"link {link} minimises its power, and needs a MinRate above 0: without one it stays silent. "
                "A subclass of MinRate that overrides its rules does not count."
            )

    def utility(self, link: Any) -> Any:
        return -link.power.sum()

    def value(self, rate: float, power: Array, consumed: float) -> float:
        return -float(power.sum())

    def terms(self) -> Terms:
        return Terms("power")
