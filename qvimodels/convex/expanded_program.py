"""A link's rate problem that keeps its digits near one allocation, at any SNR and with powers of any sizes."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.convex.program import Form, LinkProgram

_WEAK = 1e-2  # Below this SNR an exponential cone, which holds 1 + SNR, loses the rate's curvature.
_STRAIGHT = 1e-9  # Below this one the curvature is too slight to move the powers.
_SETTLED = 1e-8  # the share of the total by which the expansion may misplace a power
_WASTE = 1e-6  # The share of the objective that the whole power costs on a dead subchannel. It only settles ties.


class Focus(NamedTuple):
    """Both are (N,), in watts."""

    near: Array
    sizes: Array  # of each power

    @classmethod
    def on(cls, near: Array, total: float | None = None) -> "Focus":
        """With all powers of one size, and by default the total of ``near``."""
        return cls(near, np.full(len(near), (total or near.sum()) / len(near)))

    @property
    def total(self) -> float:
        return float(self.sizes.max()) * len(self.sizes)

    def weak(self, floor: Array) -> NDArray[np.bool_]:
        return np.asarray(self.sizes * len(floor) < _WEAK * floor)

    def covers(self, power: Array, floor: Array) -> bool:
        """Whether the expansion about ``near`` holds at ``power``."""
        misplaced = self.weak(floor) * (power - self.near) ** 2 / floor
        return bool(misplaced.max() <= _SETTLED * power.sum())


class FocusedProgram(LinkProgram):
    """The rate of a weak or dead subchannel is its second-order expansion about ``focus.near``."""

    def __init__(self, form: Form, floor: Array, usable: NDArray[np.intp], focus: Focus) -> None:
        self.focus, self._floor, self._chosen = focus, floor, usable
        super().__init__(form)

    def _powers_and_rate(self) -> tuple[Any, Any, float]:
        near, sizes = (each[self._chosen] for each in self.focus)
        floor, weak = self._floor[self._chosen], self.focus.weak(self._floor)[self._chosen]
        x = cp.Variable(len(sizes), nonneg=True, name="y")  # each power over its size
        snr = sizes / floor
        terms = []
        if (strong := np.flatnonzero(~weak)).size:
            inside = 1 / (1 + snr[strong]) + cp.multiply(snr[strong] / (1 + snr[strong]), x[strong])
            terms.append(cp.sum(cp.log(inside)) + np.log1p(snr[strong]).sum())
        slope, origin = weak * sizes / (floor + near), near / sizes
        terms.append(slope @ x + weak @ (np.log1p(near / floor) - slope * origin))
        if (bent := np.flatnonzero(slope > _STRAIGHT)).size:
            terms.append(-(slope[bent] ** 2 / 2) @ cp.square(x[bent] - origin[bent]))
        y = cp.multiply(sizes * len(sizes) / self.focus.total, x)
        return y, sum(terms), min(float(np.log1p(snr).sum()), 1.0)

    def charge(self, price: Array) -> None:
        super().charge(price + np.isinf(self._floor) * _WASTE * self.worth / self.focus.total)
