"""Whether a player can do better alone. For a player whose problem is not convex this can refute, but not prove."""

from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.checks.kkt import KktConditions
from qvimodels.variational.checks.newton import refine
from qvimodels.variational.checks.second_order import better_point, significant_gain
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.ipopt.scaled_program import IpoptInput
from qvimodels.variational.numerics.scaling import scale_at, variable_sizes
from qvimodels.variational.numerics.starts import off_the_bounds, random_start
from qvimodels.variational.program import Program

# The samples, beside the lower and the upper bounds:
_MULTIPLES = (-3.0, -1.0, -0.3, 0.0, 0.03, 0.1, 0.3, 3.0)  # of the present point
_UNIFORM_SAMPLES = 8  # between the bounds
_RANDOM_SAMPLES = 48  # around the present point, at each of these decades of its size in turn
_DECADES = 0.7 * np.arange(4)

_DISTINCT = 0.3  # A sample is worth a local solve only if it differs from the present point by this share of a size.
_FURTHER_STARTS = 2  # such samples beside the best, spread over the ranking
_LOCAL_SOLVE = {"tol": 1e-8, "max_iter": 100}  # IPOPT's options
_DIVERGED = 1e6  # A deviation that ends at so many times the sizes is counted, but not followed.
_POINTS_ON_THE_WAY = 9  # at which the range of the cost is measured


class Deviation(NamedTuple):
    """A move of one player, whose own problem is ``program``, to ``x``."""

    program: Program
    x: Array
    gain: float  # from 0 to 1, as `_relative_gain` defines it
    diverges: bool = False

    def follow(self) -> None:
        """Load the move into the player's variables."""
        if not self.diverges:
            self.program.load(self.x)


def best_deviation(program: Program, deadline: float) -> Deviation:
    """The feasible move with the largest relative gain that samples and local solves find; or else no move.

    ``program`` is from `Declarations.own_program`.
    """
    instance = Instance(program)
    here = instance.bounds.clip(program.values())
    best = Deviation(program, here, gain=0.0)
    if not program.has_cost:
        return best
    multipliers = np.array([multiplier.value for multiplier in program.constraints], float)
    with np.errstate(all="ignore"):
        sizes = variable_sizes(instance, here)
        samples = _samples(instance, here, sizes)
        if not np.isfinite(instance.cost(here)):  # The derivative of log(x) has a value where the cost has none.
            return Deviation(program, samples[0] if samples else here, gain=1.0)

        candidates = [sample for sample in samples if _satisfies_rows(instance, sample)][:1]
        downhill = better_point(KktConditions(instance, sizes), here, multipliers)
        if downhill is not None:
            candidates.append(downhill)
        runner = IpoptRunner(instance, deadline=deadline)
        starts = [here, *candidates, *_distinct_starts(samples, here, sizes)]
        candidates += [_local_minimum(runner, start, sizes) for start in starts]

        feasibility = KktConditions(instance, sizes, feasibility_only=True)
        for there in sorted(candidates, key=instance.cost):
            if not instance.cost(there) < instance.cost(here):
                continue
            feasible = refine(feasibility, there, 0 * multipliers)
            if feasible is None:
                continue
            gain = _relative_gain(instance, here, feasible.x, multipliers)
            if gain > best.gain:
                best = Deviation(program, feasible.x, gain, diverges=bool((np.abs(there) > _DIVERGED * sizes).any()))
    return best


def _samples(instance: Instance, here: Array, sizes: Array) -> list[Array]:
    """Points within the bounds at which the cost is finite, those of the least cost first."""
    lower, upper = instance.bounds
    rng = np.random.default_rng(0)
    points = [np.where(np.isfinite(bound), bound, here) for bound in (lower, upper)]
    points += [instance.bounds.clip(multiple * here) for multiple in _MULTIPLES]
    for _ in range(_UNIFORM_SAMPLES):
        uniform = lower + rng.random(len(here)) * (upper - lower)
        points.append(np.where(np.isfinite(upper - lower), uniform, here))
    for decades in np.resize(_DECADES, _RANDOM_SAMPLES):
        points.append(random_start(instance, here, sizes, decades=decades, rng=rng))
    return sorted((point for point in points if np.isfinite(instance.cost(point))), key=instance.cost)


def _distinct_starts(samples: list[Array], here: Array, sizes: Array) -> list[Array]:
    distinct = [sample for sample in samples if (np.abs(sample - here) > _DISTINCT * sizes).any()]
    stride = max(len(distinct) // _FURTHER_STARTS, 1)
    return distinct[:1] + distinct[1::stride][:_FURTHER_STARTS]


def _local_minimum(runner: IpoptRunner, start: Array, sizes: Array) -> Array:
    """Where IPOPT ends, in units of the start itself."""
    instance = runner.instance

    def sizes_at(x: Array) -> Array:
        return np.where(x != 0, np.abs(x), sizes)

    start = off_the_bounds(instance, start, np.minimum(sizes, sizes_at(start)))
    given = IpoptInput(start, instance.bounds, scale=scale_at(instance, start, sizes_at(start)))
    return instance.bounds.clip(runner.run(given, _LOCAL_SOLVE).x)


def _satisfies_rows(instance: Instance, x: Array) -> bool:
    bodies = instance.bodies(x)
    low, high = instance.row_bounds
    return bool(((low <= bodies) & (bodies <= high)).all())


def _relative_gain(instance: Instance, here: Array, there: Array, multipliers: Array) -> float:
    """``(f(here) - f(there)) / (highest - f(there))``, with the highest cost on the straight way between the two.

    The scale is what this move itself changes, so no unit, constant or shift of the origin has a say. A gain that
    rounding can explain is 0.
    """
    gain = significant_gain(instance, here, there, multipliers)
    if not gain:
        return 0.0
    if gain == np.inf:
        return 1.0
    fractions = np.linspace(0, 1, _POINTS_ON_THE_WAY)
    costs = np.array([instance.cost(here + fraction * (there - here)) for fraction in fractions])
    highest = costs[np.isfinite(costs)].max(initial=-np.inf)
    return gain / max(highest - instance.cost(there), gain)
