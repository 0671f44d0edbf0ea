"""The uplink of a cell-free network, as a game with self-interference."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.game.game import Game
from qvimodels.scenarios import propagation
from qvimodels.scenarios.base import (
    AMPLIFIER_EFFICIENCY,
    MAX_GAINS,
    Scenario,
    Seed,
    generators,
    one_game,
    seed_sequence,
)

_GAIN_AT_ONE_METRE = 10 ** (-30.5 / 10)  # of an urban microcell at 2 GHz
_BUDGET = 0.1  # watts
_CIRCUIT_POWER = 0.1  # watts
_ENTRIES_AT_ONCE = 2**20  # bounds the temporaries of a batch, at 8 MiB each


class _Deployments(NamedTuple):
    """Some draws of the network."""

    users: Array  # (draws, K, 2), in metres
    access_points: Array  # (draws, M, 2), in metres
    mean_gains: Array  # (draws, M, K): beta


@dataclass(frozen=True)
class CellFree(Scenario):
    r"""K users who send to M single-antenna access points at once, on one subchannel.

    The model is that of Ngo, Ashikhmin, Yang, Larsson and Marzetta (2017): Rayleigh fading, MMSE estimates from
    :math:`\tau` orthogonal pilots, and maximum-ratio combining over all the access points. The fading is averaged out,
    so a draw is one set of positions and shadowing.

    Users and access points are uniform in a square whose edges wrap around. Over :math:`d_{mk}` metres, the mean gain
    :math:`\beta_{mk}` is :math:`-30.5 - 10 \alpha \log_{10} \max(d_{mk}, 1)` dB, plus independent shadowing.
    With the pilot power :math:`P`, the noise :math:`\sigma^2`, and :math:`c_{kj} = 1` where two users share a pilot,

    .. math::

        \gamma_{mk} = \frac{\tau P \beta_{mk}^2}{\tau P \sum_j c_{kj} \beta_{mj} + \sigma^2}, \qquad
        G_k = \sum_m \gamma_{mk}, \qquad
        \mathrm{SINR}_k = \frac{G_k p_k}{\sigma^2 + \sum_j C_{kj} p_j},

        C_{kj} = \frac{1}{G_k} \left( \sum_m \gamma_{mk} \beta_{mj}
        + [j \ne k] \, c_{kj} \Big( \sum_m \gamma_{mk} \frac{\beta_{mj}}{\beta_{mk}} \Big)^2 \right).

    So the game's direct gains are :math:`G_k`, its cross gains :math:`C_{kj}`, and its self-interference
    :math:`C_{kk} / G_k`. A ``self_interference`` that you give is added to that.

    The first :math:`\tau` users get a pilot each. Each further user takes the pilot on which its strongest access
    point hears the least so far.

    Rates do not count the pilots' overhead: multiply them by the share of the time that carries data.
    A changed ``budget`` or ``noise`` applies to the data alone. The estimates follow ``pilot_power``, ``bandwidth``
    and ``noise_figure_db``.

    The budget is 100 mW, the circuit power 100 mW and the amplifier's efficiency 35%.

    Parameters
    ----------
    links, access_points, pilots : int
        K, M and :math:`\tau`.
    side : float
        Of the square, in metres.
    height : float
        Of the access points above the users, in metres.
    bandwidth : float
        In hertz.
    pilot_power : float
        :math:`P`, in watts.
    path_loss_exponent : float
        :math:`\alpha`.
    shadowing_db : float
        The standard deviation of the shadowing.
    noise_figure_db : float
        Added to a thermal noise of -174 dBm/Hz.
    """

    links: int = 40
    subchannels: int = field(default=1, kw_only=True)
    energy_links: int | None = field(default=None, kw_only=True)
    access_points: int = 100
    pilots: int = 20
    side: float = 1000.0
    height: float = 10.0
    bandwidth: float = 20e6
    pilot_power: float = _BUDGET
    path_loss_exponent: float = 3.67
    shadowing_db: float = 4.0
    noise_figure_db: float = 7.0
    _may_be_zero: ClassVar[tuple[str, ...]] = ("height", "shadowing_db", "noise_figure_db")
    sets_only_the_noise: ClassVar[tuple[str, ...]] = ()  # The noise figure enters the estimates too.
    has_own_self_interference: ClassVar[bool] = True

    def __post_init__(self) -> None:
        access_points = check.count("access_points", self.access_points)
        check.count("pilots", self.pilots)
        super().__post_init__()
        if self.subchannels != 1:
            raise InputError(f"subchannels is {self.subchannels}, but a cell-free network has one.")
        size = access_points * int(self.links)
        what = f"{self.links:,} users and {access_points:,} access points have {size:,} gains"
        check.require_at_most(what, size, "QVIMODELS_MAX_GAINS", MAX_GAINS)

    def settings(self) -> dict[str, Any]:
        """Refused, since the gains and these settings together would lack the self-interference."""
        raise InputError(
            "a cell-free network's self-interference differs by draw, so gains() and settings() would leave it out. "
            "Use batch_arguments, as in solve_batch(**model.batch_arguments(1000, seed=0)), or model.game(seed)."
        )

    def _shared_settings(self) -> dict[str, Any]:
        return super().settings() | {
            "noise": self._noise,
            "budget": _BUDGET,
            "circuit_power": _CIRCUIT_POWER,
            "bandwidth": self.bandwidth,
            "amplifier_efficiency": AMPLIFIER_EFFICIENCY,
        }

    def positions(self, seed: Seed = 0) -> tuple[Array, Array]:
        """The users, (K, 2), and the access points, (M, 2), of `game`, in metres."""
        first = self._deploy(1, generators(seed_sequence(seed)))
        return first.users[0], first.access_points[0]

    def mean_gains(self, seed: Seed = 0) -> Array:
        r"""(M, K): the linear :math:`\beta_{mk}` of `game`, from path loss and shadowing."""
        return self._deploy(1, generators(seed_sequence(seed))).mean_gains[0]

    def assigned_pilots(self, seed: Seed = 0) -> NDArray[np.intp]:
        """(K,): the pilot of each user of `game`, from 0."""
        return _assign_pilots(self.mean_gains(seed)[None], self.pilots)[0]

    @property
    def _noise(self) -> float:
        return propagation.thermal_noise(self.bandwidth, self.noise_figure_db)

    def _deploy(self, draws: int, streams: list[np.random.Generator]) -> _Deployments:
        """The next ``draws`` of the streams. The draws are outermost, so that more leave the first as they were."""
        user_rng, access_point_rng, shadowing_rng = streams
        users = self.side * user_rng.random((draws, self.links, 2))
        access_points = self.side * access_point_rng.random((draws, self.access_points, 2))
        apart = np.abs(access_points[:, :, None] - users[:, None])
        wrapped = np.minimum(apart, self.side - apart)
        distance = np.sqrt(wrapped[..., 0] ** 2 + wrapped[..., 1] ** 2 + self.height**2)
        mean_gains = _GAIN_AT_ONE_METRE * propagation.decay(distance, self.path_loss_exponent)
        mean_gains *= propagation.shadowing(shadowing_rng, mean_gains.shape, self.shadowing_db)
        return _Deployments(users, access_points, mean_gains)

    def _fill(self, gains: Array, seeds: np.random.SeedSequence) -> Array:
        """Overwrite ``gains``, and return each draw's self-interference."""
        streams = generators(seeds)
        self_interference = np.empty((len(gains), self.links, 1))
        own = np.arange(self.links)
        draws_at_once = max(_ENTRIES_AT_ONCE // (self.links * max(self.links, self.access_points)), 1)
        for first in range(0, len(gains), draws_at_once):
            chunk = slice(first, first + draws_at_once)
            mean_gains = self._deploy(len(gains[chunk]), streams).mean_gains
            pilot = _assign_pilots(mean_gains, self.pilots)
            signal, coupling = _combined_gains(mean_gains, pilot, self._noise / (self.pilots * self.pilot_power))
            self_interference[chunk, :, 0] = coupling[:, own, own] / signal
            coupling[:, own, own] = signal
            gains[chunk, :, :, 0] = coupling
        return self_interference


def _assign_pilots(mean_gains: Array, pilots: int) -> NDArray[np.intp]:
    """(draws, K): each user's pilot, from ``mean_gains`` (draws, M, K), by the rule that `CellFree` states."""
    draws, _, users = mean_gains.shape
    every_draw = np.arange(draws)
    strongest = mean_gains.argmax(axis=1)
    pilot = np.tile(np.arange(users), (draws, 1))
    heard = mean_gains[:, :, :pilots].copy()  # at each access point, on each pilot
    for k in range(pilots, users):
        pilot[:, k] = heard[every_draw, strongest[:, k]].argmin(axis=1)
        heard[every_draw, :, pilot[:, k]] += mean_gains[:, :, k]
    return pilot


def _combined_gains(mean_gains: Array, pilot: NDArray[np.intp], pilot_noise: float) -> tuple[Array, Array]:
    """G, (draws, K), and C, (draws, K, K), of `CellFree`. ``pilot_noise`` is the noise over a pilot's energy."""
    same_pilot = pilot[:, :, None] == pilot[:, None]
    estimated_share = mean_gains / (mean_gains @ same_pilot.astype(float) + pilot_noise)  # gamma / beta
    estimate_variance = estimated_share * mean_gains  # gamma
    signal = estimate_variance.sum(axis=1)
    if not (signal > 0).all():
        raise InputError("a user reaches no access point at all. Check side, path_loss_exponent and shadowing_db.")

    incoherent = estimate_variance.swapaxes(1, 2) @ mean_gains
    coherent = (estimated_share.swapaxes(1, 2) @ mean_gains) ** 2
    contaminates = same_pilot & ~np.eye(pilot.shape[1], dtype=bool)
    return signal, (incoherent + contaminates * coherent) / signal[:, :, None]


def cell_free(links: int = 40, access_points: int = 100, pilots: int = 20, seed: Seed = 0, **settings: Any) -> Game:
    """One draw of `CellFree`. ``settings`` are its further fields, such as ``energy_links``, or arguments of `Game`.

    A ``self_interference`` among them is added to the network's own.
    """
    return one_game(CellFree, {"links": links, "access_points": access_points, "pilots": pilots}, seed, settings)
