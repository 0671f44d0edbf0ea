"""A game as the solvers read it: rates in nats, constraints merged, caps scaled to a limit of 1."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array, refuse_where
from qvimodels.game.constraints.base import InterferenceCap, MinRate, SpectralMask

if TYPE_CHECKING:
    from qvimodels.game.game import Game


class Link(NamedTuple):
    """All that one link knows about itself. It holds nothing about any other link."""

    budget: float
    psi: float
    min_rate: float
    mask: Array
    required_rate: float = 0.0  # the part of the minimum that is not best effort


class Measurement(NamedTuple):
    """All that one link learns from outside."""

    floor: Array  # (N,) the noise and interference at its own receiver, over its direct gain
    tariff: Array  # (N,) the caps' broadcast prices, times its own gains to the protected receivers
    others: Array  # (K, N) the other links' powers; only `Custom` rules read them


class Multipliers(NamedTuple):
    """The constraints' multipliers, in nats."""

    caps: Array  # (cap rows,) for the whole limit
    min_rate: Array  # (K,) for a nat
    mask: Array  # (K, N) for a watt
    custom: dict[int, list[Array]]  # for each link and rule, for a unit of the rule's sides


class GameData(NamedTuple):
    """Plain arrays, which compiled code takes as they are."""

    gains: Array  # (K, K, N); the game's own array, never a copy
    noise: Array  # (K, N)
    inverse: Array  # (K, N) SNR gap over direct gain; infinite where the link cannot transmit
    budget: Array  # (K,)
    psi: Array  # (K,) circuit power times amplifier efficiency; 0 marks a rate link
    min_rate: Array  # (K,) nats
    required_rate: Array  # (K,) the part of it that is not best effort
    mask: Array  # (K, N)
    cap_weight: Array  # (C, K, N) gain to a protected receiver over its limit
    cap_row: NDArray[np.int64]  # (C, N) the row, and so the price, that each subchannel counts towards
    cap_rows: int

    def link(self, k: int) -> Link:
        return Link(self.budget[k], self.psi[k], self.min_rate[k], self.mask[k], self.required_rate[k])

    def floors(self, power: Array) -> Array:
        """Noise plus interference over the direct gain, (K, N). Eq. (7)."""
        return (self.noise + interference(self.gains, power)) * self.inverse

    def measure(self, k: int, power: Array, prices: Array | None = None) -> Measurement:
        others = power.copy()
        others[k] = 0.0
        floor = (self.noise[k] + np.einsum("in,in->n", self.gains[k], others)) * self.inverse[k]
        tariff = np.zeros_like(floor) if prices is None else prices @ self.cap_matrix(k)
        return Measurement(floor, tariff, others)

    def tariff(self, prices: Array) -> Array:
        """What a watt costs each link on each subchannel, (K, N), under one price per cap row."""
        return np.einsum("ckn,cn->kn", self.cap_weight, prices[self.cap_row])

    def cap_matrix(self, k: int) -> Array:
        """(rows, N): the share of each cap row that a watt of link ``k`` takes."""
        matrix = np.zeros((self.cap_rows, self.noise.shape[1]))
        matrix[self.cap_row, np.arange(matrix.shape[1])] = self.cap_weight[:, k]
        return matrix

    def cap_load(self, power: Array) -> Array:
        """The share of each cap row that ``power`` takes."""
        load = np.einsum("ckn,kn->cn", self.cap_weight, power)
        return np.bincount(self.cap_row.ravel(), load.ravel(), self.cap_rows).astype(np.float64)

    def cap_room(self, k: int, power: Array) -> Array:
        """The share of each cap row that the other links leave to link ``k``."""
        return np.maximum(1.0 - self.cap_load(power) + self.cap_matrix(k) @ power[k], 0.0)


def least_total(data: GameData, k: int) -> float:
    """The smallest total that link ``k``'s distances are shares of.

    A price can silence a link, and no share of nothing can be met. So under caps, a link's total
    counts as at least a thousandth of what it could send alone on the subchannel that it loads most.
    """
    if data.cap_rows == 0:
        return 0.0
    heaviest = 1.0 / data.budget[k]
    for c in range(len(data.cap_row)):
        for n in range(data.noise.shape[1]):
            heaviest = max(heaviest, data.cap_weight[c, k, n])
    return 1e-3 / heaviest


def interference(gains: Array, power: Array) -> Array:
    # Summed around the diagonal: subtracting the direct signal from the total cancels at high SINR.
    total = np.empty_like(power)
    for k, row in enumerate(gains):
        total[k] = np.einsum("in,in->n", row[:k], power[:k])
        total[k] += np.einsum("in,in->n", row[k + 1 :], power[k + 1 :])
    return total


def bits_per_nat(game: Game) -> float:
    """The factor from nats on a subchannel to bit/s."""
    return game.bandwidth / math.log(2)


def game_data(game: Game) -> GameData:
    links, subchannels = game.noise.shape
    mask = np.full((links, subchannels), np.inf)
    min_rate, required_rate = np.zeros(links), np.zeros(links)
    weights, rows, used = [], [], 0
    for constraint in game.constraints:
        if isinstance(constraint, SpectralMask):
            np.minimum(mask, constraint.limit, out=mask)
        elif isinstance(constraint, MinRate):
            np.maximum(min_rate, constraint.bits / bits_per_nat(game), out=min_rate)
            if not constraint.best_effort:
                np.maximum(required_rate, constraint.bits / bits_per_nat(game), out=required_rate)
        elif isinstance(constraint, InterferenceCap):
            weights.append(constraint.gains / constraint.limit)
            rows.append(used + np.arange(subchannels) * constraint.per_subchannel)
            used = int(rows[-1][-1]) + 1
    with np.errstate(divide="ignore", over="ignore"):
        inverse = np.where(mask > 0, game.snr_gap / np.abs(game.direct_gains), np.inf)
        usable = np.isfinite(inverse * game.noise).any(axis=1)
        snr = game.budget[:, None] / (inverse * game.noise)
    refuse_where("the SNR", snr, snr > 1e100, "that is beyond any radio. Check the units of gains, noise and budget.")
    if not usable.all():
        k = int(np.argmin(usable))
        cause = (
            "its mask" if not mask[k].all() and game.direct_gains[k].any() else f"its direct gain, gains[{k}, {k}, :],"
        )
        raise InputError(f"link {k} has no usable subchannel: {cause} leaves it nothing to transmit on.")
    return GameData(
        game.gains,
        game.noise.copy(),
        np.ascontiguousarray(inverse),
        game.budget.copy(),
        np.where(game.is_energy, game.circuit_power * game.amplifier_efficiency, 0.0),
        min_rate,
        required_rate,
        mask,
        np.array(weights, dtype=np.float64).reshape(-1, links, subchannels),
        np.array(rows, dtype=np.int64).reshape(-1, subchannels),
        used,
    )


def binding_parts(game: Game) -> list[Any]:
    """For each constraint, its part of the merged data.

    For a mask or a minimum that marks the entries where it is the tightest (the first, in a tie). For a
    cap it is its rows.
    """
    data, parts = game._data, list[Any]()
    masks, minimums, caps = data.mask.copy(), data.min_rate.copy(), iter(data.cap_row)
    for constraint in game.constraints:
        if isinstance(constraint, SpectralMask):
            parts.append(masks == constraint.limit)
            masks[parts[-1]] = np.nan
        elif isinstance(constraint, MinRate):
            parts.append(minimums == constraint.bits / bits_per_nat(game))
            minimums[parts[-1]] = np.nan
        else:
            parts.append(np.unique(next(caps)) if isinstance(constraint, InterferenceCap) else None)
    return parts
