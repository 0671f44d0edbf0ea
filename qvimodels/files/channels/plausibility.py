"""The usual signs that a file was read otherwise than its author meant. Each draws a warning."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.channels.conversion import Conversion
from qvimodels.game.game import Game

_OUTLIER_DB = 20  # A path so far above the typical one is no measurement.


def warn_of_zero_decibels(what: str, values: NDArray[Any], conversion: Conversion) -> None:
    """People write 0, or -1 among losses, for "no path". In decibels that is the strongest path of all.

    ``values`` are (draws, receivers, transmitters, subchannels), as in the file.
    """
    if not conversion.in_decibels:
        return
    losses = conversion.scale == "loss_db"
    suspect = values <= 0 if losses else values == 0
    if not suspect.any():
        return
    others = values[np.isfinite(values) & ~suspect] * conversion.factor
    if not losses and others.size and np.median(others) > -_OUTLIER_DB:
        return
    if conversion.scale == "db":  # Gains are often normalised to a direct gain of 0 dB.
        suspect &= ~np.eye(values.shape[1], dtype=bool)[:, :, None]
    if suspect.any():
        _, receiver, transmitter, _ = index = np.unravel_index(np.argmax(suspect), suspect.shape)
        warnings.warn(
            f"{what} has {values[index]:g} dB from transmitter {transmitter} to receiver {receiver} (from 0), and "
            f"{np.count_nonzero(suspect)} such in all. That is read as a very strong path. For no path, write "
            f"{'inf' if losses else '-inf'}, or leave the cell of a table empty.",
            stacklevel=2,
        )


def warn_if_misread(game: Game, conversion: Conversion | None) -> None:
    """Of the usual signs of wrong axes and of a wrong scale."""
    means = game.gains.mean(axis=2)
    direct, strongest = means.diagonal().copy(), (means * (1 - np.eye(len(means)))).max(axis=1)
    most, doubts = float(game.gains.max()), []
    if np.mean(direct < 0.1 * strongest) >= 0.5:
        doubts.append(
            "the direct gains are much weaker than the cross gains: most links hear an interferer over 10 dB "
            "above their own transmitter. Check --axes, and that receiver k belongs with transmitter k."
        )
    if (most > 1 and game.noise.max() < 1e-7) or (most >= 1e5 and conversion and conversion.in_decibels):
        doubts.append(
            f"the largest gain is {10 * np.log10(most):+.0f} dB, but no radio channel amplifies. Unless the gains are "
            "normalised, check --scale: losses need --scale loss_db."
        )
    elif 0 < most < 1e-20:
        doubts.append(f"the largest gain is {10 * np.log10(most):.0f} dB, which no receiver could hear. Check --scale.")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=4)
