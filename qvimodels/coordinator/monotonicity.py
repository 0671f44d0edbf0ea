"""The constants of Theorem 3 and Remark 5. Dead subchannels carry no power, and are left out."""

from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array


class Constants(NamedTuple):
    A: Array  # Eq. (39)
    B: Array  # Eq. (40)
    min_eigenvalue: float  # of the symmetric part of B
    L: float  # Eq. (100)
    beta: float | None  # Eq. (62); this and the next two need B positive definite
    Gamma: float | None  # Eq. (43)
    kappa: float | None  # Eq. (61)


def coupling(data: GameData, k: int) -> Array:
    """(K, N): row ``k`` of D, Eq. (11), over the subchannels on which both links can transmit."""
    live = np.isfinite(data.attenuation)
    row = data.gains[k] * np.where(live[k], data.attenuation[k], 0.0) * live
    row[k] = live[k]
    return row


def constants(data: GameData) -> Constants:
    links = len(data.budget)
    live = np.isfinite(data.attenuation)
    noise_floor = data.noise * data.attenuation  # xi, Eq. (11)
    at_full_power = [data.budget @ coupling(data, k) for k in range(links)]
    highest_level = np.where(live, noise_floor, 0.0) + at_full_power  # Eq. (44)

    a = np.empty((links, links))
    b = np.empty((links, links))
    for k in range(links):
        ratio = coupling(data, k) / noise_floor[k]
        a[k] = (ratio / noise_floor[k]).max(axis=1)
        b[k] = -(ratio * highest_level).max(axis=1)
    np.fill_diagonal(b, 1.0)

    min_eigenvalue = float(np.linalg.eigvalsh((b + b.T) / 2)[0])
    lipschitz = float(np.linalg.norm(a, 2))
    if min_eigenvalue <= 0:
        return Constants(a, b, min_eigenvalue, lipschitz, beta=None, Gamma=None, kappa=None)
    beta = min_eigenvalue / float(highest_level.max()) ** 2
    condition = lipschitz / beta
    kappa = beta / (1 + condition**-2)
    return Constants(a, b, min_eigenvalue, lipschitz, beta=beta, Gamma=condition, kappa=kappa)
