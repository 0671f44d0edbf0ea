"""Whether a player can do better alone. For a player whose problem is not convex this can refute, but not prove."""

from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.checks.kkt import KktConditions
from qvimodels.variational.checks.newton import refine
from qvimodels.variational.checks.second_order import better_point, gain
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt.run import IpoptInput
from qvimodels.variational.ipopt.runner import IpoptRunner
from qvimodels.variational.numerics.scaling import off_the_bounds, scale_at, scattered, variable_sizes
from qvimodels.variational.program import Program

_SAMPLES, _CLIMBS = 48, 2


class Deviation(NamedTuple):
    gain: float  # as a share of the range of the player's objective on the way there
    program: Program
    x: Array
    runs_away: bool = False

    def adopt(self) -> None:
        if not self.runs_away:
            self.program.load(self.x)


def best_deviation(program: Program, deadline: float) -> Deviation:
    """Sample the player's own variables near and far, and climb from the present point and from the best samples.

    Each row of ``program`` comes with its multiplier.
    """
    instance = Instance(program)
    here, none = instance.inside(program.values()), np.zeros(program.size, bool)
    best = Deviation(0.0, program, here)
    if not program.has_cost:
        return best
    duals = np.array([multiplier.value for multiplier in program.constraints], float)
    with np.errstate(all="ignore"):
        sizes = variable_sizes(instance, here, none)
        samples = _samples(instance, here, sizes)
        if not np.isfinite(instance.cost(here)):  # The slope of log(x) has a value where the objective has none.
            return Deviation(1.0, program, samples[0] if samples else here)
        distinct = [each for each in samples if (np.abs(each - here) > 0.3 * sizes).any()]
        downhill = better_point(KktConditions(instance, sizes), here, duals)
        found = [each for each in samples if _meets_the_rows(instance, each)][:1]
        found += [] if downhill is None else [downhill]
        search = IpoptRunner(instance, {"max_iter": 100}, deadline)
        for start in [here, *found, *distinct[:1], *distinct[1 :: max(len(distinct) // _CLIMBS, 1)][:_CLIMBS]]:
            start = off_the_bounds(instance, start, np.minimum(sizes, np.where(start != 0, np.abs(start), sizes)))
            scale = scale_at(instance, start, np.where(start != 0, np.abs(start), sizes), none)
            found.append(instance.inside(search.run(IpoptInput(start, instance.bounds, scale=scale), {"tol": 1e-8}).x))
        feasibility = KktConditions(instance, sizes, feasibility=True)
        for there in sorted(found, key=instance.cost):
            if instance.cost(there) < instance.cost(here) and (feasible := refine(feasibility, there, 0 * duals)):
                share = _share_gained(instance, here, feasible.x, duals)
                if share > best.gain:
                    best = Deviation(share, program, feasible.x, bool((np.abs(there) > 1e6 * sizes).any()))
    return best


def _samples(instance: Instance, here: Array, sizes: Array) -> list[Array]:
    """Points within the bounds, those of the least cost first."""
    (lower, upper), rng = instance.bounds, np.random.default_rng(0)
    points = [np.where(np.isfinite(end), end, here) for end in (lower, upper)]
    points += [instance.inside(share * here) for share in (-3.0, -1.0, -0.3, 0.0, 0.03, 0.1, 0.3, 3.0)]
    for _ in range(8):
        points.append(np.where(np.isfinite(upper - lower), lower + rng.random(len(here)) * (upper - lower), here))
    points += [scattered(instance, here, sizes, turn % 4 * 0.7, rng) for turn in range(_SAMPLES)]
    return sorted((each for each in points if np.isfinite(instance.cost(each))), key=instance.cost)


def _meets_the_rows(instance: Instance, x: Array) -> bool:
    bodies, (low, high) = instance.program.bodies(x, instance.constants), instance.row_bounds
    return bool(((low <= bodies) & (bodies <= high)).all())


def _share_gained(instance: Instance, here: Array, there: Array, duals: Array) -> float:
    """Of what this move itself changes, so that no unit, constant or shift of the origin has a say."""
    if not (gained := gain(instance, here, there, duals)):
        return 0.0
    on_the_way = np.array([instance.cost(here + part * (there - here)) for part in np.linspace(0, 1, 9)])
    highest = on_the_way[np.isfinite(on_the_way)].max(initial=-np.inf)
    return gained / max(highest - instance.cost(there), gained) if gained < np.inf else 1.0
