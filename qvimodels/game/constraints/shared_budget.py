"""One budget for several links."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.constraints.base import Constraint, Duals, check_links, link_list
from qvimodels.game.limits import Limits
from qvimodels.game.parts.base import immutable


@immutable
@dataclass(frozen=True, eq=False, init=False)
class SharedBudget(Constraint):
    """The maximum power of these ``links`` together, such as those of one base station, in watts, at one price."""

    links: tuple[int, ...]
    limit: Array

    kind = "shared_budget"
    short_name = "shared_budget"
    label = "shared budget"
    units = {"limit": "power"}

    def __init__(self, links: Iterable[int], limit: float) -> None:
        object.__setattr__(self, "links", link_list("SharedBudget links", links))
        object.__setattr__(self, "limit", check.amounts("SharedBudget limit", limit, infinite=True))
        check.require_shape("SharedBudget limit", self.limit, ())

    def check_fits(self, links: int, subchannels: int) -> None:
        check_links("SharedBudget links", self.links, links)
        if not self.links or len(set(self.links)) < len(self.links):
            raise InputError(f"SharedBudget links is {list(self.links)}, but must name some links, each once.")

    def shared_rules(self, net: Any) -> Any:
        if not np.isfinite(self.limit):
            return []
        return [net.power[list(self.links)].sum() / self.limit <= 1]

    def state(self, limits: Limits) -> None:
        weights = np.zeros(limits.mask.shape)
        weights[list(self.links)] = 1.0
        limits.share(weights, self.limit)

    def price(self, duals: Duals) -> Any:
        if duals.stated is None or duals.stated.size > 1:
            return super().price(duals)
        return float(duals.stated[0])
