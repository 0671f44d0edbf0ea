"""A link's rate problem that keeps its digits near one allocation, at any SNR and with powers of any sizes.

It is the rate problem of `program`, with three changes.

- Each power has a size of its own: the variable is ``x = p / sizes``.
- An exponential cone holds ``1 + SINR``, and so loses the rate's curvature where a power hardly moves that: at a low
  SNR, or where self-interference saturates the SINR. On such a *weak* subchannel, and on a dead one, the rate is
  therefore its expansion about the guess ``q``, with the `RateModel`'s ``slope`` and ``curvature`` there::

      rate(p)  ~  rate(q) + slope * sinr_change - curvature * (p - q)**2 / 2

- The rate is divided by the nats that the powers move, if those are below one.

The scale is built into the program, which therefore serves one solve.
"""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.convex.link_problem import LinkProblem
from qvimodels.convex.power_scale import PowerScale
from qvimodels.convex.program import LinkProgram, ProgramStructure, ScaledRate
from qvimodels.game.rates.base import Conic

_LINEAR_NATS = 1e-9  # Below this, the curvature is too slight to move the powers.
_EXPANSION_TOL = 1e-8  # the share of the total by which the expansion may misplace a power
_DEAD_POWER_COST = 1e-6  # The share of the objective that the whole power costs on a dead subchannel. It settles ties.


def _is_weak(scale: PowerScale, problem: LinkProblem) -> NDArray[np.bool_]:
    """(subchannels,): where even N times the power's size would add little to the rate at the guess."""
    return problem.link.rate_model.is_weak(scale.guess, scale.sizes * len(scale.sizes), problem.measured.floor)


def expansion_holds(scale: PowerScale, power: Array, problem: LinkProblem) -> bool:
    """Whether the answer ``power`` is close to the guess: a weak power is off by about ``bend * (p - q)**2``.

    That bend is the rate's own in the SINR, ``curvature / slope``. Nor may a kink lie between the two.
    """
    model = problem.link.rate_model
    floor = problem.measured.floor
    expanded = _is_weak(scale, problem) & np.isfinite(floor)
    lower = np.minimum(power, scale.guess)
    step = np.abs(power - scale.guess)
    if not model.is_weak(lower, step, floor)[expanded].all():
        return False
    bend = model.curvature(lower, floor)[expanded] / model.slope(lower, floor)[expanded]
    return bool(np.abs(bend * step[expanded] ** 2).max(initial=0.0) <= _EXPANSION_TOL * power.sum())


class ExpandedProgram(LinkProgram):
    """It must be loaded with the floor of ``problem``, the same ``usable`` subchannels, and the total of ``scale``.

    If it is ``exact``, only dead subchannels are weak.
    """

    def __init__(
        self,
        structure: ProgramStructure,
        problem: LinkProblem,
        *,
        usable: NDArray[np.intp],
        scale: PowerScale,
        exact: bool = False,
    ) -> None:
        self._floor = problem.measured.floor
        self._rate_model = problem.link.rate_model[usable]
        self._weak = (np.isinf(self._floor) if exact else _is_weak(scale, problem))[usable]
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
        model = self._rate_model
        snr = sizes / floor
        x = cp.Variable(len(sizes), nonneg=True, name="y")
        parts = []

        strong = np.flatnonzero(~self._weak)
        if strong.size:
            parts.append(model[strong].scaled_in_cvxpy(snr[strong], x[strong]))

        x_guess = guess / sizes
        slope = np.where(self._weak, sizes * model.slope(guess, floor), 0.0)
        curvature = np.where(self._weak, sizes**2 * model.curvature(guess, floor), 0.0)
        without_variable = model.nats_in_silence * (len(self._floor) - len(sizes))
        parts.append(Conic(model.nats(guess, floor)[self._weak].sum() + without_variable, constraints=[]))
        live = np.flatnonzero(slope)
        if live.size:
            change, cones = model[live].sinr_change(snr[live], x[live], centre=x_guess[live])
            parts.append(Conic(slope[live] @ change, cones))
        curved = np.flatnonzero(curvature > _LINEAR_NATS * np.abs(slope))
        if curved.size:
            parts.append(Conic(-(curvature[curved] / 2) @ cp.square(x[curved] - x_guess[curved]), constraints=[]))

        return ScaledRate(
            y=cp.multiply(sizes * len(sizes) / self._scale.total, x),
            rate=sum(part.expression for part in parts),
            rate_unit=min(model.nats_moved(sizes, floor), 1.0) or 1.0,
            cones=[cone for part in parts for cone in part.constraints],
        )
