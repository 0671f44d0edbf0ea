"""The state of one search: the best feasible allocation so far, the bounds proved, and the work done."""

import math
import time
from functools import cached_property

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.common.workers import abandoned
from qvimodels.cooperative.goals.base import Goal
from qvimodels.cooperative.scaled_game import ROUNDING, ScaledLimits

_TOLERANCE = 1e-8  # the share by which IPOPT may break a constraint
_CVXPY_TOLERANCE = 10 * _TOLERANCE  # the same, in a game with constraints written in CVXPY
_TOLERANCE_IN_GAP = 0.01  # A bound pays for the tolerance, times the multipliers, out of the gap.
_LEAST_TIME_LIMIT = 1e-3  # seconds; `solve` takes only a positive one


class Incumbent:
    """What the methods of `optimize` share and improve. Values are in the units of `ScaledNetwork`.

    Parameters
    ----------
    gap : float
        The gap that is to be proved.
    deadline : float
        On the clock of `time.monotonic`.

    Attributes
    ----------
    x : (subchannels, links)
        The best feasible allocation. Until there is one it is uniform power, and ``value`` is minus infinity.
    bounds : list of float
        Every upper bound on the optimum that has been proved.
    tolerance : float
        An allocation is feasible if it breaks no minimum or cap by more than this share. A bound must hold for all
        such allocations, so it is proved for `loose_limits`.
    constrained : bool
        Whether there are constraints beyond budgets and masks.
    uses_pricing : bool
        Whether local runs are by interference pricing, which is compiled. Otherwise they are by IPOPT.
    work : float
        An estimate of the time spent, in about nanoseconds. It counts operations, so that a search that stops at a
        given work gives the same result every time.
    boxes : int
        How many branch and bound has examined.
    """

    def __init__(self, goal: Goal, gap: float, deadline: float = math.inf) -> None:
        self.goal = goal
        self.scaled_game = goal.scaled_game
        self.network = goal.network(goal.game.gains)
        self.subchannels, self.links = self.network.max_power.shape
        self.limits = self.scaled_game.limits()
        self.constrained = bool(self.scaled_game.constraints_beyond_masks)
        self.uses_pricing = goal.has_pricing and not self.constrained
        if self.scaled_game.has_cvxpy_constraints:
            self.tolerance = _CVXPY_TOLERANCE
        else:
            self.tolerance = min(_TOLERANCE, _TOLERANCE_IN_GAP * gap)
        self.deadline = deadline
        self.random = np.random.default_rng(0)

        self.x = self.network.uniform()
        self.value = -math.inf
        self.bounds = [float(goal.bound_without_interference(self.network))]
        self.work = 0.0
        self.boxes = 0
        self.effort_spent = False

    @property
    def found(self) -> bool:
        """Whether any feasible allocation is known."""
        return self.value != -math.inf

    @property
    def bound(self) -> float:
        """The least of the bounds that the best allocation does not refute."""
        return min((bound for bound in self.bounds if bound >= self.value), default=math.inf)

    @property
    def gap(self) -> float:
        return self.goal.gap(self.value, self.bound, self.x)

    @property
    def out_of_time(self) -> bool:
        """Whether the deadline has passed, or nobody waits for the result any more."""
        return time.monotonic() > self.deadline or abandoned()

    @property
    def time_left(self) -> float | None:
        """The seconds until the deadline, as a ``time_limit`` for `solve`."""
        return None if self.deadline == math.inf else max(self.deadline - time.monotonic(), _LEAST_TIME_LIMIT)

    @cached_property
    def loose_limits(self) -> ScaledLimits:
        """Every feasible allocation meets these, even once it is scaled down to its budgets, and despite rounding."""
        return self.limits.loosened(self.tolerance + 2 * ROUNDING)

    def offer(self, x: Array) -> None:
        """Keep a copy of ``x`` if it is feasible and better."""
        value = float(self.goal.value(self.network, x))
        if value > self.value and self.is_feasible(x):
            self.x = x.copy()
            self.value = value

    def adopt(self, x: Array) -> None:
        """Take ``x`` without any check, from a method that keeps within the budgets and masks, where those are all."""
        self.value = float(self.goal.value(self.network, x))
        self.x = x

    def is_feasible(self, x: Array) -> bool:
        """For an ``x`` within the masks."""
        if x.sum(axis=0).max() > 1 + ROUNDING:
            return False
        if self.scaled_game.has_cvxpy_constraints:
            from qvimodels.expressions.evaluation import violation

            return violation(self.goal.game, self.scaled_game.to_watts(x)) <= self.tolerance
        if not self.constrained:
            return True
        min_rates, caps = self.limits.loosened(self.tolerance)
        if not (np.tensordot(caps, x) <= 1).all():
            return False
        # Without a minimum, a rate may be negative, as that of short blocks can be.
        return bool(((self.goal.link_rates(self.network, x) >= min_rates) | (min_rates == 0)).all())

    def within_limits(self, x: Array) -> Array:
        """``x`` cut to the masks, and scaled down to the budgets and the caps."""
        return self.network.within_limits(x, self.limits.caps)
