"""A geometric mean on one subchannel, in the logarithms of the powers.

In ``y = ln x`` each ``u[k] = ln SINR[k]`` is concave (Chiang, Tan, Palomar, O'Neill and Julian 2007). So is the
logarithm of a rate, which is a rising and concave function of u. This problem is therefore convex::

    maximise    f(y) = sum_k weight[k] utility(u[k])
    such that   y <= top,    and the "limits":    u[k] - ln target[k] >= 0,    -ln(caps[r] @ x) >= 0

With multipliers for the limits, the Lagrangian is concave too. Its tangent is the bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.log_convex.balancing import balance
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.cooperative.scaled_game import ScaledLimits

SETTLED = 1e-11  # A solver ends once the bound is this close, as a share of the goal, but for rounding.
_EPSILON = float(np.finfo(float).eps)
_OTHER_OPERATIONS = 16  # that round a term, beside the sum over the links
_LEAST_CURVATURE = 1e-14  # as a share of the terms of the Hessian's diagonal, which cancel


class UtilityTerms(NamedTuple):
    """A rising and concave function of ``u = ln SINR`` for each link. It is at most u, and ``bend <= slope``."""

    value: Array
    slope: Array
    bend: Array  # minus the second derivative


class LogPoint(NamedTuple):
    """The problem's terms at ``y``. The arrays are (links,)."""

    y: Array
    x: Array
    disturbance: Array
    log_sinr: Array
    utility: UtilityTerms
    value: float  # f


class Gradient(NamedTuple):
    """That of the Lagrangian in y is ``slope = benefit - harm``. Neither of those is negative."""

    slope: Array
    benefit: Array  # also the weight of each u
    harm: Array


class LogConvexProblem:
    """The problem above, for a network whose weights are positive and add up to 1.

    Multipliers and slacks are (limits,): first the minimum rates, and then the caps.

    Attributes
    ----------
    top : (links,)
        The logarithm of the most power.
    limits : int
        Their number.
    """

    def __init__(self, network: ScaledNetwork, limits: ScaledLimits, utility: Callable[[Array], UtilityTerms]) -> None:
        self._utility = utility
        self._weight = network.weight
        self._cross = network.cross_with_own()[0]
        self._log_direct = np.log(network.direct[0])
        self._max_power = network.max_power[0]
        self.top = np.log(self._max_power)
        self._with_minimum = np.flatnonzero(limits.min_rates)
        self._log_target = np.log(np.expm1(limits.min_rates[self._with_minimum]))
        self._caps = limits.caps[limits.caps.any(axis=(1, 2)), 0]
        self._minimums = len(self._with_minimum)
        self.limits = self._minimums + len(self._caps)
        signal = network.direct[0] * self._max_power
        self._most_value = float(self._weight @ utility(np.log(signal / (1 + network.phi[0] * signal))).value)
        self._rounding = (len(self._weight) + _OTHER_OPERATIONS) * _EPSILON  # as a share of the terms of a sum

    def at(self, y: Array) -> LogPoint:
        x = np.exp(y)
        disturbance = 1 + np.einsum("ik,i->k", self._cross, x)  # The threads of a BLAS stall on a busy machine.
        log_sinr = self._log_direct + y - np.log(disturbance)
        utility = self._utility(log_sinr)
        return LogPoint(y, x, disturbance, log_sinr, utility, float(self._weight @ utility.value))

    def balanced(self, point: LogPoint, steps: int) -> LogPoint:
        """After `balance`, for the weighted sum of the u that has the gradient of f at ``point``."""
        x = point.x.copy()
        balance(self._cross, self._weight * point.utility.slope, self._max_power, steps, x)
        return self.at(np.minimum(np.log(x), self.top))

    def powers(self, point: LogPoint) -> Array:
        """(links,): ``point.x``, and exactly the most power where it is that but for rounding."""
        return np.where(point.y < self.top, np.minimum(point.x, self._max_power), self._max_power)

    def slack(self, point: LogPoint) -> Array:
        """The left sides of the limits."""
        return np.concatenate([point.log_sinr[self._with_minimum] - self._log_target, -np.log(self._caps @ point.x)])

    def normals(self, point: LogPoint) -> Array:
        """(limits, links): the gradients of `slack`."""
        of_minimums = -(self._cross[:, self._with_minimum] / point.disturbance[self._with_minimum]).T * point.x
        of_minimums[np.arange(self._minimums), self._with_minimum] += 1
        return np.concatenate([of_minimums, -self._cap_shares(point)])

    def _cap_shares(self, point: LogPoint) -> Array:
        """(caps, links): each link's share of the load, which is the gradient of its logarithm."""
        loads = self._caps * point.x
        return loads / loads.sum(axis=1, keepdims=True)

    def gradient(self, point: LogPoint, multipliers: Array) -> Gradient:
        benefit = self._weight * point.utility.slope
        if self._minimums:
            benefit[self._with_minimum] += multipliers[: self._minimums]
        harm = point.x * np.einsum("ik,k->i", self._cross, benefit / point.disturbance)
        if len(self._caps):
            harm += multipliers[self._minimums :] @ self._cap_shares(point)
        return Gradient(benefit - harm, benefit, harm)

    def curvature(self, point: LogPoint, multipliers: Array, gradient: Gradient) -> Array:
        """(links, links): minus the Hessian of the Lagrangian.

        With ``S[i, k]`` the share of link i in the disturbance at receiver k, the gradient of ``u[k]`` is column k of
        ``I - S``, and minus its Hessian is ``diag(S[:, k]) - S[:, k] S[:, k]'``.
        """
        bend = self._weight * point.utility.bend
        shares = self._cross * point.x[:, None]
        shares /= point.disturbance
        roots = shares * np.sqrt(np.maximum(gradient.benefit - bend, 0.0))
        matrix = -(roots @ roots.T)  # NumPy sees the symmetry, and does half the work.
        if bend.any():
            shares *= bend
            matrix -= shares
            matrix -= shares.T
        if len(self._caps):
            cap_shares = self._cap_shares(point)
            matrix -= (cap_shares.T * multipliers[self._minimums :]) @ cap_shares
        add_to_diagonal(matrix, (gradient.harm + bend) * (1 + _LEAST_CURVATURE))
        return matrix

    def value_rounding(self, point: LogPoint) -> float:
        """The most by which rounding can have changed ``point.value``."""
        return self._rounding * float(self._weight @ self._terms_of_log_sinr(point))

    def _terms_of_log_sinr(self, point: LogPoint) -> Array:
        """Their sizes, and 1 for the rounding of the logarithms' arguments."""
        return 1 + np.abs(self._log_direct) + np.abs(point.y) + np.log(point.disturbance)

    def tangent_rise(self, point: LogPoint, least_slope: Array, most_slope: Array) -> float:
        """The most that a plane with slopes in this range rises from ``point``, over all feasible y with a greater f.

        Upwards, y ends at ``top``. Downwards it has no end, but a y with a greater f cannot lie far below. The other
        links together gain at most ``all_can_gain``, their value without interference less the present one. So::

            ln(direct[k]) + y[k]  >=  u[k]  >=  utility[k]  >=  utility[k] at ``point`` - all_can_gain / weight[k]

        A minimum rate bounds u[k] from below as well.
        """
        all_can_gain = max(self._most_value - point.value, 0.0)
        lowest_log_sinr = point.utility.value - (all_can_gain + 1) / self._weight  # The 1 is ample for rounding.
        if self._minimums:
            own = self._with_minimum
            lowest_log_sinr[own] = np.maximum(lowest_log_sinr[own], self._log_target - 1)
        way_down = point.y + self._log_direct - lowest_log_sinr
        return float(np.maximum(most_slope * (self.top - point.y), -least_slope * way_down).sum())

    def bound(self, point: LogPoint, multipliers: Array) -> float:
        """What f does not exceed within the limits: the greatest value of the Lagrangian's tangent, or f itself."""
        slope, benefit, harm = self.gradient(point, multipliers)
        error = self._rounding * (benefit + harm)
        rise = self.tangent_rise(point, slope - error, slope + error)
        if self.limits:
            slack = self.slack(point)
            terms = np.concatenate([self._terms_of_log_sinr(point)[self._with_minimum], np.ones(len(self._caps))])
            rise += float(multipliers @ (slack + self._rounding * (terms + np.abs(slack))))
        return point.value + max(rise, 0.0) * (1 + self._rounding) + self.value_rounding(point)


def add_to_diagonal(matrix: Array, values: Array) -> None:
    matrix.flat[:: len(matrix) + 1] += values
