"""The channels of a block of draws: their gains, and their self-interference where each draw has its own."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.validation import Array
from qvimodels.common.workers import MODELLING
from qvimodels.game.game import Game
from qvimodels.scenarios.base import Scenario, Seed


class SeededPiece(NamedTuple):
    """Some of the ``draws`` that a scenario makes from one ``seed``."""

    seed: Seed
    draws: int
    taken: slice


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

    @classmethod
    def cut_from(cls, scenario: Scenario, pieces: Sequence["SeededPiece"]) -> "BlockChannels":
        """The same draws as `drawn` gives, for a block that is smaller than what one seed draws."""
        parts = [_last_drawn(scenario, piece.draws, piece.seed)[piece.taken] for piece in pieces]
        gains = np.concatenate([part.gains for part in parts])
        own_shares = [part.own_shares for part in parts if part.own_shares is not None]
        return cls(gains, np.concatenate(own_shares) if own_shares else None)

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

    def by_link(self, measure: Callable[[Game, Array], Array], power: Array, settings: Mapping[str, Any]) -> Array:
        """(draws, links): ``measure``, such as `Game.utility`, of each draw's ``power``. NaN where it has no value."""
        values = np.full(power.shape[:2], np.nan)
        for draw, allocation in enumerate(power):
            with suppress(InputError, SolveError), MODELLING:  # The draw is invalid, or has no allocation.
                values[draw] = measure(self.game(draw, settings), allocation)
        return values


@lru_cache(maxsize=1)  # Blocks come in order, so that many in a row are cut from the same draws.
def _last_drawn(scenario: Scenario, draws: int, seed: Seed) -> BlockChannels:
    return BlockChannels.drawn(scenario, draws, seed)
