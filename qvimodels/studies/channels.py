"""The channels of a block of draws: their gains, and their self-interference where each draw has its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.game import Game
from qvimodels.scenarios.base import Scenario, Seed


@dataclass(frozen=True)
class BlockChannels:
    """All that differs from one draw to the next.

    Attributes
    ----------
    gains : (draws, receivers, transmitters, subchannels)
    own_shares : (draws, links, subchannels), or None
        The channels' own self-interference. That of the study's settings is added to it.
    """

    gains: Array
    own_shares: Array | None = None

    @classmethod
    def drawn(cls, scenario: Scenario, draws: int, seed: Seed) -> "BlockChannels":
        arguments = scenario.batch_arguments(draws, seed)
        own_shares = arguments["self_interference"] if scenario.has_own_self_interference else None
        return cls(arguments["gains"], own_shares)

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, part: slice) -> "BlockChannels":
        return BlockChannels(self.gains[part], None if self.own_shares is None else self.own_shares[part])

    def shares(self, settings: Mapping[str, Any]) -> Array:
        """(draws, links, subchannels): the whole self-interference, given the ``settings`` that the draws share."""
        own = 0.0 if self.own_shares is None else self.own_shares
        draws, links, _, subchannels = self.gains.shape
        return np.broadcast_to(own + settings.get("self_interference", 0.0), (draws, links, subchannels))

    def arguments(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `solve_batch`, likewise."""
        arguments = {"gains": self.gains, **settings}
        if self.own_shares is not None:
            arguments["self_interference"] = self.shares(settings)
        return arguments

    def game(self, draw: int, settings: Mapping[str, Any]) -> Game:
        """That of one draw. It keeps no view of the block."""
        arguments = self[draw : draw + 1].arguments(settings)
        arguments["gains"] = np.array(self.gains[draw])
        if self.own_shares is not None:
            arguments["self_interference"] = arguments["self_interference"][0]
        return Game(**arguments)
