"""A maximum interference at a protected receiver."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game import checked
from qvimodels.game.constraints.base import Constraint, Duals
from qvimodels.game.limits import Limits
from qvimodels.game.parts.base import immutable


@immutable
@dataclass(frozen=True, eq=False, init=False)
class InterferenceCap(Constraint):
    r"""The maximum interference at one protected receiver, shared by all links at one price.

    With the gains :math:`h` and the limit :math:`I`, it asks for :math:`\sum_k \sum_n h_{kn} p_{kn} \le I`.

    Parameters
    ----------
    gains : (K, N)
        Power gains, or complex responses, from each transmitter to that receiver.
    limit : scalar, or (N,) with ``per_subchannel``
        Watts. Infinity is no limit.
    per_subchannel
        Cap each subchannel, rather than the sum over all of them.
    """

    gains: Array
    limit: Array
    per_subchannel: bool

    kind = "interference_cap"
    short_name = "cap"
    label = "cap"
    units = {"limit": "power"}
    since = 1

    def __init__(self, gains: ArrayLike, limit: ArrayLike, per_subchannel: bool = False) -> None:
        object.__setattr__(self, "gains", checked.power_gains("InterferenceCap gains", gains))
        object.__setattr__(self, "limit", check.amounts("InterferenceCap limit", limit, infinite=True))
        object.__setattr__(self, "per_subchannel", bool(per_subchannel))
        if self.limit.ndim and not per_subchannel:
            raise InputError(
                f"InterferenceCap limit has shape {self.limit.shape}, but a cap on the total takes a scalar. "
                "Pass per_subchannel=True to cap each subchannel."
            )

    def check_fits(self, links: int, subchannels: int) -> None:
        check.require_shape("InterferenceCap gains", self.gains, (links, subchannels))
        check.require_shape("InterferenceCap limit", self.limit, (), (subchannels,))

    def shared_rules(self, net: Any) -> Any:
        import cvxpy as cp

        shares = cp.multiply(self.gains / self.limit, net.power)
        return [cp.sum(shares, axis=0 if self.per_subchannel else None) <= 1]

    def state(self, limits: Limits) -> None:
        limits.share(self.gains, self.limit, per_subchannel=self.per_subchannel)

    def price(self, duals: Duals) -> Any:
        if duals.stated is None:
            return super().price(duals)
        if self.per_subchannel or duals.stated.size > 1:
            return duals.stated
        return float(duals.stated[0])
