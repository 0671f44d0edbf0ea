"""The protocol by which the coordinator knows a game."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game import measures
from qvimodels.game.links import Multipliers

BACKENDS = ("closed_form", "modelled")


class BestResponses(NamedTuple):
    """Every link's best response to the same strategies, with what the backend knows of the multipliers."""

    strategies: Array
    prices: Array | None = None  # (cap rows,)
    multipliers: Multipliers | None = None
    # Gives (K,) upper bounds on each link's `Backend.utility_lost`, from the prices by duality.
    bounds_on_loss: Callable[[], Array] | None = None


class Backend(ABC):
    """A game as five operations. The rounds, their damping and acceleration, and the certificate use nothing else.

    A strategy is the array that one link chooses, such as its powers (N,). ``strategies`` has one for each link,
    along the first axis. A new kind of game defines the abstract methods; the others have defaults.

    Attributes
    ----------
    sizes : (K,)
        A scale for each link's strategy, such as its budget. Acceleration and adaptive damping need it.
    has_shared_constraints
        Whether some constraint has one price for several links. Such a backend defines `at_common_prices`.
    """

    sizes: Array
    has_shared_constraints: bool = False

    @abstractmethod
    def start(self) -> Array:
        """The strategies from which rounds begin, unless the user gives others."""

    @abstractmethod
    def best_response(self, k: int, strategies: Array) -> Array | None:
        """Link ``k``'s best strategy while the others keep theirs, or None if none meets its constraints."""

    @abstractmethod
    def utility(self, k: int, strategies: Array, own: Array) -> float:
        """What link ``k`` maximises, if it plays ``own`` and the others keep their ``strategies``.

        For the Nash gap's scale, ``own`` is also 0 and half the best response, even where those are not feasible.
        """

    @abstractmethod
    def violation(self, strategies: Array) -> float:
        """The worst breach of any constraint, as a share of its limit; 0 if there is none."""

    @abstractmethod
    def distance(self, k: int, own: Array, other: Array) -> float:
        """How far two strategies of link ``k`` are apart, as a share of their size."""

    def best_responses(self, strategies: Array) -> BestResponses | None:
        """Each link's `best_response`, or None if some link has none."""
        found = [self.best_response(k, strategies) for k in range(len(strategies))]
        if any(each is None for each in found):
            return None
        return BestResponses(np.array(found))

    def at_common_prices(self, strategies: Array) -> BestResponses | None:
        """The best responses when all links pay the prices at which they just meet the shared constraints."""
        return self.best_responses(strategies)

    def utility_lost(self, k: int, strategies: Array, best: Array) -> float:
        """What link ``k`` gives up by not playing ``best``, as a share of what its choice can move."""
        if self.distance(k, strategies[k], best) == 0:
            return 0.0
        return measures.utility_lost(partial(self.utility, k, strategies), strategies[k], best)

    def fallback(self, k: int, strategies: Array) -> Array:
        """What link ``k`` plays in a round in which it has no best response."""
        return strategies[k]

    def response_in_round(self, k: int, strategies: Array) -> Array:
        """Link ``k``'s `best_response`, or else its `fallback`."""
        best = self.best_response(k, strategies)
        return self.fallback(k, strategies) if best is None else best

    def fallback_at_common_prices(self, strategies: Array) -> BestResponses | None:
        """What all links play in a round in which `at_common_prices` has no answer. None ends the rounds."""
        return None

    def drop_remainder(self, k: int, damped: Array, best: Array) -> Array:
        """Finish what damping never does: switch off a remainder that the ``best`` response wants off."""
        return damped

    def project(self, strategies: Array) -> Array:
        """Strategies near these extrapolated ones, to which best responses can be computed."""
        return strategies
