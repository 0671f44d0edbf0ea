"""Local runs of IPOPT on a model that maximises a function of powers, each run scaled by its own start."""

import math
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.complementarity.utilities.soft_kinks import SoftKinks
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import codes
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput
from qvimodels.variational.numerics.arrays import Bounds
from qvimodels.variational.numerics.scaling import Scale
from qvimodels.variational.program import Program


class ClimbSettings(NamedTuple):
    """The settings of one run."""

    widths: tuple[float, ...]  # of the kinks in turn, as shares of their sizes: Newton's method follows step by step
    barrier: float  # the first, as a share of what the start moves in the objective
    iterations: int  # at each width


# A slight barrier keeps a run on its start's peak.
ROUGH = ClimbSettings(widths=(1e-3,), barrier=1e-6, iterations=100)
SHARP = ClimbSettings(widths=(1e-3, 1e-6, 1e-9), barrier=1e-6, iterations=100)
# Among the many powers of a network that crawls. A larger one ends higher, and sooner.
WIDE = ClimbSettings(widths=(1e-3,), barrier=1e-3, iterations=200)

# The start is hardly pushed off its bounds.
_OPTIONS = {
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "slack_bound_push": 1e-8,
    "tol": 1e-11,
    "acceptable_tol": 1e-8,
    "acceptable_iter": 3,
}

# Shares of a power's `significant` size.
_LEAST_POWER = 1e-12  # A power's lower bound: at 0 a formula may be 0/0, or have an infinite slope.
_SILENT = 1e-9  # Below this a power is taken to be 0. What it adds to a utility may be only rounding.
_LEAST_SIZE = 1e-3  # of the largest power in its link, as the size of any other


class Climber:
    """Its powers are flat arrays in the units of the model's ``variables``.

    Parameters
    ----------
    variables
        The powers, all of which occur in the model.
    significant
        For each, a power that matters: the lower of its floor and its budget.
    owners
        For each, the index of its link.
    """

    def __init__(
        self,
        model: Any,
        variables: list[Any],
        kinks: SoftKinks,
        *,
        significant: Array,
        owners: Any,
        deadline: float = math.inf,
    ) -> None:
        self._kinks = kinks
        self._significant = significant
        self._owners = owners
        self._deadline = deadline
        self._program = Program(model, deadline)
        column_of = {id(variable): column for column, variable in enumerate(self._program.variables)}
        self._columns = np.array([column_of[id(variable)] for variable in variables])
        self._first_values = self._program.values()
        self._exact = Instance(self._program)  # The kinks have no width yet.
        self._bounds = self._exact.bounds
        highest = self._bounds.upper[self._columns]
        self._bounds.lower[self._columns] = np.minimum(_LEAST_POWER * significant, highest)

    def value(self, power: Array) -> float:
        """The objective without its constant terms. It is quick, and serves only to choose starts."""
        value = -self._exact.cost(self._point(power))
        return -math.inf if math.isnan(value) else value

    def climb(
        self, start: Array, settings: ClimbSettings, *, least_change: float = 0.0, hold_zeros: bool = False
    ) -> Array:
        """Where IPOPT ends, whether or not it converged.

        Parameters
        ----------
        least_change
            The least by which the objective is divided. Far from a peak, a sigmoid's own size is no guide.
        hold_zeros
            Keep the zeros of ``start``. An infinite slope there, as that of short blocks, otherwise stalls IPOPT.
        """
        x = self._point(start)
        scale = Scale(
            variables=self._sizes(x),
            rows=np.ones(self._program.row_count),
            cost=max(self.change(start), least_change) or 1.0,
        )
        bounds = Bounds(self._bounds.lower, self._bounds.upper.copy())
        if hold_zeros:
            zeros = self._columns[start == 0]
            bounds.upper[zeros] = bounds.lower[zeros]
        # A start may lie on a kink such as abs(x), which then has no size. Half of the start lies off it.
        sizes = np.maximum(self._kink_sizes(start), self._kink_sizes(start / 2))
        options = _OPTIONS | {"mu_init": settings.barrier, "max_iter": settings.iterations}
        for stage, width in enumerate(settings.widths if self._kinks else settings.widths[:1]):
            self._kinks.set_widths((width * sizes).tolist())
            runner = IpoptRunner(Instance(self._program), deadline=self._deadline)
            run = runner.run(IpoptInput(x, bounds, scale=scale), options)
            is_worse = not self._exact.cost(run.x) <= self._exact.cost(x)
            if not np.isfinite(run.x).all() or (stage and is_worse and run.code not in codes.CONVERGED):
                break
            x = run.x
        power = x[self._columns]
        return np.where(power < _SILENT * self._significant, 0.0, power)

    def change(self, power: Array) -> float:
        """What these powers move in the objective: the most that is lost or won by halving them, or by silence."""
        value = self.value(power)
        changes = (abs(value - self.value(share * power)) for share in (0.5, 0.0))
        return max((change for change in changes if math.isfinite(change)), default=0.0)

    def _kink_sizes(self, power: Array) -> list[float]:
        self._program.load(self._point(power))
        return self._kinks.sizes()

    def _point(self, power: Array) -> Array:
        x = self._first_values.copy()
        x[self._columns] = power
        return self._bounds.clip(x)

    def _sizes(self, x: Array) -> Array:
        """A power's size is its value, but not far below its link's largest. The other variables are scaled already."""
        power = x[self._columns]
        largest = np.zeros(self._owners.max() + 1)
        np.maximum.at(largest, self._owners, power)
        is_silent = largest[self._owners] < _SILENT * self._significant
        sizes = np.ones(len(x))
        sizes[self._columns] = np.where(
            is_silent, self._significant, np.maximum(power, _LEAST_SIZE * largest[self._owners])
        )
        return sizes
