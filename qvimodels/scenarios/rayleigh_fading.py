"""The paper's channel model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.game import Game
from qvimodels.scenarios.base import Scenario, Seed, one_game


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
    return one_game(Rayleigh, given | {"snr_db": snr_db, "sir_db": sir_db}, seed, settings)
