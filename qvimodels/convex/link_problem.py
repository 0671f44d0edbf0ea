"""The data of one link's problem, and the record of its answer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.convex.program import CapRoom
from qvimodels.convex.shared_room import ROOM_MARGIN, SharedRoom
from qvimodels.expressions.concavity import require_concave
from qvimodels.expressions.link_rules import LinkRules, link_rules
from qvimodels.expressions.shared_rules import shared_rules
from qvimodels.game.game import Game
from qvimodels.game.links import Link, Measurement, links_of, require_model_size


class LinkProblem(NamedTuple):
    """All that one link's best response depends on.

    Attributes
    ----------
    link, measured
        What the link knows about itself, and what it learns from outside.
    rules
        Its general rules and utility, if it has any.
    caps, shared
        The room that the cap rows, and the general shared rules, leave to it. None where it pays a price instead.
    current_power : (subchannels,)
        What it sends now, in watts. Empty if that is not known.
    at_fixed_prices
        Whether this is its part of the joint program. It then pays ``measured.watt_price`` for the shared
        constraints, and for its denominator it pays its ratio at ``current_power``, which is not searched for.
    relaxation
        The share of its size by which each of its general rules may be broken.
    """

    link: Link
    measured: Measurement
    rules: LinkRules | None = None
    caps: CapRoom | None = None
    shared: SharedRoom | None = None
    current_power: Array = np.zeros(0)
    at_fixed_prices: bool = False
    relaxation: float = 0.0

    @property
    def is_built_in(self) -> bool:
        """Whether `program` states the whole problem, so that a compiled program can serve."""
        return self.link.rate_model.is_logarithmic and not (self.rules or self.shared or self.at_fixed_prices)

    def usable(self) -> NDArray[np.intp]:
        """The subchannels that get a variable. A rule can make power on a dead subchannel useful, or necessary."""
        if self.rules or self.shared or (self.measured.watt_price < 0).any():
            return np.flatnonzero(self.link.mask > 0)
        return np.flatnonzero(np.isfinite(self.measured.floor))

    def with_watt_price(self, watt_price: Array) -> "LinkProblem":
        return self._replace(measured=self.measured._replace(watt_price=watt_price))


class ModelledBestResponse(NamedTuple):
    """An allocation, and the multipliers of the link's constraints, in nats for a unit of each."""

    power: Array  # (subchannels,) watts
    min_rate: float  # for a nat
    mask: Array  # (subchannels,) for a watt
    rules: list[Array]  # for a unit of each general rule's sides


def link_problem_of(game: Game, k: int, power: Array, tol: float = 0.0) -> LinkProblem:
    """Link ``k`` under all the game's constraints. A shared one that ``power`` meets to within ``tol`` is just full."""
    require_model_size(game, whole_game=False)
    require_concave(game, k)
    links = links_of(game)
    caps = None
    if links.rows:
        caps = CapRoom(links.cap_matrix(k), room=links.cap_room(k, power, tol) * (1 + ROOM_MARGIN * tol))
    shared = shared_rules(game)
    return LinkProblem(
        link=links[k],
        measured=links.measure(k, power),
        rules=link_rules(game, k),
        caps=caps,
        shared=SharedRoom(shared, k, power, tol) if shared else None,
        current_power=power[k],
    )
