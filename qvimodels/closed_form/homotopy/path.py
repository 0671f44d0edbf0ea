"""Pseudo-arclength continuation of the barrier problem, from large mu towards zero."""

import math

import numpy as np

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.homotopy.barrier import Barrier, barrier, linearise, powers_at, prices_at
from qvimodels.closed_form.linear_systems.bordered import solve_bordered
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import kernel

LENGTH, NEWTON_STEPS, ORIENTATION = range(3)
_SHORTEST = 1e-8


@kernel
def _newton(data: GameData, problem: Barrier, point: Array, step: Array, tangent: Array) -> float:
    """Write the Newton step at fixed mu, and the unit tangent. Returns the Jacobian's sign."""
    system, x, y = linearise(data, problem, point)
    sign = solve_bordered(data, system, x, y)
    size, subchannels, norm = x[0].size, x.shape[2], 1.0
    for k in range(x.shape[1]):
        for n in range(subchannels):
            step[k * subchannels + n], tangent[k * subchannels + n] = -x[0, k, n], x[1, k, n]
    for j in range(y.shape[1]):
        step[size + j], tangent[size + j] = -y[0, j], y[1, j]
    step[-1], tangent[-1] = 0.0, -1.0
    for j in range(len(point) - 1):
        norm += tangent[j] ** 2
    for j in range(len(point)):
        tangent[j] /= math.sqrt(norm)
    return sign if norm < math.inf else 0.0


@kernel
def _correct(data: GameData, problem: Barrier, point: Array, tangent: Array, control: Array) -> int:
    """Pull ``point`` back to the path. Returns the Newton steps taken, or 0 if they do not contract."""
    step, allowed = np.empty_like(point), 0.7
    for taken in range(1, 6):
        # The determinant's sign orients the tangent, so it turns round with the path at each fold.
        sign = _newton(data, problem, point, step, tangent) * control[ORIENTATION]
        control[NEWTON_STEPS] += 1
        along = size = 0.0
        for j in range(len(point)):
            tangent[j] *= sign
            along += step[j] * tangent[j]
        for j in range(len(point)):
            move = step[j] - along * tangent[j]
            point[j] += move
            size = max(size, abs(move))
        if sign == 0.0 or not (size <= allowed and abs(along) < math.inf):
            return 0
        if size <= min(3e-3, 0.02 * control[LENGTH]):
            return taken
        allowed = 0.5 * size
    return 0


@kernel
def _follow(
    data: GameData, problem: Barrier, point: Array, tangent: Array, control: Array, log_mu: float, steps: int
) -> None:
    trial, turned = np.empty_like(point), np.empty_like(point)
    last = control[NEWTON_STEPS] + steps
    while point[-1] > log_mu and control[NEWTON_STEPS] < last and control[LENGTH] >= _SHORTEST:
        for j in range(len(point)):
            trial[j] = point[j] + control[LENGTH] * tangent[j]
        taken = _correct(data, problem, trial, turned, control)
        cosine = 0.0
        for j in range(len(point)):
            cosine += tangent[j] * turned[j]
        # A jump to a neighbouring branch flips the bordered determinant, and with it this cosine.
        if taken == 0 or not cosine > 0.75:
            control[LENGTH] *= 0.4
            continue
        for j in range(len(point)):
            point[j], tangent[j] = trial[j], turned[j]
        growth = 2.0 if taken == 1 else 1.5 if taken == 2 else 1.0 if taken == 3 else 0.7
        control[LENGTH] = min(control[LENGTH] * growth, 2.0 / max(abs(tangent[-1]), 0.02))


class BarrierPath:
    """One path, which can be followed a stretch at a time."""

    def __init__(self, data: GameData, weights: Array) -> None:
        self._data = data
        self._problem, self._point = barrier(data, weights)
        self._first = self._point[-1]
        self._tangent, self._control = np.empty_like(self._point), np.array([1.0, 0.0, 0.0])

    @property
    def newton_steps(self) -> int:
        return int(self._control[NEWTON_STEPS])

    @property
    def mu(self) -> float:
        return math.exp(self._point[-1])

    @property
    def lost(self) -> bool:
        """The steps have shrunk to nothing, or the path has jumped and run back to its beginning."""
        return bool(self._control[LENGTH] < _SHORTEST or self._point[-1] > self._first + 1)

    @property
    def largest_eta(self) -> float:
        """The largest multiplier of a rate minimum. It grows like 1/mu where a minimum cannot be met."""
        slots = self._problem.eta_slot[self._problem.eta_slot >= 0]
        return float(np.exp(self._point[self._data.noise.size + slots]).max(initial=0.0))

    def powers_and_prices(self) -> tuple[Array, Array]:
        return powers_at(self._data, self._point), prices_at(self._data, self._point)

    def advance(self, mu: float, steps: int) -> None:
        """Take about ``steps`` Newton steps, or fewer if the path gets down to ``mu``."""
        if self._control[ORIENTATION]:
            _follow(self._data, self._problem, self._point, self._tangent, self._control, math.log(mu), steps)
            return
        step = np.empty_like(self._point)  # The beginning is still to be found.
        sign = _newton(self._data, self._problem, self._point, step, self._tangent)
        self._control[NEWTON_STEPS] += 1
        size = np.abs(step).max()
        if sign == 0 or not np.isfinite(size) or self.newton_steps > 200:
            self._control[LENGTH] = 0.0
            return
        self._point += step / max(size, 1.0)
        if size < 1e-6:
            self._control[ORIENTATION] = sign
