"""The best feasible allocation found so far, and the local runs that improve it."""

import math
import time
from functools import cached_property

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.common.workers import abandoned
from qvimodels.cooperative.local.interference_pricing import climb
from qvimodels.cooperative.network import LEAST_RATE, Goal, ScaledNetwork

FEASIBLE = 1e-8  # the share by which IPOPT may break a constraint
ROUNDING = 1e-12  # the share by which a sum of powers or of rates may be off
_TOLERANCE_IN_GAP = 0.01  # A bound pays for the tolerance, times the multipliers, out of the gap.
# IPOPT leaves about 1e-11 of the goal on a power that should be 0. A speck is below both of these shares:
_SPECK_OF_POWER = 1e-6  # of the largest total
_SPECK_OF_RATE = 1e-8  # of the weighted sum rate
_WORK_AT_ONCE = 2e7  # products of a gain and a power, between two looks at the clock


class Incumbent:
    """Also holds the bounds that have been proved, and the work that has been done.

    A point is feasible if it breaks no minimum or cap by more than the share ``tolerance``. A bound must hold for
    all such points, so it is proved for `loose_limits`.
    """

    def __init__(self, goal: Goal, network: ScaledNetwork, gap: float, deadline: float = math.inf) -> None:
        self.goal, self.network, self.deadline = goal, network, deadline
        self.constrained = bool(goal.beyond_masks())
        self.compiled = not self.constrained and goal.name != LEAST_RATE
        self.caps, self.random = goal.caps(), np.random.default_rng(0)
        self.x, self.value = network.uniform(), -math.inf
        self.bounds = [float(goal.bound_without_interference(network))]
        self.tolerance = 10 * FEASIBLE if goal.has_general_rules else min(FEASIBLE, _TOLERANCE_IN_GAP * gap)
        self.work, self.boxes, self.effort_spent = 0.0, 0, False

    @property
    def bound(self) -> float:
        """The least of the bounds that the best point does not refute."""
        return min((bound for bound in self.bounds if bound >= self.value), default=math.inf)

    def limits(self, slack: float) -> tuple[Array, Array]:
        """The minimum rates and the caps, eased by the share ``slack``."""
        return self.goal.minimums * (1 - slack), self.caps / (1 + slack)

    @cached_property
    def loose_limits(self) -> tuple[Array, Array]:
        """Every feasible point meets these, even once it is scaled down to its budgets, and despite rounding."""
        return self.limits(self.tolerance + 2 * ROUNDING)

    @property
    def gap(self) -> float:
        return self.bound / self.value - 1 if self.value > 0 else math.inf

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline or abandoned()

    def offer(self, x: Array) -> None:
        value = float(self.goal.value(self.network, x))
        if value > self.value and self.is_feasible(x):
            self.x, self.value = x.copy(), value

    def is_feasible(self, x: Array) -> bool:
        if x.sum(axis=0).max() > 1 + ROUNDING:
            return False
        if self.goal.has_general_rules:
            from qvimodels.expressions.evaluation import violation

            return violation(self.goal.game, self.goal.watts(x)) <= self.tolerance
        if not self.constrained:
            return True
        minimums, caps = self.limits(self.tolerance)
        return bool((np.tensordot(caps, x) <= 1).all() and (self.network.rates(x).sum(axis=0) >= minimums).all())

    def within_limits(self, x: Array) -> Array:
        return within_limits(self.network, self.caps, x)

    def climb(
        self, network: ScaledNetwork, price: Array, starts: Array, sweeps: int, tol: float, *, apart: bool = False
    ) -> None:
        """In stretches, so that the clock and Ctrl-C are heard."""
        size = network.reach.size
        stretch = int(min(max(_WORK_AT_ONCE // size, 1), sweeps))
        together = max(int(_WORK_AT_ONCE // (size * stretch)), 1)
        for first in range(0, len(starts), together):
            for _ in range(-(-sweeps // stretch)):
                made = climb(network, price, apart, stretch, tol, starts[first : first + together])
                self.work += 1.5 * made * size
                if made < stretch or self.late:
                    break
            if self.late:
                return

    def improve(self, starts: Array) -> None:
        """Local runs from ``starts`` (S, N, K)."""
        starts = np.ascontiguousarray(self.within_limits(starts))
        if self.compiled:
            self.climb(self.network, 0 * self.x, starts, 60, 1e-4)
        for x in starts if self.constrained else starts[[self.goal.value(self.network, starts).argmax()]]:
            self.offer(x)
        if not self.compiled:
            self.by_ipopt(starts)

    def by_ipopt(self, starts: Array) -> None:
        from qvimodels.complementarity.cooperative import cooperate

        goal = self.goal
        # Its units come from its first start, in which no link may be silent.
        largest = starts[0].sum(axis=0).max() or 1.0
        first = starts[0] + self.within_limits(self.network.uniform()) * 1e-3 * max(largest, 1e-9)
        powers = [goal.watts(x) for x in (first, *starts[1:])]
        for power in cooperate(goal.game, goal.name, self.network.weight, powers, self.deadline):
            self.work += 1e4 * self.network.reach.size
            x = goal.shares(power)
            if not goal.has_general_rules:  # Those may ask for power on a dead subchannel, which this would cut.
                x = self.within_limits(x)
            clean = self._without_specks(x)
            self.offer(clean if self.is_feasible(clean) else x)
            if self.late:
                break

    def _without_specks(self, x: Array) -> Array:
        """An interior point never reaches zero, but a link that is off must be exactly so."""
        rates = self.network.rates(x)
        worth = rates * self.network.weight
        negligible_power = (x < _SPECK_OF_POWER * x.sum(axis=0).max()) & (worth < _SPECK_OF_RATE * worth.sum())
        counts_alone = (self.goal.minimums > 0) | (self.goal.name == LEAST_RATE)
        # Together, such a link's specks may take half of the tolerance.
        dispensable = rates < 0.5 * self.tolerance * rates.mean(axis=0)
        return np.where(negligible_power & (dispensable | ~counts_alone), 0.0, x)

    def polish(self) -> None:
        if self.compiled:
            x = self.x[None].copy()
            self.climb(self.network, 0 * self.x, x, int(np.clip(2e9 // self.network.reach.size, 200, 50_000)), 1e-10)
            self.value = float(self.goal.value(self.network, x[0]))
            self.x = x[0]

    def starts(self, count: int) -> Array:
        """Uniform power; each subchannel to its best link; and random subsets of the links on each."""
        network = self.network
        shape, worth = (count, *network.top.shape), network.weight * np.log1p(network.direct * network.top)
        on = self.random.random(shape) < self.random.uniform(0.1, 0.7, (count, 1, 1))
        on[0], on[1] = True, worth == worth.max(axis=1, keepdims=True)
        return on / np.maximum(on.sum(axis=1, keepdims=True), 1)


def within_limits(network: ScaledNetwork, caps: Array, x: Array) -> Array:
    """``x`` cut to the masks, and scaled down to the budgets and the caps."""
    x = np.minimum(x, network.top)
    x = x / np.maximum(x.sum(axis=-2, keepdims=True), 1.0)
    return x / np.einsum("...nk,rnk->...r", x, caps).max(axis=-1, initial=1.0)[..., None, None] if len(caps) else x
