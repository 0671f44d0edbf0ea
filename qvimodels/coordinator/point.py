"""An allocation with its certificate."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.game.game import Game, bits_per_nat
from qvimodels.game.links import Multipliers

# A certified rate may be so many tolerances below its minimum, but by no more than the cap or one tolerance.
_OUTAGE_TOLERANCES = 100
_OUTAGE_CAP = 1e-4


@dataclass(frozen=True, slots=True)
class Certificate:
    r"""How near an allocation is to an equilibrium, measured from the powers alone.

    Below, :math:`p_k` is the allocation of link :math:`k`, :math:`b_k` its best response to the others, and
    :math:`u_k` its utility.

    Attributes
    ----------
    residual
        The largest gap between a power and its best response, as a share of that link's total:
        :math:`\max_k \|p_k - b_k\|_\infty / \max(\|p_k\|_1, \|b_k\|_1)`.
    nash_gap
        The largest gain of a link that deviates, as a share of what its choice can move. For rate and
        efficiency that is :math:`\max_k (u_k(b_k) - u_k(p_k)) / u_k(b_k)`.
    violation
        The worst breach of a constraint, as a share of its limit.
    tol
        What each of the three may reach.
    """

    residual: float
    nash_gap: float
    violation: float
    tol: float

    @property
    def ok(self) -> bool:
        """Whether all three numbers are within the tolerance."""
        return self.residual <= self.tol and self.nash_gap <= self.tol and self.violation <= self.tol

    @property
    def error(self) -> float:
        """The largest of the three numbers."""
        return max(self.residual, self.nash_gap, self.violation)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return (
            f"{'Certified' if self.ok else 'Not certified'} at tolerance {self.tol:g}: residual "
            f"{self.residual:.1e}, Nash gap {self.nash_gap:.1e}, violation {self.violation:.1e}."
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython shows the verdict, which the fields alone do not give."""
        printer.text(str(self))


def worst(*shares: float) -> float:
    """The largest, and at least 0. NaN counts as infinite, where `max` would pass over it."""
    return max(0.0, *(math.inf if math.isnan(share) else float(share) for share in shares))


class Point(NamedTuple):
    """A certified or failed allocation, with what its route knows of the multipliers."""

    power: Array  # (K, N) watts
    certificate: Certificate
    nats: Array  # (K,) rates
    prices: Array  # one for each cap row
    multipliers: Multipliers | None = None
    utility: Array | None = None  # (K,), where the certificate has computed it

    def outage(self, game: Game) -> NDArray[np.bool_]:
        return in_outage(self.nats * bits_per_nat(game), game.limits.min_rate, self.certificate.tol)


def in_outage(rate: Any, min_rate: Any, tol: float) -> NDArray[np.bool_]:
    """Where a rate is below its minimum by more than a point certified at ``tol`` can be off by."""
    allowed = min(_OUTAGE_TOLERANCES * tol, max(tol, _OUTAGE_CAP))
    return (rate < min_rate * (1 - allowed)) & (min_rate > 0)  # A rate formula can be negative.
