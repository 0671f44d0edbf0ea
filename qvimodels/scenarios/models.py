"""Random games: the paper's, and two with positions and physical units.

Each scenario is a `Scenario`, which draws gains in bulk for studies. Calling the function of the same
name in lower case gives one `Game`.
"""

from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

import numpy as np

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, unknown
from qvimodels.common.validation import Array
from qvimodels.game.game import ARGUMENTS, Game

Seed = int | tuple[int, ...] | None
_LIGHT_SPEED = 299_792_458.0


@dataclass(frozen=True)
class Scenario:
    """``links`` share ``subchannels``. The first ``energy_links`` (by default half) maximise efficiency."""

    links: int = 8
    subchannels: int = 16
    energy_links: int | None = None
    _may_be_zero: ClassVar[tuple[str, ...]] = ("shadowing_db", "delay_spread", "noise_figure_db")

    def __post_init__(self) -> None:
        check.count("links", self.links)
        check.count("subchannels", self.subchannels)
        self._require_size(1)
        if self.energy_links is not None and check.count("energy_links", self.energy_links, 0) > self.links:
            raise InputError(f"energy_links is {self.energy_links}, but there are only {self.links} links.")
        for each in fields(self)[3:]:
            value = getattr(self, each.name)
            if each.type is bool:
                if not isinstance(value, bool | np.bool_):
                    raise InputError(f"{each.name} is {value!r}, but must be true or false.")
            elif each.name in ("snr_db", "sir_db"):
                if check.numeric(each.name, value).ndim or not abs(value) <= 1000:
                    raise InputError(f"{each.name} is {value!r}, but must be a number of decibels, within 1000.")
            else:
                check.scalar(each.name, value, zero=each.name in self._may_be_zero)

    def gains(self, draws: int, seed: Seed = 0) -> Array:
        """(draws, K, K, N) power gains. Asking for more draws leaves the first ones as they were."""
        self._require_size(check.count("draws", draws))
        gains = np.empty((draws, self.links, self.links, self.subchannels))
        self._fill(gains, _seeds(seed))
        return gains

    def settings(self) -> dict[str, Any]:
        """The other arguments of `Game` and `solve_batch`."""
        energy = self.links // 2 if self.energy_links is None else self.energy_links
        return {"objective": ["energy"] * energy + ["rate"] * (self.links - energy)}

    def game(self, seed: Seed = 0, **changes: Any) -> Game:
        """The first draw for ``seed``, with any arguments of `Game` changed."""
        gains = np.empty((self.links, self.links, self.subchannels))
        seeds = _seeds(seed)
        self._fill(gains[None], seeds)
        changes.setdefault("origin", {"scenario": type(self).__name__, **asdict(self), "seed": seeds.entropy})
        return Game(check.frozen(gains), **self.settings() | changes)

    def _require_size(self, draws: int) -> None:
        what = f"{draws:,} draws of " * (draws > 1) + f"{self.links:,} links on {self.subchannels:,} subchannels"
        gains = draws * int(self.links) ** 2 * int(self.subchannels)
        check.require_at_most(f"{what} have {gains:,} gains", gains, "QVIMODELS_MAX_GAINS", 2e9)

    def _fill(self, gains: Array, seeds: np.random.SeedSequence) -> None:
        raise NotImplementedError


@dataclass(frozen=True)
class Rayleigh(Scenario):
    """Section VI of the paper: independent Rayleigh fading, a budget of N and a circuit power of 1.

    Direct gains have mean 1, and the noise is ``10 ** (-snr_db / 10)``. The cross gains into a receiver
    sum to a mean of ``1 / SIR``; with ``per_interferer``, each of them has that mean.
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
class _Placed(Scenario):
    """Links in a square, with path loss, shadowing and frequency-selective fading. Units are SI.

    The loss is that of free space at 1 m, then grows as distance to the ``path_loss_exponent``.
    Shadowing is log-normal and independent for each pair. Fading is Rayleigh, with an exponential
    delay profile whose rms is ``delay_spread``.
    """

    side: float = 200.0
    reach: float = 30.0
    carrier: float = 3.5e9
    bandwidth: float = 180e3
    path_loss_exponent: float = 3.5
    shadowing_db: float = 6.0
    delay_spread: float = 300e-9
    noise_figure_db: float = 7.0

    def settings(self) -> dict[str, Any]:
        noise = 10 ** ((-174 + self.noise_figure_db - 30) / 10) * self.bandwidth
        return super().settings() | {"noise": noise, "bandwidth": self.bandwidth, "amplifier_efficiency": 0.35}

    def positions(self, seed: Seed = 0) -> tuple[Array, Array]:
        """The transmitters and the receivers of `game`, each (K, 2), in metres."""
        transmitters, receivers = self._place(1, np.random.default_rng(_seeds(seed).spawn(1)[0]))
        return transmitters[0], receivers[0]

    def _transmitters(self, uniform: Array) -> Array:
        return self.side * uniform

    def _place(self, draws: int, rng: np.random.Generator) -> tuple[Array, Array]:
        uniform = rng.random((draws, self.links, 4))
        transmitters = self._transmitters(uniform[..., :2])
        # Uniform over the ring from a tenth of the reach to all of it.
        radius, angle = self.reach * np.sqrt(0.01 + 0.99 * uniform[..., 2:3]), 2 * np.pi * uniform[..., 3:]
        return transmitters, transmitters + radius * np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)

    def _fill(self, gains: Array, seeds: np.random.SeedSequence) -> None:
        places, shadows, fading = (np.random.default_rng(seed) for seed in seeds.spawn(3))
        transmitters, receivers = self._place(len(gains), places)
        distance = np.maximum(np.linalg.norm(receivers[:, :, None] - transmitters[:, None], axis=-1), 1.0)
        mean = (_LIGHT_SPEED / (4 * np.pi * self.carrier)) ** 2 * distance**-self.path_loss_exponent
        mean *= 10 ** (self.shadowing_db * shadows.standard_normal(mean.shape) / 10)
        # Subchannels f apart have the correlation 1 / (1 + 2 pi i f delay_spread). Mix white noise to match.
        apart = self.bandwidth * np.subtract.outer(np.arange(self.subchannels), np.arange(self.subchannels))
        values, vectors = np.linalg.eigh(1 / (1 + 2j * np.pi * apart * self.delay_spread))
        mixing = (vectors * np.sqrt(np.maximum(values, 0.0) / 2)) @ vectors.conj().T
        rows, means = gains.reshape(-1, self.subchannels), mean.reshape(-1, 1)
        at_once = max(2**18 // self.subchannels, 1)
        for first in range(0, len(rows), at_once):
            part = slice(first, first + at_once)
            white = fading.standard_normal((*rows[part].shape, 2)).view(np.complex128)[..., 0]
            rows[part] = np.abs(white @ mixing) ** 2 * means[part]


@dataclass(frozen=True)
class DevicePairs(_Placed):
    """Transmitters at random in a square of ``side`` metres, each with a receiver within ``reach``.

    The budget is 23 dBm and the circuit power 50 mW.
    """

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"budget": 10**2.3 / 1000, "circuit_power": 0.05}


@dataclass(frozen=True)
class SmallCells(_Placed):
    """Base stations on a square grid over ``side`` metres, each with a user within ``reach``.

    The budget is 30 dBm and the circuit power 1 W.
    """

    side: float = 300.0
    reach: float = 50.0

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"budget": 1.0, "circuit_power": 1.0}

    def _transmitters(self, uniform: Array) -> Array:
        columns = int(np.ceil(np.sqrt(self.links)))
        cells = np.stack(np.divmod(np.arange(self.links), columns), axis=-1)
        return np.broadcast_to((cells + 0.5) * self.side / columns, uniform.shape)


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
    return _draw(Rayleigh, (links, subchannels, energy_links, snr_db, sir_db), seed, settings)


def small_cells(
    links: int = 8, subchannels: int = 16, energy_links: int | None = None, seed: Seed = 0, **settings: Any
) -> Game:
    """One draw of `SmallCells`. ``settings`` are its further fields, or arguments of `Game`."""
    return _draw(SmallCells, (links, subchannels, energy_links), seed, settings)


def device_pairs(
    links: int = 8, subchannels: int = 16, energy_links: int | None = None, seed: Seed = 0, **settings: Any
) -> Game:
    """One draw of `DevicePairs`. ``settings`` are its further fields, or arguments of `Game`."""
    return _draw(DevicePairs, (links, subchannels, energy_links), seed, settings)


def _draw(kind: type[Scenario], first: tuple[Any, ...], seed: Seed, settings: dict[str, Any]) -> Game:
    own = [each.name for each in fields(kind)[len(first) :]]
    for name in settings.keys() - {*own, *ARGUMENTS[1:]}:
        raise unknown("setting", name, dict.fromkeys([*own, *ARGUMENTS[1:]]))
    scenario = kind(*first, **{name: settings.pop(name) for name in own if name in settings})
    return scenario.game(seed, **settings)


def _seeds(seed: Seed) -> np.random.SeedSequence:
    for part in () if seed is None else seed if isinstance(seed, tuple) else (seed,):
        check.count("seed", part, 0)
    return np.random.SeedSequence(seed)
