"""The channel models from which random games are drawn.

A seed keeps its draw from one release to the next, so the order in which random numbers are taken must not change.
"""

from dataclasses import Field, asdict, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.game.game import ARGUMENTS, Game
from qvimodels.scenarios import propagation

Seed = int | tuple[int, ...] | None

_MAX_GAINS = 2e9  # 16 GB; the default of QVIMODELS_MAX_GAINS
_MAX_DECIBELS = 1000  # of an SNR or SIR, either way; 10**100 is still far from overflow
_AMPLIFIER_EFFICIENCY = 0.35
_EMPTY_SHARE_OF_DISC = 0.01  # of its area: no receiver is nearer to its transmitter than a tenth of the reach
_WATTS_OF_23_DBM = 10**2.3 / 1000


@dataclass(frozen=True)
class Scenario:
    """The base of the channel models.

    Parameters
    ----------
    links, subchannels : int
        K and N.
    energy_links : int, optional
        So many links, the first ones, maximise energy efficiency, and the rest rate. By default half, rounded down.
    """

    links: int = 8
    subchannels: int = 16
    energy_links: int | None = None
    _may_be_zero: ClassVar[tuple[str, ...]] = ("shadowing_db", "delay_spread", "noise_figure_db")

    def __post_init__(self) -> None:
        check.count("links", self.links)
        check.count("subchannels", self.subchannels)
        self._require_size(draws=1)
        if self.energy_links is not None and check.count("energy_links", self.energy_links, least=0) > self.links:
            raise InputError(f"energy_links is {self.energy_links}, but there are only {self.links} links.")
        for added_by_subclass in fields(self)[len(fields(Scenario)) :]:
            self._require_valid(added_by_subclass)

    def gains(self, draws: int, seed: Seed = 0) -> Array:
        """Independent draws of the channels. Asking for more draws leaves the first ones as they were, to rounding.

        Parameters
        ----------
        draws : int
            How many.
        seed : int, tuple of int, or None
            None gives other draws at each call.

        Returns
        -------
        (draws, receivers, transmitters, subchannels)
            Linear power gains.
        """
        self._require_size(check.count("draws", draws))
        gains = np.empty((draws, self.links, self.links, self.subchannels))
        self._fill(gains, _seed_sequence(seed))
        return gains

    def settings(self) -> dict[str, Any]:
        """The arguments of `Game` and `solve_batch` other than the gains."""
        energy_links = self.links // 2 if self.energy_links is None else self.energy_links
        return {"objective": ["energy"] * energy_links + ["rate"] * (self.links - energy_links)}

    def game(self, seed: Seed = 0, **changes: Any) -> Game:
        """The first draw for ``seed``, with any arguments of `Game` changed."""
        gains = np.empty((self.links, self.links, self.subchannels))
        seeds = _seed_sequence(seed)
        self._fill(gains[None], seeds)
        changes.setdefault("origin", {"scenario": type(self).__name__, **asdict(self), "seed": seeds.entropy})
        return Game(check.frozen(gains), **(self.settings() | changes))

    def _fill(self, gains: Array, seeds: np.random.SeedSequence) -> None:
        """Overwrite ``gains``, (draws, receivers, transmitters, subchannels). Each model defines this."""
        raise NotImplementedError

    def _require_valid(self, field: Field[Any]) -> None:
        name = field.name
        value = getattr(self, name)
        if field.type is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} is {value!r}, but must be true or false.")
        elif name in ("snr_db", "sir_db"):
            if check.numeric(name, value).ndim or not abs(value) <= _MAX_DECIBELS:
                raise InputError(f"{name} is {value!r}, but must be a number of decibels, within {_MAX_DECIBELS}.")
        else:
            check.scalar(name, value, zero=name in self._may_be_zero)

    def _require_size(self, draws: int) -> None:
        what = f"{self.links:,} links on {self.subchannels:,} subchannels"
        if draws > 1:
            what = f"{draws:,} draws of {what}"
        size = draws * int(self.links) ** 2 * int(self.subchannels)  # NumPy's integers could overflow.
        check.require_at_most(f"{what} have {size:,} gains", size, "QVIMODELS_MAX_GAINS", _MAX_GAINS)


@dataclass(frozen=True)
class Rayleigh(Scenario):
    r"""Section VI of the paper: independent Rayleigh fading, a budget of N and a circuit power of 1.

    The power gain from transmitter :math:`i` to receiver :math:`k` on subchannel :math:`n` is

    .. math:: G_{ki}(n) = m_{ki} E_{ki}(n), \qquad m_{kk} = 1, \qquad m_{ki} = \frac{1}{(K - 1) \mathrm{SIR}},

    where the :math:`E_{ki}(n)` are independent and exponential, with mean 1. The noise is :math:`1 / \mathrm{SNR}`.

    Parameters
    ----------
    snr_db, sir_db : float
        The mean signal over the noise, and over the mean interference, when all links send uniform power.
    per_interferer : bool
        Take the SIR against each interferer and not against their sum, so that :math:`m_{ki} = 1 / \mathrm{SIR}`.
    """

    snr_db: float = 0.0
    sir_db: float = 3.0
    per_interferer: bool = False

    def settings(self) -> dict[str, Any]:
        noise = 10 ** (-self.snr_db / 10)
        return super().settings() | {"noise": noise, "budget": float(self.subchannels), "circuit_power": 1.0}

    def _fill(self, gains: Array, seeds: np.random.SeedSequence) -> None:
        interferers = 1 if self.per_interferer else max(self.links - 1, 1)
        means = np.full((self.links, self.links), 10 ** (-self.sir_db / 10) / interferers)
        np.fill_diagonal(means, 1.0)
        np.random.default_rng(seeds).standard_exponential(out=gains)
        gains *= means[:, :, None]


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
            "amplifier_efficiency": _AMPLIFIER_EFFICIENCY,
        }

    def positions(self, seed: Seed = 0) -> tuple[Array, Array]:
        """The transmitters and the receivers of `game`, each (K, 2), in metres."""
        position_rng, _, _ = _generators(_seed_sequence(seed))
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
        position_rng, shadowing_rng, fading_rng = _generators(seeds)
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


SCENARIOS: dict[str, type[Scenario]] = {"rayleigh": Rayleigh, "small_cells": SmallCells, "device_pairs": DevicePairs}


def rayleigh(
    links: int = 8,
    subchannels: int = 16,
    energy_links: int | None = None,
    snr_db: float = 0.0,
    sir_db: float = 3.0,
    seed: Seed = 0,
    **settings: Any,
) -> Game:
    """One draw of the paper's scenario. ``settings`` are further fields of `Rayleigh`, or arguments of `Game`."""
    given = {"links": links, "subchannels": subchannels, "energy_links": energy_links}
    return _one_game(Rayleigh, given | {"snr_db": snr_db, "sir_db": sir_db}, seed, settings)


def small_cells(
    links: int = 8, subchannels: int = 16, energy_links: int | None = None, seed: Seed = 0, **settings: Any
) -> Game:
    """One draw of `SmallCells`. ``settings`` are its further fields, or arguments of `Game`."""
    given = {"links": links, "subchannels": subchannels, "energy_links": energy_links}
    return _one_game(SmallCells, given, seed, settings)


def device_pairs(
    links: int = 8, subchannels: int = 16, energy_links: int | None = None, seed: Seed = 0, **settings: Any
) -> Game:
    """One draw of `DevicePairs`. ``settings`` are its further fields, or arguments of `Game`."""
    given = {"links": links, "subchannels": subchannels, "energy_links": energy_links}
    return _one_game(DevicePairs, given, seed, settings)


def _one_game(kind: type[Scenario], given: dict[str, Any], seed: Seed, settings: dict[str, Any]) -> Game:
    """``given`` are fields of ``kind``. Of the ``settings``, its other fields go to it, and the rest to `Game`."""
    other_fields = [field.name for field in fields(kind) if field.name not in given]
    game_arguments = [name for name in ARGUMENTS if name != "gains"]
    allowed = dict.fromkeys([*other_fields, *game_arguments])
    for name in settings:
        if name not in allowed:
            raise unknown("setting", name, allowed)
    for_scenario = {name: value for name, value in settings.items() if name in other_fields}
    for_game = {name: value for name, value in settings.items() if name not in other_fields}
    return kind(**given, **for_scenario).game(seed, **for_game)


def _seed_sequence(seed: Seed) -> np.random.SeedSequence:
    if seed is not None:
        parts = seed if isinstance(seed, tuple) else (seed,)
        for part in parts:
            check.count("seed", part, least=0)
    return np.random.SeedSequence(seed)


def _generators(seeds: np.random.SeedSequence) -> list[np.random.Generator]:
    """Independent streams for the positions, the shadowing and the fading, in that order."""
    return [np.random.default_rng(seed) for seed in seeds.spawn(3)]
