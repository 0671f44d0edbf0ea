"""A link's rate in scaled powers, in a form whose cones have entries near 1 at any SNR.

With ``y`` the power in some unit, and ``snr`` that unit over the floor::

    log(1 + snr * y) = log(intercept + slope * y) + log(1 + snr)
    intercept = 1 / (1 + snr),    slope = snr / (1 + snr)

The two add up to 1, so the logarithm's argument is near 1 wherever ``y`` is.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from qvimodels.common.validation import Array


class RateCoefficients(NamedTuple):
    intercept: Array  # (subchannels,)
    slope: Array  # (subchannels,)
    offset: float  # nats: the rate at y = 1


def rate_coefficients(snr: Array) -> RateCoefficients:
    return RateCoefficients(intercept=1 / (1 + snr), slope=snr / (1 + snr), offset=np.log1p(snr).sum())


def scaled_rate(snr: Array, y: Any) -> Any:
    """``sum(log(1 + snr * y))`` in nats, as a concave CVXPY expression of ``y``. Both are (subchannels,)."""
    intercept, slope, offset = rate_coefficients(snr)
    return cp.sum(cp.log(intercept + cp.multiply(slope, y))) + offset
