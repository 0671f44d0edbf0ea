"""The paper's rate, Eq. (3), in which only noise and the other links disturb a receiver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.game.rates.base import Conic
from qvimodels.game.rates.logarithmic import LogarithmicRate, log_perspective


class Shannon(LogarithmicRate):
    """``SINR = power / floor``."""

    def __getitem__(self, index: Any) -> "Shannon":
        return self

    @property
    def phi(self) -> float:
        return 0.0

    def sinr(self, power: Any, floor: Any) -> Any:
        return power / floor

    def sinr_slope(self, power: Any, floor: Any) -> Any:
        return 1 / floor

    def slope(self, power: Any, floor: Any) -> Any:
        """``-F_k``, Eqs. (9) and (10)."""
        return 1 / (floor + power)

    def bend(self, power: Array, floor: Array) -> Array:
        return 1 / (floor + power)

    def highest_nats(self) -> float:
        return math.inf

    def sinr_in_cvxpy(self, power: Any, floor: Any) -> Any:
        return power / floor

    def cone_coefficients(self, snr: Array) -> dict[str, Any]:
        """``log(1 + snr * y) = log(a + b * y) + log(1 + snr)``, where ``a + b = 1``."""
        return {"a": 1 / (1 + snr), "b": snr / (1 + snr), "offset": np.log1p(snr).sum()}

    @classmethod
    def cone(cls, y: Any, t: Any, coefficient: Callable[..., Any]) -> Conic:
        import cvxpy as cp

        argument = coefficient("a", y.size) * t + cp.multiply(coefficient("b", y.size), y)
        return Conic(cp.sum(log_perspective(argument, t)) + coefficient("offset") * t, constraints=[])

    def sinr_change(self, snr: Array, y: Any, centre: Array) -> Conic:
        return Conic(y - centre, constraints=[])
