"""A maximum power on each subchannel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.limits import Limits
from qvimodels.game.parts.base import immutable


@immutable
@dataclass(frozen=True, eq=False, init=False)
class SpectralMask(Constraint):
    """The maximum power on each subchannel: a scalar, ``(N,)`` or ``(K, N)``, in watts. Infinity is no limit."""

    limit: Array

    kind = "spectral_mask"
    short_name = "mask"
    label = "mask"
    units = {"limit": "power"}
    since = 1

    def __init__(self, limit: ArrayLike) -> None:
        object.__setattr__(self, "limit", check.amounts("SpectralMask limit", limit, zero=True, infinite=True))

    def check_fits(self, links: int, subchannels: int) -> None:
        check.require_shape("SpectralMask limit", self.limit, (), (subchannels,), (links, subchannels))

    def rules(self, link: Any) -> Any:
        limit = np.broadcast_to(self.limit, link.others.shape)[link.index]
        limited = np.flatnonzero(np.isfinite(limit))
        return [link.power[limited] <= limit[limited]] if len(limited) else []

    def state(self, limits: Limits) -> None:
        limits.limit_power(self.limit)
