"""A game's gains and constraints in the units of `ScaledNetwork`, whatever the goal."""

from typing import NamedTuple

import numpy as np

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.game.game import Game, bits_per_nat

ROUNDING = 1e-12  # the share by which a sum of powers or of rates may be off


class ScaledLimits(NamedTuple):
    """The constraints with a closed form that tie the links together.

    Attributes
    ----------
    min_rates : (links,)
        In nats; 0 for a link without a minimum.
    caps : (rows, subchannels, links)
        Interference caps and shared budgets. Row r requires ``sum(caps[r] * x) <= 1``.
    """

    min_rates: Array
    caps: Array

    def loosened(self, slack: float) -> "ScaledLimits":
        """Each minimum lowered, and each cap raised, by the share ``slack``."""
        return ScaledLimits(min_rates=self.min_rates * (1 - slack), caps=self.caps / (1 + slack))


class ScaledGame:
    """Checks that `optimize` can honour a game's constraints, and converts from the public units and back.

    Attributes
    ----------
    bits_per_nat : float
        The factor from nats on a subchannel to bit/s.
    constraints_beyond_masks : list of str
        The names of the constraints other than masks, each once.
    has_cvxpy_constraints : bool
        Whether some constraint has no closed form, and so is missing from `limits`.
    """

    def __init__(self, game: Game) -> None:
        if (game.limits.min_rate > game.limits.required_rate).any():
            raise InputError(
                "optimize cannot honour MinRate(best_effort=True), which says what a selfish link does. Make the "
                "minimum strict, or leave it out."
            )
        self.game = game
        self.bits_per_nat = bits_per_nat(game)
        self.constraints_beyond_masks = _constraints_beyond_masks(game)
        self.has_cvxpy_constraints = len(game.stated) < len(game.constraints)

    def network(
        self,
        gains: Array,
        weight: Array,
        cost: Array,
        own_cost: Array,
        noise: Array | None = None,
        self_interference: Array | None = None,
    ) -> ScaledNetwork:
        """Scale ``gains``, (receivers, transmitters, subchannels) or draws of them, by the budgets and the noise.

        ``noise`` and ``self_interference``, (draws or 1, links, subchannels), take the place of the game's own.
        """
        game = self.game
        if noise is None:
            noise = game.noise
        given_phi = game.rate_model.phi if self_interference is None else game.snr_gap * self_interference
        budget_over_noise = game.budget[:, None] / np.swapaxes(noise, -1, -2)[..., None, :]
        cross = np.ascontiguousarray(np.swapaxes(gains, -1, -3)) * budget_over_noise
        diagonal = np.einsum("...kk->...k", cross)  # a view, through which it is cleared
        direct = np.ascontiguousarray(diagonal / game.snr_gap)
        diagonal[...] = 0.0
        max_power = np.minimum(game.limits.mask.T / game.budget, 1.0) * (direct > 0)
        self_interferes = bool(np.count_nonzero(given_phi))
        phi = np.zeros(direct.shape)
        if self_interferes:
            np.swapaxes(phi, -1, -2)[...] = given_phi
        return ScaledNetwork(
            cross=np.ascontiguousarray(cross),
            direct=direct,
            max_power=np.ascontiguousarray(max_power),
            weight=weight,
            cost=cost,
            own_cost=own_cost,
            phi=phi,
            self_interferes=self_interferes,
        )

    def limits(self) -> ScaledLimits:
        game = self.game
        caps = np.zeros((game.limits.rows, game.subchannels, game.links))
        for weights, limit, rows in game.limits.shared:
            caps[rows, np.arange(game.subchannels)] = (weights * game.budget[:, None] / limit).T
        return ScaledLimits(min_rates=game.limits.required_rate / self.bits_per_nat, caps=caps)

    def to_watts(self, x: Array) -> Array:
        """(links, subchannels), in watts. It is cut to the masks, which rounding could otherwise break."""
        return np.minimum(np.swapaxes(x, -1, -2) * self.game.budget[:, None], self.game.limits.mask, order="C")

    def from_watts(self, power: Array) -> Array:
        """(subchannels, links), as shares of the budgets."""
        return np.ascontiguousarray(np.swapaxes(power, -1, -2) / self.game.budget)


def _constraints_beyond_masks(game: Game) -> list[str]:
    masks = {place for place, stated in game.stated.items() if stated.kind == "mask"}
    names = (type(constraint).__name__ for place, constraint in enumerate(game.constraints) if place not in masks)
    return list(dict.fromkeys(names))
