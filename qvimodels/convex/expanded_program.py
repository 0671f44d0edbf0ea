"""A link's rate problem that keeps its digits near one allocation, at any SNR and with powers of any sizes.

It is the rate problem of `program`, with three changes.

- Each power has a size of its own: the variable is ``x = p / sizes``.
- An exponential cone holds ``1 + SNR``, and so loses the rate's curvature at a low SNR. On a weak or dead subchannel
  the rate is therefore its expansion about the guess ``q``::

      log(1 + p / floor)  ~  log(1 + q / floor) + d - d**2 / 2,      d = (p - q) / (floor + q)

- The rate is divided by its value at ``p = sizes``, if that is below one nat.

The scale is built into the program, which therefore serves one solve.
"""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.convex.power_scale import PowerScale
from qvimodels.convex.program import LinkProgram, ProgramStructure, ScaledRate
from qvimodels.expressions.scaled_rate import scaled_rate
from qvimodels.game.links import rate_in_nats

_WEAK_SNR = 1e-2  # Below this, the cone loses the curvature.
_LINEAR_SNR = 1e-9  # Below this, the curvature is too slight to move the powers.
_EXPANSION_TOL = 1e-8  # the share of the total by which the expansion may misplace a power
_DEAD_POWER_COST = 1e-6  # The share of the objective that the whole power costs on a dead subchannel. It settles ties.


def _is_weak(scale: PowerScale, floor: Array) -> NDArray[np.bool_]:
    """(subchannels,): where even N times the power's size would have a low SNR."""
    return np.asarray(scale.sizes * len(floor) < _WEAK_SNR * floor)


def expansion_holds(scale: PowerScale, power: Array, floor: Array) -> bool:
    """Whether the answer ``power`` is close to the guess: a weak power is off by about ``(p - q)**2 / floor``."""
    misplaced = _is_weak(scale, floor) * (power - scale.guess) ** 2 / floor
    return bool(misplaced.max() <= _EXPANSION_TOL * power.sum())


class ExpandedProgram(LinkProgram):
    """It must be loaded with the same ``floor`` and ``usable`` subchannels, and with the total of ``scale``."""

    def __init__(
        self, structure: ProgramStructure, floor: Array, *, usable: NDArray[np.intp], scale: PowerScale
    ) -> None:
        self._floor = floor
        self._modelled = usable
        self._scale = scale
        super().__init__(structure)

    def set_price(self, price: Array) -> None:
        tie_break = np.isinf(self._floor) * _DEAD_POWER_COST * self.objective_unit / self._scale.total
        super().set_price(price + tie_break)

    def _powers_and_rate(self) -> ScaledRate:
        guess = self._scale.guess[self._modelled]
        sizes = self._scale.sizes[self._modelled]
        floor = self._floor[self._modelled]
        weak = _is_weak(self._scale, self._floor)[self._modelled]
        x = cp.Variable(len(sizes), nonneg=True, name="y")

        terms = []
        strong = np.flatnonzero(~weak)
        if strong.size:
            terms.append(scaled_rate(sizes[strong] / floor[strong], x[strong]))

        # d = slope * (x - x_guess) on the weak subchannels, and 0 on the others.
        slope = weak * sizes / (floor + guess)
        x_guess = guess / sizes
        terms.append(slope @ x + weak @ (np.log1p(guess / floor) - slope * x_guess))
        curved = np.flatnonzero(slope > _LINEAR_SNR)
        if curved.size:
            terms.append(-(slope[curved] ** 2 / 2) @ cp.square(x[curved] - x_guess[curved]))

        y = cp.multiply(sizes * len(sizes) / self._scale.total, x)
        return ScaledRate(y, rate=sum(terms), rate_unit=min(rate_in_nats(sizes, floor), 1.0))
