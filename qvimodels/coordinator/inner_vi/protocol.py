"""What the sequential penalty approach (SPA) and the complementarity method (NCP) need from a solver of their VIs."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.game import Game, require_papers_rate
from qvimodels.game.links import Link, Measurement, links_of

MOST_INNER_FAILURES = 4  # inner VIs that may fail to converge before an outer loop gives up

# From a link's own data and its measurement to its most efficient allocation without a budget, Eq. (19).
IdealResponse = Callable[[Link, Measurement], Array]


class ViSolution(NamedTuple):
    """The solution of an inner VI."""

    power: Array  # (K, N) watts
    prices: Array  # (cap rows,) nats for the whole limit
    own_prices: Array  # (K,) nats per watt: gamma in (56), or the multipliers (53) of (49)
    converged: bool


class ViSolver(Protocol):
    def ideal_response(self, k: int) -> IdealResponse:
        """Link ``k``'s own solver for the allocation from which ``t*`` follows, Eq. (18)."""

    def priced_vi(self, gamma: Array) -> ViSolution:
        """Eq. (56), starting from the last solution."""

    def penalised_vi(self, rho: Array, alpha: Array) -> ViSolution:
        """Eq. (49), starting from the last solution."""


def require_papers_game(game: Game, who: str) -> None:
    """The paper's QVI has its rate and its two objectives, and tells its links of shared limits by linear prices."""
    require_papers_rate(game, who, 'Solve it by "auto", "best_response" or "kkt".')
    for k, link in enumerate(links_of(game)):
        if link.form not in ("rate", "energy") or link.price.any():
            raise InputError(
                f"{who} covers only the objectives rate and energy, but that of link {k} is {game.objectives[k]}."
            )
    if game.has_custom:
        from qvimodels.expressions.shared_rules import shared_rules

        if shared_rules(game):
            raise InputError(
                f"{who} does not cover Shared rules. Write them as InterferenceCap or SharedBudget, if they are linear."
            )
