"""The rate where a share of a link's own signal acts as noise: massive MIMO, estimated channels, imperfect hardware."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.rates.base import Conic
from qvimodels.game.rates.logarithmic import LogarithmicRate, log_perspective


class SelfInterference(LogarithmicRate):
    """``SINR = power / (floor + phi * power)``, where ``phi`` is the share times the SNR gap. It may have zeros."""

    def __init__(self, phi: Array | float) -> None:
        self._phi = phi

    def __getitem__(self, index: Any) -> "SelfInterference":
        part = np.asarray(self._phi)[index]
        return SelfInterference(part if np.ndim(part) else float(part))  # NumPy's scalars do not mix with Pyomo.

    @property
    def phi(self) -> Array | float:
        return self._phi

    @property
    def departure(self) -> str:
        return "self_interference"

    def sinr(self, power: Any, floor: Any) -> Any:
        return power / (floor + self._phi * power)

    def sinr_slope(self, power: Any, floor: Any) -> Any:
        return 1 / ((1 + self._phi * power / floor) * (floor + self._phi * power))

    def slope(self, power: Any, floor: Any) -> Any:
        return 1 / ((1 + self._phi * power / floor) * (floor + (1 + self._phi) * power))

    def bend(self, power: Array, floor: Array) -> Array:
        phi = self._phi
        return (1 + phi) / (floor + (1 + phi) * power) + phi / (floor + phi * power)

    def highest_nats(self) -> Array:
        """The SINR stays below ``1 / phi``."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.log1p(np.divide(1.0, self._phi))

    def sinr_in_cvxpy(self, power: Any, floor: Any) -> Any:
        """``SINR = (1 - 1 / (1 + phi * snr)) / phi``, which CVXPY sees to be concave. Where phi is 0, it is the SNR."""
        import cvxpy as cp

        is_clean = self._phi == 0
        highest_sinr = np.divide(1.0, self._phi, out=np.zeros(power.shape), where=np.logical_not(is_clean))
        snr = power / floor
        saturation = 1 - cp.inv_pos(1 + cp.multiply(self._phi, snr))
        return cp.multiply(highest_sinr, saturation) + cp.multiply(1.0 * is_clean, snr)

    def cone_coefficients(self, snr: Array) -> dict[str, Any]:
        """``rate(y) = rate(1) + log(1 + slope * change)``, with the `_sinr_change` about ``y = 1``.

        That is exact, and nothing in it cancels at any ``phi * snr``. At ``y = 1``, ``slope`` is the rate's derivative,
        and what disturbs the link is split into the ``floor_share`` and the ``own_share``, that of its own signal.
        """
        floor_share = 1 / (1 + self._phi * snr)
        own_share = self._phi * snr * floor_share
        sinr = snr * floor_share
        return {
            "floor_share": floor_share,
            "own_share": own_share,
            "root_of_own_share": np.sqrt(own_share),
            "slope": floor_share * sinr / (1 + sinr),
            "offset": np.log1p(sinr).sum(),
        }

    @classmethod
    def cone(cls, y: Any, t: Any, coefficient: Callable[..., Any]) -> Conic:
        import cvxpy as cp

        change = _sinr_change(y, t, centre=t, coefficient=coefficient)
        argument = t + cp.multiply(coefficient("slope", y.size), change.expression)
        return Conic(cp.sum(log_perspective(argument, t)) + coefficient("offset") * t, change.constraints)

    def sinr_change(self, snr: Array, y: Any, centre: Array) -> Conic:
        coefficients = self.cone_coefficients(snr)
        return _sinr_change(y, 1.0, centre=centre, coefficient=lambda name, *_: coefficients[name])


def _sinr_change(y: Any, t: Any, *, centre: Any, coefficient: Callable[..., Any]) -> Conic:
    """``y - centre - loss``, with ``loss >= own_share * (y - centre)² / (floor_share * t + own_share * y)``."""
    import cvxpy as cp

    loss = cp.Variable(y.size, name="loss")
    disturbance = coefficient("floor_share", y.size) * t + cp.multiply(coefficient("own_share", y.size), y)
    step = cp.multiply(coefficient("root_of_own_share", y.size), y - centre)
    # loss * disturbance >= step², as one second-order cone for each subchannel.
    cones = cp.SOC(loss + disturbance, cp.vstack([2 * step, loss - disturbance]), axis=0)
    return Conic(y - centre - loss, [cones])
