"""The value of a utility where its formula is 0/0 because a power is zero, as ``f(sinr) / power`` is."""

from collections.abc import Callable

import numpy as np

from qvimodels.common.validation import Array

# The SNRs from which the limit is extrapolated. At much lower ones, ``1 - exp(-sinr)`` has no digits left.
_SNRS = (1e-4, 1e-5, 1e-6)
_SETTLED = 1e-8  # Values that differ by less than this share are equal but for that rounding.
_SLOWEST_SHRINKING = 0.9  # of a step from one SNR to the next. Steps that shrink less, as a logarithm's, diverge.


def limit_at_zero(utility: Callable[[Array], float], power: Array, floor: Array, budget: float) -> float:
    """The limit of ``utility`` as the zeros of ``power`` are approached from above. NaN if it has no values there.

    The limit can depend on the direction. This is the larger of those for equal powers and for the best subchannel.

    Parameters
    ----------
    power, floor : (subchannels,)
        In watts.
    """
    is_zero = power == 0
    floor_where_zero = np.where(is_zero, floor, np.inf)
    unit = min(floor_where_zero.min(), budget)
    directions = [1.0 * is_zero]
    if is_zero.all() and len(power) > 1:
        directions.append(1.0 * (np.arange(len(power)) == floor.argmin()))
    limits = [_extrapolated(*(utility(power + snr * unit * direction) for snr in _SNRS)) for direction in directions]
    return float(np.fmax.reduce(limits))


def _extrapolated(first: float, second: float, third: float) -> float:
    """By Aitken's method. A limit that is smaller than the last step towards it counts as 0."""
    step = third - second
    previous_step = second - first
    if not np.isfinite(step) or abs(step) <= _SETTLED * abs(third):
        return third
    if abs(step) > _SLOWEST_SHRINKING * abs(previous_step):
        return float(np.copysign(np.inf, step))
    limit = third + step * (step / (previous_step - step))
    return limit if abs(limit) > abs(step) else 0.0
