"""Runs of IPOPT that aim at complementarity conditions which really hold.

IPOPT minimises the sum of products, and reports success at any local minimum, zero or not. So each
answer is finished on its active set. Whether that is a solution is for the caller to check.
"""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import run
from qvimodels.variational.ipopt.run import IpoptInput, IpoptResult, run_ipopt
from qvimodels.variational.numerics.scaling import Scale

_PRODUCTS = {"bound_relax_factor": 0.0, "tol": 1e-9, "max_iter": 300, "mu_strategy": "adaptive"}
_SLOWLY = {"mu_strategy": "monotone", "mu_init": 10.0, "mu_linear_decrease_factor": 0.5,
           "mu_superlinear_decrease_power": 1.1}  # fmt: skip
_FINISH = {"tol": 1e-11, "acceptable_tol": 1e-9, "acceptable_iter": 2, "max_iter": 25, "bound_push": 1e-10,
           "bound_frac": 1e-10, "slack_bound_push": 1e-10, "mu_init": 1e-10, "bound_relax_factor": 0.0}  # fmt: skip
_SCALED = {"nlp_scaling_method": "none", "bound_relax_factor": 0.0, "tol": 1e-10, "max_iter": 500}


class IpoptRunner:
    """``options`` override those that each run is given here. ``iterations`` and ``seconds`` count all the runs."""

    def __init__(
        self, instance: Instance, options: Mapping[str, Any] | None = None, deadline: float = math.inf
    ) -> None:
        self.instance, self.options, self._deadline, self.iterations = instance, dict(options or {}), deadline, 0
        self.seconds = 0.0

    @property
    def timed_out(self) -> bool:
        return time.monotonic() >= self._deadline

    def run(self, task: IpoptInput, defaults: Mapping[str, Any]) -> IpoptResult:
        options = (_SCALED if task.scale else {}) | dict(defaults) | self.options
        began = time.monotonic()
        iterate = run_ipopt(self.instance, task, options, self._deadline)
        self.iterations += iterate.iterations
        self.seconds += time.monotonic() - began
        return iterate

    def candidates(self, task: IpoptInput, *, slowly: bool = False) -> Iterator[IpoptResult]:
        """The ends of one attempt from ``task``, the most finished first."""
        instance, program = self.instance, self.instance.program
        if not program.pairs:
            yield self.run(task, {"honor_original_bounds": "yes"})
            return
        sizes = self._sizes(task.scale)[instance.columns]
        for penalty in (10.0, 1e3, 1e5) if program.has_cost else (1.0,):
            iterate = self.run(task._replace(penalties=penalty), _PRODUCTS | (_SLOWLY if slowly else {}))
            task = task._replace(start=iterate.x)
            if np.abs((instance.sides(iterate.x) / sizes).min(axis=1)).max() < 1e-3:
                break
        yield from self.finish(iterate.x, task.scale)
        yield iterate

    def finish(
        self, x: Array, scale: Scale | None = None, held: NDArray[np.intp] | None = None
    ) -> Iterator[IpoptResult]:
        """Hold one side of each pair at zero, by default the smaller, and solve what is left.

        Without an objective that is a square system. Its other sides are then left unbounded, so that
        IPOPT takes plain Newton steps, and one that comes out negative is held in the next round.
        """
        instance, sizes = self.instance, self._sizes(scale)
        pairs, square = np.arange(instance.program.pairs), not instance.program.has_cost
        for _ in range(4 if square else 1):
            held = instance.smaller_sides(x, sizes) if square or held is None else held
            if (bounds := instance.holding(held)) is None:
                return
            if square:
                lower, upper = bounds
                columns = instance.columns[pairs, 1 - held].astype(int)
                edges, signs = instance.edges[pairs, 1 - held], instance.signs[pairs, 1 - held]
                loose = lower[columns] < upper[columns]
                lower[columns[loose & (signs > 0) & (lower[columns] == edges)]] = -np.inf
                upper[columns[loose & (signs < 0) & (upper[columns] == edges)]] = np.inf
            iterate = self.run(
                IpoptInput(np.clip(x, *bounds), bounds, scale=scale), _FINISH | ({} if square else _PRODUCTS)
            )
            if iterate.code not in run.CONVERGED:
                return
            x, inside = iterate.x, instance.inside(iterate.x)
            if np.abs((x - inside) / sizes).max() <= 1e-11:
                yield iterate._replace(x=inside)
                return

    def _sizes(self, scale: Scale | None) -> Array:
        return scale.variables if scale else np.ones(self.instance.program.size)
