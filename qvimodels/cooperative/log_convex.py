"""The greatest geometric mean of the SINRs or of the rates on one subchannel, with a proof.

In ``y = ln x`` each ``u[k] = ln SINR[k]`` is concave (Chiang, Tan, Palomar, O'Neill and Julian 2007). So is the
logarithm of a rate, which is a rising and concave function of u. The problem is therefore convex::

    maximise    f(y) = sum_k weight[k] utility(u[k])
    such that   u[k] >= ln target[k],    ln(caps[r] @ x) <= 0,    y <= ln max_power

Projected Newton steps maximise the augmented Lagrangian, whose multipliers are renewed until the limits are met.
The proof rests on none of that: at any point and any multipliers, the Lagrangian lies below its tangent.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ROUNDING, ScaledLimits

_EPSILON = float(np.finfo(float).eps)
_OTHER_OPERATIONS = 16  # that round a term, beside the sum over the links

_MOST_STEPS = 200  # of Newton's method, for one set of multipliers
_SETTLED = 1e-11  # They end once the tangent rises by no more than this, which is a share of the goal.
_LONGEST_STEP = 8.0  # in y, along which there is no curvature
_LEAST_CURVATURE = 1e-14  # as a share of the terms of the Hessian's diagonal, which cancel
_SUFFICIENT_RISE = 1e-4  # Armijo's share
_MOST_HALVINGS = 40
_LOWEST = -300.0  # No step takes y further below its upper limit, so that nothing underflows.

_MOST_RENEWALS = 60  # of the multipliers
_FIRST_PENALTY = 10.0  # times the mean weight
_PENALTY_GROWTH = 10.0
_MOST_PENALTY = 1e14
_ENOUGH_PROGRESS = 0.05  # A limit's penalty grows unless its error falls to this share.


class UtilityTerms(NamedTuple):
    """A rising and concave function of ``u = ln SINR`` that is at most u, for each link."""

    value: Array
    slope: Array
    bend: Array  # minus the second derivative


LogUtility = Callable[[Array], UtilityTerms]


class _Point(NamedTuple):
    """The terms of the augmented Lagrangian at ``y``. The limits are the minimum rates, and then the caps."""

    y: Array
    x: Array
    disturbance: Array
    log_sinr: Array
    utility: UtilityTerms
    slack: Array  # (limits,) in the logarithm; negative where a limit is broken
    multipliers: Array  # (limits,) those at which the Lagrangian has the augmented one's gradient
    merit: float  # the augmented Lagrangian, but for a constant


class _Gradient(NamedTuple):
    """That of the Lagrangian in y is ``benefit - harm``. Neither is negative."""

    benefit: Array  # also the weight of each u
    harm: Array


class LogConvexProblem:
    """The problem above, for a network whose weights are positive and add up to 1."""

    def __init__(self, network: ScaledNetwork, limits: ScaledLimits, utility: LogUtility) -> None:
        self._utility = utility
        self._weight = network.weight
        self._cross = network.cross_with_own()[0]
        self._log_direct = np.log(network.direct[0])
        self._max_power = network.max_power[0]
        self._top = np.log(self._max_power)
        self._with_minimum = np.flatnonzero(limits.min_rates)
        self._log_target = np.log(np.expm1(limits.min_rates[self._with_minimum]))
        self._caps = limits.caps[limits.caps.any(axis=(1, 2)), 0]
        signal = network.direct[0] * self._max_power
        self._most_utility = utility(np.log(signal / (1 + network.phi[0] * signal))).value
        self._rounding = (len(self._weight) + _OTHER_OPERATIONS) * _EPSILON  # as a share of the terms of a sum
        count = len(self._with_minimum) + len(self._caps)
        self._multipliers = np.zeros(count)
        self._penalty = np.full(count, _FIRST_PENALTY / len(self._weight))

    def solve(self, out_of_time: Callable[[], bool]) -> tuple[Array, float]:
        """The best powers, (links,), and a geometric mean that no powers within the limits exceed."""
        heaviest_load = (self._caps @ self._max_power).max(initial=1.0)
        y = self._top - math.log(heaviest_load)
        error = np.full(len(self._penalty), np.inf)
        bound = math.inf
        for _ in range(_MOST_RENEWALS):
            point = self._maximise(y, out_of_time)
            y = point.y
            bound = min(bound, self._bound(point))
            error_before = error
            error = np.abs(point.multipliers - self._multipliers) / self._penalty
            if (error <= ROUNDING).all() or out_of_time():
                break
            self._multipliers = point.multipliers
            is_slow = error > np.maximum(_ENOUGH_PROGRESS * error_before, ROUNDING)
            self._penalty[is_slow] = np.minimum(self._penalty[is_slow] * _PENALTY_GROWTH, _MOST_PENALTY)
        x = np.where(y < self._top, np.minimum(point.x, self._max_power), self._max_power)
        with np.errstate(over="ignore"):
            return x, float(np.exp(bound))

    def _at(self, y: Array) -> _Point:
        x = np.exp(y)
        disturbance = 1 + x @ self._cross
        log_sinr = self._log_direct + y - np.log(disturbance)
        utility = self._utility(log_sinr)
        merit = float(self._weight @ utility.value)
        slack = multipliers = self._multipliers
        if len(multipliers):
            slack = np.concatenate([log_sinr[self._with_minimum] - self._log_target, -np.log(self._caps @ x)])
            counted = np.minimum(slack, multipliers / self._penalty)
            merit += float(counted @ (multipliers - 0.5 * self._penalty * counted))
            multipliers = np.maximum(multipliers - self._penalty * slack, 0.0)
        return _Point(y, x, disturbance, log_sinr, utility, slack, multipliers, merit)

    def _cap_shares(self, point: _Point) -> Array:
        """(caps, links): each link's share of the load, which is the gradient of its logarithm."""
        loads = self._caps * point.x
        return loads / loads.sum(axis=1, keepdims=True)

    def _gradient(self, point: _Point) -> _Gradient:
        minimums = len(self._with_minimum)
        benefit = self._weight * point.utility.slope
        if minimums:
            benefit[self._with_minimum] += point.multipliers[:minimums]
        harm = point.x * (self._cross @ (benefit / point.disturbance))
        if len(self._caps):
            harm += point.multipliers[minimums:] @ self._cap_shares(point)
        return _Gradient(benefit, harm)

    def _curvature(self, point: _Point, gradient: _Gradient) -> Array:
        """Minus the Hessian of the augmented Lagrangian.

        With ``S[i, k]`` the share of link i in the disturbance at receiver k, the gradient of ``u[k]`` is column k of
        ``I - S``, and minus its Hessian is ``diag(S[:, k]) - S[:, k] S[:, k]'``.
        """
        minimums = len(self._with_minimum)
        active_penalty = self._penalty * (point.multipliers > 0)
        bend = self._weight * point.utility.bend
        bend[self._with_minimum] += active_penalty[:minimums]
        shares = self._cross * point.x[:, None]
        shares /= point.disturbance
        matrix = (shares * (bend - gradient.benefit)) @ shares.T
        if bend.any():
            shares *= bend
            matrix -= shares
            matrix -= shares.T
        if len(self._caps):
            cap_shares = self._cap_shares(point)
            matrix += (cap_shares.T * (active_penalty - point.multipliers)[minimums:]) @ cap_shares
        np.einsum("kk->k", matrix)[...] += (gradient.harm + bend) * (1 + _LEAST_CURVATURE)
        return matrix

    def _maximise(self, y: Array, out_of_time: Callable[[], bool]) -> _Point:
        """Newton's method on the augmented Lagrangian, until the tangent is flat or rounding stops it."""
        point = self._at(y)
        rise_before = math.inf
        is_resolved = True
        for _ in range(_MOST_STEPS):
            gradient = self._gradient(point)
            slope = gradient.benefit - gradient.harm
            rise = self._tangent_rise(point, slope, slope)
            if rise <= _SETTLED or (not is_resolved and rise >= rise_before) or out_of_time():
                break
            rise_before = rise
            step = self._newton_step(point, gradient)
            point, is_resolved = self._line_search(point, step, slope)
        return point

    def _newton_step(self, point: _Point, gradient: _Gradient) -> Array:
        """With the scaling of Coleman and Li: each power is damped by its slope over the way that it has to go."""
        from scipy.linalg.lapack import dposv

        slope = gradient.benefit - gradient.harm
        room = np.where(slope > 0, np.minimum(self._top - point.y, _LONGEST_STEP), _LONGEST_STEP)
        free = np.flatnonzero(room)
        step = np.zeros(len(slope))
        if not len(free):
            return step
        matrix = self._curvature(point, gradient)
        if len(free) < len(slope):
            matrix = matrix.take(free, axis=0).take(free, axis=1)
        np.einsum("kk->k", matrix)[...] += np.abs(slope[free]) / room[free]
        _, solution, failed = dposv(matrix.T, slope[free], overwrite_a=True)
        step[free] = (slope / (gradient.benefit + gradient.harm))[free] if failed else solution
        return step

    def _line_search(self, point: _Point, step: Array, slope: Array) -> tuple[_Point, bool]:
        """Armijo's rule along the projected step. Also returns whether the rise was more than rounding."""
        rounding = self._rounding * self._size_of_terms(point)
        for _ in range(_MOST_HALVINGS):
            trial = self._at(np.minimum(np.maximum(point.y + step, self._top + _LOWEST), self._top))
            rise = trial.merit - point.merit
            if rise >= _SUFFICIENT_RISE * max(float(slope @ (trial.y - point.y)), 0.0) - rounding:
                return trial, rise > rounding
            step = 0.5 * step
        return point, False

    def _size_of_terms(self, point: _Point) -> float:
        """Of the Lagrangian. Each logarithm counts with 1 more, for the rounding of its argument."""
        of_sinr = 1 + np.abs(self._log_direct) + np.abs(point.y) + np.log(point.disturbance)
        size = self._weight @ of_sinr
        if len(point.multipliers):
            of_limits = np.concatenate([of_sinr[self._with_minimum], np.ones(len(self._caps))])
            size += point.multipliers @ (of_limits + np.abs(point.slack))
        return float(size)

    def _tangent_rise(self, point: _Point, least_slope: Array, most_slope: Array) -> float:
        """The most that a plane with slopes in this range rises from ``point``, over all y at which f is greater.

        There no link's weighted utility is lower than at ``point`` by more than all can gain. Since the utility is at
        most ``ln(direct) + y``, that bounds y from below. The factor of 2 is for rounding.
        """
        all_can_gain = max(float(self._weight @ (self._most_utility - point.utility.value)), 0.0) + self._rounding
        way_down = 2 * (point.y + self._log_direct - point.utility.value + all_can_gain / self._weight)
        return float(np.maximum(most_slope * (self._top - point.y), -least_slope * way_down).clip(0.0).sum())

    def _bound(self, point: _Point) -> float:
        """What f does not exceed within the limits: the greatest value of the Lagrangian's tangent, or f itself."""
        benefit, harm = self._gradient(point)
        error = self._rounding * (benefit + harm)
        rise = self._tangent_rise(point, benefit - harm - error, benefit - harm + error)
        above_f = max(float(point.multipliers @ point.slack) + rise, 0.0)
        return float(self._weight @ point.utility.value) + above_f + self._rounding * self._size_of_terms(point)
