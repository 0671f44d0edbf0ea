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
    live = np.isfinite(data.inverse)
    row = data.gains[k] * np.where(live[k], data.inverse[k], 0.0) * live
    row[k] = live[k]
    return row


def constants(data: GameData) -> Constants:
    links, live = len(data.budget), np.isfinite(data.inverse)
    quiet = data.noise * data.inverse  # xi, Eq. (11)
    loud = np.where(live, quiet, 0.0) + [data.budget @ coupling(data, k) for k in range(links)]  # Eq. (44)
    a, b = np.empty((links, links)), np.empty((links, links))
    for k in range(links):
        ratio = coupling(data, k) / quiet[k]
        a[k], b[k] = (ratio / quiet[k]).max(axis=1), -(ratio * loud).max(axis=1)
    np.fill_diagonal(b, 1.0)
    least, lipschitz = float(np.linalg.eigvalsh((b + b.T) / 2)[0]), float(np.linalg.norm(a, 2))
    if least <= 0:
        return Constants(a, b, least, lipschitz, None, None, None)
    beta = least / float(loud.max()) ** 2
    condition = lipschitz / beta
    return Constants(a, b, least, lipschitz, beta, condition, beta / (1 + condition**-2))
