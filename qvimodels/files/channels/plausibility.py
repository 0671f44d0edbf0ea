"""The usual signs that a file was read otherwise than its author meant. Each draws a warning."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.files.channels.conversion import Conversion
from qvimodels.game.game import Game

_OUTLIER_DB = 20  # A path so far above the typical one is no measurement.

# The axes look wrong where this share of the links has a direct gain 10 dB below its strongest cross gain.
_WEAK_DIRECT_RATIO = 0.1
_WEAK_LINK_SHARE = 0.5

_PHYSICAL_NOISE_WATTS = 1e-7  # -40 dBm. Less noise is taken as a sign of physical units, in which no gain exceeds 1.
_LARGEST_GAIN_FROM_DECIBELS = 1e5  # From +50 dB on, the numbers look like losses, whatever the noise.
_SMALLEST_USABLE_GAIN = 1e-20  # -200 dB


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
        index = np.unravel_index(np.argmax(suspect), suspect.shape)
        _, receiver, transmitter, _ = index
        warnings.warn(
            f"{what} has {values[index]:g} dB from transmitter {transmitter} to receiver {receiver} (from 0), and "
            f"{np.count_nonzero(suspect)} such in all. That is read as a very strong path. For no path, write "
            f"{'inf' if losses else '-inf'}, or leave the cell of a table empty.",
            stacklevel=2,
        )


def warn_if_misread(game: Game, conversion: Conversion | None) -> None:
    """Warn of gains that point to wrong axes or to a wrong scale."""
    for doubt in _doubt_about_axes(game), _doubt_about_scale(game, conversion):
        if doubt:
            warnings.warn(doubt, stacklevel=4)  # the caller of load_game


def _doubt_about_axes(game: Game) -> str | None:
    mean_gains = game.gains.mean(axis=2)
    direct = mean_gains.diagonal()
    strongest_cross = (mean_gains * (1 - np.eye(game.links))).max(axis=1)
    if np.mean(direct < _WEAK_DIRECT_RATIO * strongest_cross) >= _WEAK_LINK_SHARE:
        return (
            "the direct gains are much weaker than the cross gains: most links hear an interferer over 10 dB "
            "above their own transmitter. Check --axes, and that receiver k belongs with transmitter k."
        )
    return None


def _doubt_about_scale(game: Game, conversion: Conversion | None) -> str | None:
    largest = float(game.gains.max())
    amplifies = largest > 1 and game.noise.max() < _PHYSICAL_NOISE_WATTS
    looks_like_loss = largest >= _LARGEST_GAIN_FROM_DECIBELS and conversion is not None and conversion.in_decibels
    if amplifies or looks_like_loss:
        return (
            f"the largest gain is {10 * np.log10(largest):+.0f} dB, but no radio channel amplifies. Unless the gains "
            "are normalised, check --scale: losses need --scale loss_db."
        )
    if 0 < largest < _SMALLEST_USABLE_GAIN:
        return f"the largest gain is {10 * np.log10(largest):.0f} dB, which no receiver could hear. Check --scale."
    return None
