"""The caps' prices at which the links' best responses just fit, where the utilities are concave formulas."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from qvimodels.common.validation import Array

_GROWTH = 8.0  # of a price, until the load has crossed its limit
_FIRST_STEP = 1e-3  # from a price that is known to be near, as a share of it
_MOST_GROWTHS = 120  # 8**120 is beyond any choice of units
_MOST_PASSES = 30
_NUDGE = 1e-6  # of a price, for the slopes of the loads
_PROGRESS = 0.5  # Newton's method goes on while each step leaves at most this share of the imbalance.
_ALL_DIGITS = 4 * np.finfo(float).eps  # the least tolerance that `brentq` takes


class CapPriceSearch:
    """Each price is in the utilities' units, for the whole of its row. A search begins where the last one ended.

    A pass balances one row after another, which is coordinate descent on the convex dual. With several rows, Newton's
    method on the priced ones then finishes the work.
    """

    def __init__(self, rows: int) -> None:
        self.prices = np.zeros(rows)
        self._slopes: Array | None = None  # of the priced rows' loads in the logarithms of their prices

    def balance(self, load_at: Callable[[Array], Array], tol: float) -> float:
        """``load_at(prices)`` gives the share of each row that the responses take. Returns the `imbalance` left."""
        load = load_at(self.prices)
        for _ in range(_MOST_PASSES):
            load = self._newton(load_at, load, tol)
            before = imbalance(self.prices, load)
            if before <= tol:
                break
            for row in range(len(self.prices)):
                if imbalance(self.prices[row : row + 1], load[row : row + 1]) > tol:
                    self._balance_row(load_at, row, is_overloaded=load[row] > 1)
                    load = load_at(self.prices)
            if len(self.prices) == 1 or imbalance(self.prices, load) == before:
                break
        return imbalance(self.prices, load)

    def _balance_row(self, load_at: Callable[[Array], Array], row: int, *, is_overloaded: bool) -> None:
        def excess(price: float) -> float:
            self.prices[row] = price
            return float(load_at(self.prices)[row] - 1)

        near = self.prices[row]
        before = near
        if not is_overloaded and excess(0.0) <= 0:
            return
        step = _FIRST_STEP
        if near == 0:
            near = self.prices.max() or 1.0
            is_overloaded = excess(near) > 0
            step = _GROWTH
        for _ in range(_MOST_GROWTHS):
            far = near * (1 + step) if is_overloaded else near / (1 + step)
            if (excess(far) > 0) != is_overloaded:
                self.prices[row] = _root(excess, near, far)
                return
            near = far
            step = min(_GROWTH * step, _GROWTH)
        self.prices[row] = before  # No price fits, as where the minimum rates need more than the cap allows.

    def _newton(self, load_at: Callable[[Array], Array], load: Array, tol: float) -> Array:
        """Take steps while they help, first with the slopes that are known. Returns the load at the prices reached."""
        priced = np.flatnonzero(self.prices)
        are_fresh = False
        while len(priced) and (before := imbalance(self.prices[priced], load[priced])) > tol:
            if self._slopes is None or len(self._slopes) != len(priced):
                self._slopes = self._measured_slopes(load_at, load, priced)
                are_fresh = True
            trial = self.prices.copy()
            step = np.linalg.lstsq(self._slopes, 1 - load[priced])[0]
            trial[priced] *= np.exp(np.clip(step, -np.log(_GROWTH), np.log(_GROWTH)))
            trial_load = load_at(trial)
            if imbalance(trial[priced], trial_load[priced]) <= _PROGRESS * before:
                self.prices = trial
                load = trial_load
                are_fresh = False
                continue
            self._slopes = None
            if are_fresh:
                break
        return load

    def _measured_slopes(self, load_at: Callable[[Array], Array], load: Array, priced: NDArray[np.intp]) -> Array:
        nudged = self.prices * (1 + _NUDGE * np.eye(len(self.prices))[priced])
        return np.array([load_at(prices)[priced] - load[priced] for prices in nudged]).T / _NUDGE


def _root(excess: Callable[[float], float], near: float, far: float) -> float:
    """``excess`` remembers its guesses, so that within rounding of the root its sign at an end can change."""
    try:
        return float(brentq(excess, near, far, xtol=np.finfo(float).tiny, rtol=_ALL_DIGITS, disp=False))
    except ValueError:
        return min(near, far, key=lambda price: abs(excess(price)))


def imbalance(prices: Array, load: Array) -> float:
    """The most by which a row is overloaded, or a row with a price is not full."""
    return float(np.where(prices > 0, np.abs(load - 1), load - 1).max(initial=0.0))
