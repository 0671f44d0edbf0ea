"""Pseudo-arclength continuation of the barrier problem, from large mu towards zero.

A step predicts along the unit tangent, and corrects by Newton steps at right angles to the tangent. The step's length
adapts to how many of those it took. Points and lengths are in the logarithms of `barrier`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.homotopy.barrier import (
    LOG_MU,
    MU_SLOPE,
    NO_SLOT,
    RESIDUAL,
    Barrier,
    barrier,
    linearise,
    powers_at,
    prices_at,
)
from qvimodels.closed_form.linear_systems.bordered import solve_bordered
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel

# Finding the path's first point. A Newton step is measured by its largest entry, here and in the corrector.
_MOST_FIRST_STEPS = 200
_LONGEST_FIRST_STEP = 1.0
_FIRST_POINT_TOL = 1e-6

# The corrector
_MOST_CORRECTIONS = 5
_LONGEST_CORRECTION = 0.7
_CONTRACTION = 0.5  # Each later correction must be at most this share of the last.
_CORRECTOR_TOL = 3e-3
_CORRECTOR_TOL_PER_LENGTH = 0.02  # tightens that on short steps
_FAILED = 0

# The length of a step
_FIRST_LENGTH = 1.0
_SHORTEST = 1e-8  # Below this the path is lost.
_GROWTH = (2.0, 1.5, 1.0, 0.7, 0.7)  # after a step that took one correction, two, and so on
_SHRINKAGE = 0.4  # after a step that is refused
_LEAST_COSINE = 0.75  # between the tangents at the two ends of a step
_MOST_LOG_MU_CHANGE = 2.0  # in one step
_LEAST_LOG_MU_SLOPE = 0.02  # bounds the length where mu hardly changes

_MOST_LOG_MU_RISE = 1.0  # A path that rises so far above its first mu has run back past its beginning.

_CONTROL = np.dtype(
    [
        ("length", np.float64),  # of the next step
        ("newton_steps", np.int64),
        ("orientation", np.float64),  # the sign of the Jacobian's determinant at the first point; 0 until that is found
    ]
)


class _Continuation(NamedTuple):
    point: Array
    tangent: Array
    control: NDArray[Any]  # one record of _CONTROL, in an array so that kernels can change it


class BarrierPath:
    """The path of the barrier with these (links, subchannels) ``weights``. It can be followed a stretch at a time."""

    def __init__(self, data: GameData, weights: Array) -> None:
        self._data = data
        self._problem, self._point = barrier(data, weights)
        self._first_log_mu = self._point[LOG_MU]
        self._state = _Continuation(self._point, tangent=np.empty_like(self._point), control=np.zeros(1, _CONTROL))
        self._control = self._state.control[0]
        self._control["length"] = _FIRST_LENGTH

    @property
    def newton_steps(self) -> int:
        return int(self._control["newton_steps"])

    @property
    def mu(self) -> float:
        return math.exp(self._point[LOG_MU])

    @property
    def lost(self) -> bool:
        """The steps have shrunk to nothing, or the path has jumped and run back to its beginning."""
        ran_back = self._point[LOG_MU] > self._first_log_mu + _MOST_LOG_MU_RISE
        return bool(self._control["length"] < _SHORTEST or ran_back)

    @property
    def largest_eta(self) -> float:
        """The largest multiplier of a rate minimum. It grows like 1/mu where a minimum cannot be met."""
        slots = self._problem.eta_slot[self._problem.eta_slot != NO_SLOT]
        return float(np.exp(self._point[self._data.noise.size + slots]).max(initial=0.0))

    def powers_and_prices(self) -> tuple[Array, Array]:
        return powers_at(self._data, self._point), prices_at(self._data, self._point)

    def advance(self, mu: float, steps: int) -> None:
        """Take about ``steps`` Newton steps, or fewer if the path gets down to ``mu``.

        Until the path's first point is found, each call takes one step.
        """
        if self._control["orientation"]:
            _follow(self._data, self._problem, self._state, math.log(mu), steps)
        else:
            self._approach_first_point()

    def _approach_first_point(self) -> None:
        """One damped Newton step at the first mu."""
        step = np.empty_like(self._point)
        sign = _newton(self._data, self._problem, self._point, step, self._state.tangent)
        self._control["newton_steps"] += 1
        size = np.abs(step).max()
        if sign == 0 or not np.isfinite(size) or self.newton_steps > _MOST_FIRST_STEPS:
            self._control["length"] = 0.0
            return
        self._point += step / max(size / _LONGEST_FIRST_STEP, 1.0)
        if size < _FIRST_POINT_TOL:
            self._control["orientation"] = sign


@kernel
def _follow(data: GameData, problem: Barrier, state: _Continuation, log_mu: float, steps: int) -> None:
    """Predict and correct until the point is down to ``log_mu``, the ``steps`` are used, or the path is lost."""
    point = state.point
    tangent = state.tangent
    control = state.control[0]
    trial = _Continuation(point=np.empty_like(point), tangent=np.empty_like(point), control=state.control)
    last_step = control["newton_steps"] + steps
    while point[LOG_MU] > log_mu and control["newton_steps"] < last_step and control["length"] >= _SHORTEST:
        for j in range(len(point)):
            trial.point[j] = point[j] + control["length"] * tangent[j]
        corrections = _correct(data, problem, trial)
        # A jump to a neighbouring branch flips the bordered determinant, and with it this cosine.
        cosine = _dot(tangent, trial.tangent)
        if corrections == _FAILED or not cosine > _LEAST_COSINE:
            control["length"] *= _SHRINKAGE
            continue
        for j in range(len(point)):
            point[j] = trial.point[j]
            tangent[j] = trial.tangent[j]
        longest = _MOST_LOG_MU_CHANGE / max(abs(tangent[LOG_MU]), _LEAST_LOG_MU_SLOPE)
        control["length"] = min(control["length"] * _GROWTH[corrections - 1], longest)


@kernel
def _correct(data: GameData, problem: Barrier, trial: _Continuation) -> int:
    """Pull the trial point back to the path, and set its tangent.

    Returns the number of Newton steps, or _FAILED if they do not contract.
    """
    point = trial.point
    tangent = trial.tangent
    control = trial.control[0]
    step = np.empty_like(point)
    allowed = _LONGEST_CORRECTION
    for corrections in range(1, _MOST_CORRECTIONS + 1):
        # The determinant's sign orients the tangent, so it turns round with the path at each fold.
        sign = _newton(data, problem, point, step, tangent) * control["orientation"]
        control["newton_steps"] += 1
        for j in range(len(point)):
            tangent[j] *= sign
        along_tangent = _dot(step, tangent)
        size = 0.0
        for j in range(len(point)):
            move = step[j] - along_tangent * tangent[j]
            point[j] += move
            size = max(size, abs(move))
        if sign == 0.0 or not (size <= allowed and abs(along_tangent) < math.inf):
            return _FAILED
        if size <= min(_CORRECTOR_TOL, _CORRECTOR_TOL_PER_LENGTH * control["length"]):
            return corrections
        allowed = _CONTRACTION * size
    return _FAILED


@kernel
def _newton(data: GameData, problem: Barrier, point: Array, step: Array, tangent: Array) -> float:
    """Write the Newton step at fixed mu, and the unit tangent along which mu falls.

    With ``J`` the Jacobian, they are ``(-J^-1 residual, 0)`` and a multiple of ``(J^-1 mu_slope, -1)``. Returns the
    sign of its determinant, or 0 if it is singular.
    """
    links, subchannels = data.noise.shape
    system, x, y = linearise(data, problem, point)
    sign = solve_bordered(data, system, x, y)
    for k in range(links):
        for n in range(subchannels):
            step[k * subchannels + n] = -x[RESIDUAL, k, n]
            tangent[k * subchannels + n] = x[MU_SLOPE, k, n]
    for j in range(y.shape[1]):
        step[links * subchannels + j] = -y[RESIDUAL, j]
        tangent[links * subchannels + j] = y[MU_SLOPE, j]
    step[LOG_MU] = 0.0
    tangent[LOG_MU] = -1.0
    squared_norm = 1.0
    for j in range(len(point) - 1):
        squared_norm += tangent[j] ** 2
    for j in range(len(point)):
        tangent[j] /= math.sqrt(squared_norm)
    return sign if squared_norm < math.inf else 0.0


@inner
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total
