"""The rate that a user's formula gives for the SINR."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import NoPyomoForm
from qvimodels.common.validation import Array
from qvimodels.game.rates import curves
from qvimodels.game.rates.base import WEAK_NATS, Conic, RateModel
from qvimodels.game.rates.curves import Curve
from qvimodels.game.rates.logarithmic import LogarithmicRate
from qvimodels.game.rates.rate_formula import RateFormula

_SINR_RANGE = (1e-30, 1e30)  # within which the SINR is sought at which a formula stops rising
_BISECTIONS = 64  # They narrow that range to the last digit.


class _InNats(NamedTuple):
    """A formula, and its first two derivatives in the SINR."""

    rate: Curve
    first: Curve
    second: Curve


@lru_cache(maxsize=64)
def _in_nats(bits: Curve) -> _InNats:
    rate = curves.multiply(curves.number(math.log(2)), bits)
    first = curves.derivative(rate)
    return _InNats(rate, first, second=curves.derivative(first))


@lru_cache(maxsize=64)
def _saturating_sinr(slope: Curve) -> float:
    """The least SINR from which the falling ``slope`` is not positive. Infinite if there is none."""
    low, high = _SINR_RANGE
    if curves.values(slope, high) > 0:
        return math.inf
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        if curves.values(slope, middle) > 0:
            low = middle
        else:
            high = middle
    return high


class FormulaRate(RateModel):
    """``formula(SINR)``, with the SINR of another model. It may fall, be negative, and have kinks."""

    is_logarithmic = False

    def __init__(self, formula: RateFormula, sinr_model: LogarithmicRate) -> None:
        self._formula = formula
        self._sinr_model = sinr_model

    def __getitem__(self, index: Any) -> "FormulaRate":
        return FormulaRate(self._formula, self._sinr_model[index])

    @property
    def _nats(self) -> _InNats:
        return _in_nats(self._formula.curve)

    @property
    def phi(self) -> Array | float:
        return self._sinr_model.phi

    @property
    def departure(self) -> str:
        other = self._sinr_model.departure
        return f"rate_model and {other}" if other else "rate_model"

    @property
    def logarithmic(self) -> LogarithmicRate:
        return self._sinr_model

    @property
    def nats_in_silence(self) -> float:
        return float(curves.values(self._nats.rate, 0.0))

    def sinr(self, power: Any, floor: Any) -> Any:
        return self._sinr_model.sinr(power, floor)

    def sinr_slope(self, power: Any, floor: Any) -> Any:
        return self._sinr_model.sinr_slope(power, floor)

    def nats(self, power: Array, floor: Array) -> Array:
        """Minus infinity outside the formula's domain."""
        rate = curves.values(self._nats.rate, self.sinr(power, floor))
        return np.where(np.isnan(rate), -np.inf, rate)

    def slope(self, power: Array, floor: Array) -> Array:
        return self._in_the_power(self._nats.first, power, floor, order=1)

    def curvature(self, power: Array, floor: Array) -> Array:
        return -self._in_the_power(self._nats.second, power, floor, order=2)

    def _in_the_power(self, derivative: Curve, power: Array, floor: Array, *, order: int) -> Array:
        """A derivative in the SINR, times that power of the SINR's slope. It is 0 without a direct gain."""
        in_the_sinr = curves.values(derivative, self.sinr(power, floor))
        return np.where(np.isinf(floor), 0.0, in_the_sinr) * self.sinr_slope(power, floor) ** order

    def bend(self, power: Array, floor: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            of_formula = self.curvature(power, floor) / self.slope(power, floor)
        return of_formula + 2 * self.phi / (floor + self.phi * power)

    def nats_moved(self, power: Array, floor: Array) -> float:
        """What the powers add to the rate, times the share of Shannon's rate that they still move."""
        added = float(np.abs(self.nats(power, floor) - self.nats_in_silence).sum())
        logarithmic = float(self._sinr_model.nats(power, floor).sum())
        return added * self._sinr_model.nats_moved(power, floor) / logarithmic if logarithmic else 0.0

    def is_weak(self, power: Array, reach: Array, floor: Array) -> NDArray[np.bool_]:
        """Where the formula's slope in the SINR is nearly one number, from half the power on. A kink shows in that."""
        before = curves.values(self._nats.first, self.sinr(power / 2, floor))
        after = curves.values(self._nats.first, self.sinr(power + reach, floor))
        with np.errstate(invalid="ignore"):
            is_straight = np.abs(before - after) < WEAK_NATS * np.abs(after)
        return np.asarray(np.isinf(floor) | (is_straight & self._sinr_model.is_weak(power, reach, floor)))

    def highest_nats(self) -> float:
        """No bound is known."""
        return math.inf

    def useful_power(self, floor: Array) -> Array | float:
        sinr = _saturating_sinr(self._nats.first)
        if sinr == math.inf:
            return math.inf
        with np.errstate(divide="ignore"):
            return sinr * floor / np.maximum(1 - self.phi * sinr, 0.0)

    def sinr_in_cvxpy(self, power: Any, floor: Any) -> Any:
        return self._sinr_model.sinr_in_cvxpy(power, floor)

    def in_cvxpy(self, power: Any, floor: Any) -> Any:
        return curves.in_cvxpy(self._nats.rate, self.sinr_in_cvxpy(power, floor))

    def scaled_in_cvxpy(self, snr: Array, y: Any) -> Conic:
        import cvxpy as cp

        sinr, cones = self.scaled_sinr(snr, y)
        return Conic(cp.sum(curves.in_cvxpy(self._nats.rate, sinr, typical=self.sinr(snr, 1.0))), cones)

    def sinr_change(self, snr: Array, y: Any, centre: Array) -> Conic:
        return self._sinr_model.sinr_change(snr, y, centre)

    def in_pyomo(
        self, power: Any, floor: Any, *, low_sinr: bool, kinks: dict[str, Callable[..., Any]] | None = None
    ) -> Any:
        if kinks is None:
            self._require_smooth()
        return curves.in_pyomo(self._nats.rate, self.sinr(power, floor), low_sinr=low_sinr, kinks=kinks or {})

    def slope_in_pyomo(self, power: Any, floor: Any) -> Any:
        self._require_smooth()
        in_the_sinr = curves.in_pyomo(self._nats.first, self.sinr(power, floor), low_sinr=False, kinks={})
        return in_the_sinr * self.sinr_slope(power, floor)

    def _require_smooth(self) -> None:
        if curves.has_kinks(self._formula.curve):
            raise NoPyomoForm(
                "this rate_model has a kink, and so no KKT conditions in Pyomo. Use method='best_response', which "
                "needs none."
            )
