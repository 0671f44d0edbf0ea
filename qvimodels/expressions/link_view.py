"""What a user's function sees of one link."""

from functools import cached_property
from typing import Any

import cvxpy as cp

from qvimodels.game.game import Game, bits_per_nat


class LinkView:
    """What a rule or a utility is given. Only ``power`` is the link's to choose.

    Each expression is built when it is first read, and is then the same object, by which a tree's leaves are known.
    """

    def __init__(self, game: Game, k: int) -> None:
        self.index = k
        self._shape = game.noise.shape
        self._rate_model = game.rate_model[k]
        self._bits = bits_per_nat(game)
        self._amplifier_efficiency = game.amplifier_efficiency[k]
        self._circuit_power = game.circuit_power[k]

    @cached_property
    def power(self) -> Any:
        """(N,) watts."""
        return cp.Variable(self._shape[1], nonneg=True, name="power")

    @cached_property
    def floor(self) -> Any:
        """(N,) watts."""
        return cp.Parameter(self._shape[1], pos=True, name="floor")

    @cached_property
    def others(self) -> Any:
        """(K, N) watts; the link's own row is zero."""
        return cp.Parameter(self._shape, nonneg=True, name="others")

    @cached_property
    def sinr(self) -> Any:
        """(N,) linear, after the SNR gap; concave in the power."""
        return self._rate_model.sinr_in_cvxpy(self.power, self.floor)

    @cached_property
    def rate(self) -> Any:
        """Bit/s."""
        return self._bits * cp.sum(self._rate_model.in_cvxpy(self.power, self.floor))

    @cached_property
    def consumed_power(self) -> Any:
        """Watts, with the amplifier and the circuits."""
        return cp.sum(self.power) / self._amplifier_efficiency + self._circuit_power


def leaves_read(view: LinkView) -> dict[str, Any]:
    """The expressions that have been built so far, by their names."""
    return {name: value for name, value in vars(view).items() if isinstance(value, cp.Expression)}


def link_view(game: Game, k: int) -> LinkView:
    """The one view that all of link ``k``'s rules and its utility are written over."""
    return game.derived(_views)[k]


def _views(game: Game) -> list[LinkView]:
    return [LinkView(game, k) for k in range(game.links)]
