"""Path loss, shadowing, frequency-selective fading and thermal noise, in SI units."""

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array

_LIGHT_SPEED = 299_792_458.0  # m/s
_REFERENCE_DISTANCE = 1.0  # metres; up to here the loss is that of free space
_THERMAL_NOISE_DBM_PER_HZ = -174  # kT at 290 K
_DBM_OF_ONE_WATT = 30
_GAINS_AT_ONCE = 2**18  # bounds the complex temporaries of the fading, at 4 MiB each


def thermal_noise(bandwidth: float, noise_figure_db: float) -> float:
    """The noise of a receiver, in watts, over ``bandwidth`` hertz."""
    density_dbw = _THERMAL_NOISE_DBM_PER_HZ + noise_figure_db - _DBM_OF_ONE_WATT
    return 10 ** (density_dbw / 10) * bandwidth


def path_gain(distance: Array, carrier: float, exponent: float) -> Array:
    """``(c / (4 pi carrier))**2 * max(distance, 1)**-exponent``, for distances in metres and a carrier in hertz."""
    free_space_at_reference = (_LIGHT_SPEED / (4 * np.pi * carrier)) ** 2
    return free_space_at_reference * decay(distance, exponent)


def decay(distance: Array, exponent: float) -> Array:
    """``max(distance, 1)**-exponent``: the gain at so many metres, over that at one."""
    return np.maximum(distance, _REFERENCE_DISTANCE) ** -exponent


def shadowing(rng: np.random.Generator, shape: tuple[int, ...], deviation_db: float) -> Array:
    """Independent log-normal factors ``10**(deviation_db * X / 10)``, with ``X`` standard normal."""
    return 10 ** (deviation_db * rng.standard_normal(shape) / 10)


def fill_with_fading(
    gains: Array, mean: Array, rng: np.random.Generator, *, spacing: float, delay_spread: float
) -> None:
    """Set ``gains`` to ``mean * |h|**2``, where ``h`` is Rayleigh fading that is correlated across subchannels.

    Parameters
    ----------
    gains : (..., subchannels)
        Contiguous, and overwritten.
    mean : (...)
        The mean power gain of each channel.
    spacing : float
        Between adjacent subchannels, in hertz.
    delay_spread : float
        The rms of the exponential delay profile, in seconds.
    """
    subchannels = gains.shape[-1]
    colouring = _colouring_matrix(subchannels, spacing, delay_spread)
    channels = gains.reshape(-1, subchannels)
    means = mean.reshape(-1, 1)
    channels_at_once = max(_GAINS_AT_ONCE // subchannels, 1)
    for first in range(0, len(channels), channels_at_once):
        chunk = slice(first, first + channels_at_once)
        real_and_imaginary = rng.standard_normal((*channels[chunk].shape, 2))
        white = real_and_imaginary.view(np.complex128)[..., 0]
        channels[chunk] = np.abs(white @ colouring) ** 2 * means[chunk]


def _colouring_matrix(subchannels: int, spacing: float, delay_spread: float) -> NDArray[np.complex128]:
    """The Hermitian square root of ``R / 2``, where ``R[n, m] = 1 / (1 + 2 pi i (n - m) spacing delay_spread)``.

    ``R`` is the frequency correlation of an exponential delay profile. The half is there because the white noise
    has variance 2: 1 in its real part, and 1 in its imaginary part.
    """
    index = np.arange(subchannels)
    separation = spacing * np.subtract.outer(index, index)
    correlation = 1 / (1 + 2j * np.pi * separation * delay_spread)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    roots = np.sqrt(np.maximum(eigenvalues, 0.0) / 2)  # Rounding can make the least ones negative.
    return (eigenvectors * roots) @ eigenvectors.conj().T
