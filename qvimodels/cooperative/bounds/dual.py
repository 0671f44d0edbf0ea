"""The search for multipliers that make the `Lagrangian` small everywhere, by cutting planes in a trust region.

It knows the Lagrangian's peaks only from local runs, so it proves nothing. Branch and bound does that afterwards,
and its proof holds whatever multipliers are chosen here.
"""

from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.lagrangian import Lagrangian
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.multistart import ROUGH_RUN, run_pricing

_LEAST_VALUE = 1e-6  # as a share of the bound: what sizes the multipliers while the best value is lower

_PERMANENT = 2  # The pool always holds the first incumbent and silence,
_RECENT = 150  # and so many allocations before the newest.

_FIRST_RUNS = 6  # local runs for the peak at the present multipliers,
_TRIAL_RUNS = 4  # and at each trial
_SWITCHED_LINKS = 1.5  # the mean number of links on each subchannel that such a run switches on or off at its start

# A step changes each multiplier by at most ``radius * (multiplier + _SIZE_IN_STEP * its typical size)``.
_SIZE_IN_STEP = 0.2
_FIRST_RADIUS = 0.3
_MOST_RADIUS = 4.0
_GOOD_STEP = 0.6  # the share of the predicted decrease beyond which the radius grows; otherwise it shrinks
_GROWTH = 2
_SHRINKAGE = 0.7
_WORTHWHILE = 0.01  # the share of the decrease still needed that a step must promise

_WORK_PER_PROGRAM = 3e6
_WORK_PER_ENTRY = 300  # of a linear program's matrix


class DualVariables(NamedTuple):
    """The multipliers, or something of their shape. Laid end to end, they are the unknowns of a linear program."""

    budgets: Array  # (links,)
    caps: Array  # (cap rows,)
    min_rates: Array  # (links,)
    shares: Array  # (links,) those of `Goal.dual_weights`

    def flat(self) -> Array:
        return np.concatenate(self, axis=-1)


class DualSearch:
    """Keeps the best multipliers found, and a pool of allocations that are good on some subchannel.

    The dual function is the Lagrangian's greatest value, as a function of the multipliers. Each allocation in the
    pool gives a plane below it, for each subchannel.
    """

    def __init__(self, best: Incumbent) -> None:
        self._best = best
        self._limits = best.loose_limits
        self._pool = np.array([best.x, np.zeros_like(best.x)])
        sizes = _typical_sizes(best)
        self._sizes = sizes.flat()
        self._boundaries = np.cumsum([len(part) for part in sizes[:-1]])
        self._multipliers = DualVariables(
            budgets=np.zeros(best.links),
            caps=np.zeros(len(sizes.caps)),
            min_rates=np.zeros(best.links),
            shares=sizes.shares,
        )
        if best.subchannels > 1:
            self._multipliers = self._multipliers._replace(budgets=self._marginal_values_of_budgets())

    def _marginal_values_of_budgets(self) -> Array:
        """(links,): the most that a unit of power would add at the incumbent, on a subchannel below its mask."""
        best = self._best
        value = max(best.value, 0.0)
        gradient = self.lagrangian(value).network.sum_rate_gradient(best.x) - value * best.network.cost
        return np.where(best.x < best.network.max_power, gradient, 0.0).max(axis=0).clip(0.0)

    def lagrangian(self, target: float, multipliers: DualVariables | None = None) -> Lagrangian:
        """At the best multipliers found, unless others are given."""
        network = self._best.network
        budgets, caps, min_rates, shares = multipliers or self._multipliers
        weight = self._best.goal.dual_weights(shares) + min_rates
        return Lagrangian(
            network=network._replace(weight=weight, cost=np.zeros_like(network.cost)),
            price=budgets + np.tensordot(caps, self._limits.caps, 1) + target * network.cost,
            constant=float(budgets.sum() + caps.sum() - min_rates @ self._limits.min_rates - target),
            target=target,
        )

    def remember(self, x: Array) -> None:
        recent = self._pool[_PERMANENT:][-_RECENT:]
        self._pool = np.concatenate([self._pool[:_PERMANENT], recent, x[None]])

    def known_peak(self, lagrangian: Lagrangian) -> Array:
        """(subchannels, links): on each subchannel, the best powers in the pool."""
        return _best_on_each_subchannel(lagrangian, self._pool)

    def _search_peak(self, lagrangian: Lagrangian, runs: int) -> Array:
        """Improve `known_peak` by local runs: one from it, and the others with some links switched on or off."""
        best = self._best
        known = self.known_peak(lagrangian)
        switched = best.random.random((runs, *known.shape)) < _SWITCHED_LINKS / best.links
        points = np.where(switched, lagrangian.typical_powers() * (known == 0), known)
        points[0] = known
        run_pricing(best, lagrangian.network, points, ROUGH_RUN, price=lagrangian.price)
        peak = _best_on_each_subchannel(lagrangian, points)
        self.remember(peak)
        return peak

    def minimise(self, target: float, *, margin: float, steps: int) -> Array:
        """Lower the dual function until it looks ``margin`` below zero. Returns the peak at the multipliers kept."""
        lagrangian = self.lagrangian(target)
        peak = self._search_peak(lagrangian, _FIRST_RUNS)
        if not self._sizes.any():
            return peak
        radius = _FIRST_RADIUS
        for _ in range(steps):
            present = lagrangian.value(self.known_peak(lagrangian))
            if present <= -margin or self._best.out_of_time:
                break
            multipliers, predicted = self._step(lagrangian, radius)
            if present - predicted < _WORTHWHILE * (margin + max(present, 0.0)):
                break
            trial = self.lagrangian(target, multipliers)
            trial_peak = self._search_peak(trial, _TRIAL_RUNS)
            reached = trial.value(trial_peak)
            present = lagrangian.value(self.known_peak(lagrangian))  # The new peak may have raised it.
            if reached < present:
                self._multipliers = multipliers
                lagrangian = trial
                peak = trial_peak
            good = present - reached > _GOOD_STEP * (present - predicted)
            radius = min(radius * (_GROWTH if good else _SHRINKAGE), _MOST_RADIUS)
        return peak

    def _step(self, lagrangian: Lagrangian, radius: float) -> tuple[DualVariables, float]:
        """The multipliers in the trust region that are best against the pool, and the dual function that it predicts.

        The linear program's unknowns are the steps d, scaled to [-1, 1], and the rise t of each subchannel's peak::

            minimise    constant_slopes @ d + sum_n t[n]
            such that   slopes[s, n] @ d - shortfall[s, n] <= t[n],    for each allocation s and subchannel n

        The multipliers must not become negative, and to first order the shares stay admissible.
        """
        from scipy.optimize import linprog

        best = self._best
        unit = best.value if best.value > 0 else best.bound
        multipliers = self._multipliers.flat()
        free = self._sizes > 0
        longest = radius * (multipliers + _SIZE_IN_STEP * self._sizes)[free]
        terms = lagrangian.terms(self._pool)
        rows, shortfalls = _cutting_planes(terms, slopes=self._term_slopes()[:, :, free] * longest / unit, unit=unit)
        normal = np.zeros(len(free))
        if best.goal.has_dual_shares:
            normal[self._boundaries[-1] :] = best.goal.share_normal(self._multipliers.shares)
        step_bounds = [(max(-1.0, -room), 1.0) for room in multipliers[free] / longest]
        solution = linprog(
            c=np.append(self._constant_slopes()[free] * longest / unit, np.ones(best.subchannels)),
            A_ub=rows,
            b_ub=shortfalls,
            A_eq=np.append(normal[free] * longest, np.zeros(best.subchannels))[None],
            b_eq=[0.0],
            bounds=step_bounds + [(None, None)] * best.subchannels,
        )
        best.work += _WORK_PER_PROGRAM + _WORK_PER_ENTRY * rows.size
        present = terms.max(axis=0).sum() + lagrangian.constant
        if not solution.success:
            return self._multipliers, present
        multipliers[free] = np.maximum(multipliers[free] + solution.x[: len(longest)] * longest, 0.0)
        stepped = DualVariables(*np.split(multipliers, self._boundaries))
        if best.goal.has_dual_shares:  # The proof needs them admissible beyond the solver's tolerance.
            stepped = stepped._replace(shares=best.goal.admissible_shares(stepped.shares))
        return stepped, present + solution.fun * unit

    def _term_slopes(self) -> Array:
        """(pool, subchannels, multipliers): the derivatives of `Lagrangian.terms` in the multipliers."""
        network = self._best.network
        rates = network.rates(self._pool)
        return DualVariables(
            budgets=-self._pool,
            caps=-np.einsum("rnk,snk->snr", self._limits.caps, self._pool),
            min_rates=rates,
            shares=rates * network.weight,
        ).flat()

    def _constant_slopes(self) -> Array:
        """(multipliers,): the derivatives of `Lagrangian.constant`."""
        links = self._best.links
        return DualVariables(
            budgets=np.ones(links),
            caps=np.ones(len(self._limits.caps)),
            min_rates=-self._limits.min_rates,
            shares=np.zeros(links),
        ).flat()


def _typical_sizes(best: Incumbent) -> DualVariables:
    """About how large each multiplier will be. It is 0 for one that has no constraint, which then stays at 0."""
    links = best.links
    weighted_rate = max(best.value, _LEAST_VALUE * best.bound) * best.network.consumed(best.x)
    rate_per_link = weighted_rate / links
    return DualVariables(
        budgets=np.full(links, rate_per_link if best.subchannels > 1 else 0.0),  # On one, ``max_power`` is the budget.
        caps=np.full(len(best.limits.caps), rate_per_link),
        min_rates=np.where(best.limits.min_rates > 0, 1.0, 0.0),
        shares=best.goal.first_shares(best.network.link_rates(best.x))
        if best.goal.has_dual_shares
        else np.zeros(links),
    )


def _best_on_each_subchannel(lagrangian: Lagrangian, allocations: Array) -> Array:
    winners = lagrangian.terms(allocations).argmax(axis=0)
    return allocations[winners, np.arange(len(winners))]


def _cutting_planes(terms: Array, slopes: Array, unit: float) -> tuple[Array, Array]:
    """The rows and right sides of the inequalities in `DualSearch._step`.

    ``terms`` is (pool, subchannels), and ``slopes`` is (pool, subchannels, steps). A plane that cannot come to the
    top within the trust region is left out.
    """
    subchannels = terms.shape[1]
    shortfall = (terms.max(axis=0) - terms) / unit
    slopes_of_peak = slopes[terms.argmax(axis=0), np.arange(subchannels)]
    allocation, subchannel = np.nonzero(shortfall <= np.abs(slopes - slopes_of_peak).sum(axis=2))
    rows = np.hstack([slopes[allocation, subchannel], -np.eye(subchannels)[subchannel]])
    return rows, shortfall[allocation, subchannel]
