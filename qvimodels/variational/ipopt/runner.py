"""Runs of IPOPT that aim at complementarity conditions which really hold.

IPOPT minimises the sum of the pairs' products, and reports success at any local minimum, zero or not. So each answer
is solved again on its active set. Whether that gives a solution is for the caller to check.
"""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.instance import ActiveSides, Instance
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.run import run_ipopt
from qvimodels.variational.ipopt.scaled_program import IpoptInput, IpoptResult
from qvimodels.variational.numerics.arrays import Bounds
from qvimodels.variational.numerics.scaling import Scale

# IPOPT's options for each kind of run.
_SCALED_BY_US = {"nlp_scaling_method": "none", "bound_relax_factor": 0.0, "tol": 1e-10, "max_iter": 500}
_WITHOUT_PAIRS = {"honor_original_bounds": "yes"}
_MINIMISE_PRODUCTS = {"bound_relax_factor": 0.0, "tol": 1e-9, "max_iter": 300, "mu_strategy": "adaptive"}
_SLOW_BARRIER = {
    "mu_strategy": "monotone",
    "mu_init": 10.0,
    "mu_linear_decrease_factor": 0.5,
    "mu_superlinear_decrease_power": 1.1,
}
# This run starts beside its answer, so the start is hardly pushed off the bounds, and the barrier is slight.
_ON_ACTIVE_SET = {
    "tol": 1e-11,
    "acceptable_tol": 1e-9,
    "acceptable_iter": 2,
    "max_iter": 25,
    "bound_push": 1e-10,
    "bound_frac": 1e-10,
    "slack_bound_push": 1e-10,
    "mu_init": 1e-10,
    "bound_relax_factor": 0.0,
}

_PENALTIES = (10.0, 1e3, 1e5)  # the weights of the products beside a cost, tried in turn
_CLEAR_GAP = 1e-3  # Below this relative complementarity gap, no higher penalty is tried.
_ACTIVE_SET_ROUNDS = 4  # guesses at the active set of a square system
_BOUND_TOLERANCE = 1e-11  # by how much of its size a variable may end outside its bounds


class IpoptRunner:
    """Runs IPOPT on one instance, under one deadline.

    Attributes
    ----------
    options : dict
        The user's. They override the defaults of every run.
    iterations, seconds
        Summed over all the runs so far.
    """

    def __init__(
        self, instance: Instance, options: Mapping[str, Any] | None = None, deadline: float = math.inf
    ) -> None:
        self.instance = instance
        self.options = dict(options or {})
        self.iterations = 0
        self.seconds = 0.0
        self._deadline = deadline

    @property
    def timed_out(self) -> bool:
        return time.monotonic() >= self._deadline

    def hit_users_limit(self, result: IpoptResult) -> bool:
        """Whether a run ended at a limit of time, or at a limit of iterations that the user set."""
        if result.code == codes.ITERATION_LIMIT:
            return "max_iter" in self.options
        return result.code in codes.TIME_LIMITS

    def run(self, given: IpoptInput, defaults: Mapping[str, Any]) -> IpoptResult:
        """One run, with the options ``defaults`` where the user gave none."""
        scaling = _SCALED_BY_US if given.scale else {}
        began = time.monotonic()
        result = run_ipopt(self.instance, given, scaling | dict(defaults) | self.options, self._deadline)
        self.iterations += result.iterations
        self.seconds += time.monotonic() - began
        return result

    def candidates(self, given: IpoptInput, *, slow_barrier: bool = False) -> Iterator[IpoptResult]:
        """The points that one start leads to: that on the active set, if there is one, and then IPOPT's own."""
        if not self.instance.program.pair_count:
            yield self.run(given, _WITHOUT_PAIRS)
            return
        result = self._minimise_products(given, slow_barrier)
        on_active_set = self.solve_on_active_set(result.x, given.scale)
        if on_active_set is not None:
            yield on_active_set
        yield result

    def solve_on_active_set(
        self, x: Array, scale: Scale | None = None, active: ActiveSides | None = None
    ) -> IpoptResult | None:
        """Fix one side of each pair at zero and solve what is left, from ``x``. None if that fails.

        By default the smaller sides are fixed. Only a program with a cost takes other ``active`` sides.
        """
        if not self.instance.program.has_cost:
            return self._solve_square_system(x, scale)
        if active is None:
            active = self.instance.smaller_sides(x, self._sizes(scale))
        bounds = self.instance.bounds_on_active_set(active)
        if bounds is None:
            return None
        result = self.run(IpoptInput(bounds.clip(x), bounds, scale=scale), _ON_ACTIVE_SET | _MINIMISE_PRODUCTS)
        return self._if_within_bounds(result, scale) if result.code in codes.CONVERGED else None

    def _minimise_products(self, given: IpoptInput, slow_barrier: bool) -> IpoptResult:
        """Minimise ``cost + penalty * sum_i a_i b_i``, and raise the penalty while a clear gap remains."""
        options = _MINIMISE_PRODUCTS | _SLOW_BARRIER if slow_barrier else _MINIMISE_PRODUCTS
        penalties = _PENALTIES if self.instance.program.has_cost else (1.0,)
        start = given.start
        for penalty in penalties:
            result = self.run(given._replace(start=start, penalty=penalty), options)
            start = result.x
            smaller_sides = self.instance.relative_sides(result.x, self._sizes(given.scale)).min(axis=1)
            if np.abs(smaller_sides).max() < _CLEAR_GAP:
                break
        return result

    def _solve_square_system(self, x: Array, scale: Scale | None) -> IpoptResult | None:
        """Without a cost, an active set leaves as many equations as unknowns.

        The inactive sides are left unbounded, so that IPOPT takes plain Newton steps. One that comes out negative is
        then the smaller, and so is active in the next round.
        """
        for _ in range(_ACTIVE_SET_ROUNDS):
            active = self.instance.smaller_sides(x, self._sizes(scale))
            bounds = self.instance.bounds_on_active_set(active)
            if bounds is None:
                return None
            self._release_inactive_sides(bounds, active)
            result = self.run(IpoptInput(bounds.clip(x), bounds, scale=scale), _ON_ACTIVE_SET)
            if result.code not in codes.CONVERGED:
                return None
            accepted = self._if_within_bounds(result, scale)
            if accepted is not None:
                return accepted
            x = result.x
        return None

    def _release_inactive_sides(self, bounds: Bounds, active: ActiveSides) -> None:
        """Remove from ``bounds``, in place, each one that only keeps an inactive side from being negative."""
        instance = self.instance
        inactive = (np.arange(len(active)), 1 - active)
        columns = instance.side_columns[inactive]
        signs = instance.side_signs[inactive]
        side_bounds = instance.side_bounds[inactive]
        lower, upper = bounds
        is_free = lower[columns] < upper[columns]
        lower[columns[is_free & (signs > 0) & (lower[columns] == side_bounds)]] = -np.inf
        upper[columns[is_free & (signs < 0) & (upper[columns] == side_bounds)]] = np.inf

    def _if_within_bounds(self, result: IpoptResult, scale: Scale | None) -> IpoptResult | None:
        """The result clipped to the instance's bounds, if ``|x - clip(x)| <= _BOUND_TOLERANCE * sizes``."""
        clipped = self.instance.bounds.clip(result.x)
        violation = np.abs((result.x - clipped) / self._sizes(scale)).max()
        return result._replace(x=clipped) if violation <= _BOUND_TOLERANCE else None

    def _sizes(self, scale: Scale | None) -> Array:
        return scale.variables if scale else np.ones(self.instance.program.column_count)
