"""The user's own rules for all links together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.parts.base import immutable


@immutable
@dataclass(frozen=True, eq=False)
class Shared(Constraint):
    """Convex CVXPY constraints on all the powers, each row at one price for every link.

    ``build`` takes the network, whose ``power`` is (K, N) watts, and returns constraints.
    """

    build: Callable[[Any], Any]
    label = "shared rule"

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError(f"Shared takes a function of the network, but got {type(self.build).__name__}.")

    def shared_rules(self, net: Any) -> Any:
        return self.build(net)
