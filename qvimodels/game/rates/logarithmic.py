"""What the models share whose rate is ``ln(1 + SINR)``. They differ in the SINR."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.game.rates.base import WEAK_NATS, Conic, RateModel
from qvimodels.game.rates.curves import log1p_in_pyomo


class LogarithmicRate(RateModel):
    """It rises, and is concave in the power. Its `slope` is plain arithmetic, and takes Pyomo's expressions too."""

    is_logarithmic = True

    @abstractmethod
    def __getitem__(self, index: Any) -> "LogarithmicRate": ...

    def nats(self, power: Array, floor: Array) -> Array:
        """``ln(1 + SINR)``. Eq. (3)."""
        return np.log1p(self.sinr(power, floor))

    def curvature(self, power: Array, floor: Array) -> Array:
        return self.slope(power, floor) ** 2

    def nats_moved(self, power: Array, floor: Array) -> float:
        """The rate that Shannon's formula would give, on the floors at which it has the same slopes.

        That is ``-ln(1 - power * slope)``. Under Shannon's formula it is the rate.
        """
        with np.errstate(divide="ignore"):
            return float(-np.log1p(-np.minimum(power * self.slope(power, floor), 1.0)).sum())

    def is_weak(self, power: Array, reach: Array, floor: Array) -> NDArray[np.bool_]:
        return np.asarray(reach * self.slope(power, floor) < WEAK_NATS)

    def in_cvxpy(self, power: Any, floor: Any) -> Any:
        import cvxpy as cp

        return cp.log1p(self.sinr_in_cvxpy(power, floor))

    @abstractmethod
    def cone_coefficients(self, snr: Array) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def cone(cls, y: Any, t: Any, coefficient: Callable[..., Any]) -> Conic: ...

    def scaled_in_cvxpy(self, snr: Array, y: Any) -> Conic:
        """`cone` at ``t = 1``, with numbers for its coefficients."""
        import cvxpy as cp

        coefficients = self.cone_coefficients(snr)
        return self.cone(y, cp.Constant(1.0), lambda name, *_: coefficients[name])

    def in_pyomo(
        self, power: Any, floor: Any, *, low_sinr: bool, kinks: dict[str, Callable[..., Any]] | None = None
    ) -> Any:
        return log1p_in_pyomo(self.sinr(power, floor), is_small=low_sinr)

    def slope_in_pyomo(self, power: Any, floor: Any) -> Any:
        return self.slope(power, floor)


def log_perspective(x: Any, t: Any) -> Any:
    """``t * log(x / t)`` in CVXPY, where ``t`` is a variable or the constant 1."""
    import cvxpy as cp

    return cp.log(x) if t.is_constant() else -cp.rel_entr(t, x)
