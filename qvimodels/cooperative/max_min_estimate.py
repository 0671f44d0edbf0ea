"""An estimate of the greatest least rate on one subchannel, which spares a large network most of the bisection.

It is Newton's method on ``ln SINR[k](y) = ln target[k](rate)``, in ``y = ln x`` and the logarithm of the rate. One more
equation puts the powers on the tightest of their limits. It proves nothing: `greatest_least_rate` tests the estimate.
"""

import math

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ScaledLimits

_MOST_STEPS = 30
_SETTLED = 1e-8  # the longest last step, which leaves an error of about its square


def estimate_least_rate(network: ScaledNetwork, limits: ScaledLimits) -> float:
    """The least weighted rate at the optimum, or NaN if the steps do not settle."""
    cross = network.cross_with_own()[0]
    direct = network.direct[0]
    caps = limits.caps[limits.caps.any(axis=(1, 2)), 0]
    x = network.within_limits(network.max_power, limits.caps)[0]
    rate = float(np.exp(np.log(network.weight * network.link_rates(x[None])).mean()))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            disturbance = 1 + x @ cross
            fair_rate = rate / network.weight
            own_rate = np.maximum(fair_rate, limits.min_rates)
            shortfall = np.log(np.expm1(own_rate) * disturbance / (direct * x))
            target_slope = (fair_rate >= limits.min_rates) * own_rate / -np.expm1(-own_rate)
            jacobian = np.eye(len(x)) - (cross * x[:, None] / disturbance).T
            try:
                at_same_rate, for_more_rate = np.linalg.solve(jacobian, np.stack([shortfall, target_slope], axis=1)).T
            except np.linalg.LinAlgError:
                break
            rate_step = _rate_step(x, network.max_power[0], caps, at_same_rate, for_more_rate)
            step = at_same_rate + rate_step * for_more_rate
            rate *= float(np.exp(rate_step))
            needed_alone = np.expm1(rate / network.weight) / direct
            x = np.minimum(np.maximum(x * np.exp(step), needed_alone), network.max_power[0])
            if max(np.abs(step).max(), abs(rate_step)) < _SETTLED:
                return rate
    return math.nan


def _rate_step(x: Array, max_power: Array, caps: Array, at_same_rate: Array, for_more_rate: Array) -> float:
    """The greatest for which, to first order in the logarithms, ``x`` keeps every limit after its step."""
    loads = caps @ x
    shares = caps * x / loads[:, None]
    room = np.concatenate([np.log(max_power / x) - at_same_rate, -np.log(loads) - shares @ at_same_rate])
    growth = np.concatenate([for_more_rate, shares @ for_more_rate])
    return float((room / growth)[growth > 0].min(initial=math.inf))
