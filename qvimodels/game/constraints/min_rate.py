"""A minimum rate for each link."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.limits import Limits
from qvimodels.game.parts.base import immutable


@immutable
@dataclass(frozen=True, eq=False, init=False)
class MinRate(Constraint):
    """The minimum rate of each link: a scalar or ``(K,)``, in bit/s. Zero is no minimum.

    With ``best_effort``, a link that cannot meet it sends at the highest rate that it can, and is in outage.
    """

    bits: Array
    best_effort: bool

    kind = "min_rate"
    short_name = "min_rate"
    label = "rate minimum"
    units = {"bits": "rate"}

    def __init__(self, bits: ArrayLike, best_effort: bool = False) -> None:
        object.__setattr__(self, "bits", check.amounts("MinRate bits", bits, zero=True))
        object.__setattr__(self, "best_effort", check.switch("MinRate best_effort", best_effort))

    def check_fits(self, links: int, subchannels: int) -> None:
        check.require_shape("MinRate bits", self.bits, (), (links,))

    def rules(self, link: Any) -> Any:
        bits = self.bits[link.index] if self.bits.ndim else self.bits
        return [link.rate >= bits] if bits and not self.best_effort else []

    def state(self, limits: Limits) -> None:
        limits.require_rate(self.bits, best_effort=self.best_effort)

    def entry(self) -> dict[str, Any] | None:
        entry = super().entry()
        if entry and type(self) is MinRate and not self.best_effort:
            del entry["best_effort"]  # Version 1 of the formats does not know it.
        return entry

    def format_needed(self) -> int:
        return 2 if self.best_effort else 1
