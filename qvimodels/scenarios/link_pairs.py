"""Transmitters in a square, each with a receiver nearby: small cells and device pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.game import Game
from qvimodels.scenarios import propagation
from qvimodels.scenarios.base import AMPLIFIER_EFFICIENCY, Scenario, Seed, generators, one_game, seed_sequence

_EMPTY_SHARE_OF_DISC = 0.01  # of its area: no receiver is nearer to its transmitter than a tenth of the reach
_WATTS_OF_23_DBM = 10**2.3 / 1000


@dataclass(frozen=True)
class _GeometricScenario(Scenario):
    """Links with positions, path loss, shadowing and fading. `DevicePairs` states the model and the fields."""

    side: float = 200.0
    reach: float = 30.0
    carrier: float = 3.5e9
    bandwidth: float = 180e3
    path_loss_exponent: float = 3.5
    shadowing_db: float = 6.0
    delay_spread: float = 300e-9
    noise_figure_db: float = 7.0

    def settings(self) -> dict[str, Any]:
        return super().settings() | {
            "noise": propagation.thermal_noise(self.bandwidth, self.noise_figure_db),
            "bandwidth": self.bandwidth,
            "amplifier_efficiency": AMPLIFIER_EFFICIENCY,
        }

    def positions(self, seed: Seed = 0) -> tuple[Array, Array]:
        """The transmitters and the receivers of `game`, each (K, 2), in metres."""
        position_rng, _, _ = generators(seed_sequence(seed))
        transmitters, receivers = self._draw_positions(1, position_rng)
        return transmitters[0], receivers[0]

    def _transmitters(self, uniform: Array) -> Array:
        """(draws, links, 2) positions in metres, from as many numbers that are uniform between 0 and 1."""
        return self.side * uniform

    def _draw_positions(self, draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The transmitters and the receivers, each (draws, links, 2), in metres."""
        # One call, with the draws outermost, so that more draws leave the first ones as they were.
        for_transmitter, for_radius, for_angle = np.split(rng.random((draws, self.links, 4)), [2, 3], axis=-1)
        transmitters = self._transmitters(for_transmitter)
        radius = self.reach * np.sqrt(_EMPTY_SHARE_OF_DISC + (1 - _EMPTY_SHARE_OF_DISC) * for_radius)
        angle = 2 * np.pi * for_angle
        direction = np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)
        return transmitters, transmitters + radius * direction

    def _fill(self, gains: Array, seeds: np.random.SeedSequence) -> None:
        position_rng, shadowing_rng, fading_rng = generators(seeds)
        transmitters, receivers = self._draw_positions(len(gains), position_rng)
        distance = np.linalg.norm(receivers[:, :, None] - transmitters[:, None], axis=-1)
        mean = propagation.path_gain(distance, self.carrier, self.path_loss_exponent)
        mean *= propagation.shadowing(shadowing_rng, mean.shape, self.shadowing_db)
        propagation.fill_with_fading(gains, mean, fading_rng, spacing=self.bandwidth, delay_spread=self.delay_spread)


@dataclass(frozen=True)
class DevicePairs(_GeometricScenario):
    r"""Transmitters uniformly at random in a square, each with a receiver nearby.

    Over :math:`d_{ki}` metres, the power gain from transmitter :math:`i` to receiver :math:`k` on subchannel
    :math:`n` is the product of path loss, shadowing and fading:

    .. math:: G_{ki}(n) = \left(\frac{c}{4 \pi f}\right)^2 \max(d_{ki}, 1)^{-\alpha}
              \cdot 10^{\sigma X_{ki} / 10} \cdot |h_{ki}(n)|^2.

    :math:`X_{ki}` is standard normal. :math:`h_{ki}(n)` is complex normal with variance 1, and subchannels that lie
    :math:`\Delta` hertz apart have the correlation :math:`1 / (1 + 2 \pi j \Delta \tau)` of an exponential delay
    profile. Both are independent from one pair :math:`(k, i)` to another.

    The budget is 23 dBm, the circuit power 50 mW and the amplifier's efficiency 35%.

    Parameters
    ----------
    side : float
        Of the square, in metres.
    reach : float
        In metres. A receiver is uniform over the ring from ``reach / 10`` to ``reach`` around its transmitter.
    carrier : float
        :math:`f`, in hertz.
    bandwidth : float
        Of one subchannel, in hertz, and so the spacing of the subchannels.
    path_loss_exponent : float
        :math:`\alpha`.
    shadowing_db : float
        :math:`\sigma`, the standard deviation of the shadowing.
    delay_spread : float
        :math:`\tau`, the rms of the delay profile, in seconds.
    noise_figure_db : float
        Added to a thermal noise of -174 dBm/Hz.
    """

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"budget": _WATTS_OF_23_DBM, "circuit_power": 0.05}


@dataclass(frozen=True)
class SmallCells(_GeometricScenario):
    r"""Base stations on a square grid over ``side`` metres, each sending to a user within ``reach``.

    The grid has :math:`\lceil \sqrt{K} \rceil` cells each way, and the stations are at the centres of the first K.
    The channels and the parameters are those of `DevicePairs`.

    The budget is 30 dBm, the circuit power 1 W and the amplifier's efficiency 35%.
    """

    side: float = 300.0
    reach: float = 50.0

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"budget": 1.0, "circuit_power": 1.0}

    def _transmitters(self, uniform: Array) -> Array:
        columns = int(np.ceil(np.sqrt(self.links)))
        cells = np.stack(np.divmod(np.arange(self.links), columns), axis=-1)
        centres = (cells + 0.5) * self.side / columns
        return np.broadcast_to(centres, uniform.shape)


def small_cells(
    links: int = 8, subchannels: int = 16, energy_links: int | None = None, seed: Seed = 0, **settings: Any
) -> Game:
    """One draw of `SmallCells`. ``settings`` are its further fields, or arguments of `Game`."""
    given = {"links": links, "subchannels": subchannels, "energy_links": energy_links}
    return one_game(SmallCells, given, seed, settings)


def device_pairs(
    links: int = 8, subchannels: int = 16, energy_links: int | None = None, seed: Seed = 0, **settings: Any
) -> Game:
    """One draw of `DevicePairs`. ``settings`` are its further fields, or arguments of `Game`."""
    given = {"links": links, "subchannels": subchannels, "energy_links": energy_links}
    return one_game(DevicePairs, given, seed, settings)
