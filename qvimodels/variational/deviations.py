"""Whether a player can do better alone. For a player whose problem is not convex this can refute, but not prove."""

from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.variational.instance import Instance
from qvimodels.variational.ipopt import Task
from qvimodels.variational.optimality import Conditions
from qvimodels.variational.program import Program
from qvimodels.variational.scaling import finite, off_the_bounds, scale_at, scattered, variable_sizes
from qvimodels.variational.search import Search
from qvimodels.variational.statement import Statement

_SAMPLES, _CLIMBS = 48, 2


class Deviation(NamedTuple):
    gain: float  # as a share of the size of the player's objective
    program: Program
    x: Array
    runs_away: bool = False

    def adopt(self) -> None:
        if not self.runs_away:
            self.program.load(self.x)


def best_deviation(statement: Statement, deadline: float) -> Deviation:
    """Sample the player's own variables near and far, and climb from the present point and from the best samples.

    Each row of ``statement`` comes with its multiplier.
    """
    program = Program(statement)
    instance, rng = Instance(program), np.random.default_rng(0)
    here, none = instance.inside(program.values()), np.zeros(program.size, bool)
    if not program.has_cost:
        return Deviation(0.0, program, here)
    with np.errstate(all="ignore"):
        sizes, (lower, upper) = variable_sizes(instance, here, none), instance.bounds
        ends = [np.where(np.isfinite(end), end, here) for end in (lower, upper)]
        ends += [instance.inside(share * here) for share in (-3.0, -1.0, -0.3, 0.0, 0.03, 0.1, 0.3, 3.0)]
        ends += [
            np.where(np.isfinite(upper - lower), lower + rng.random(len(here)) * (upper - lower), here)
            for _ in range(8)
        ]
        samples = ends + [scattered(instance, here, sizes, turn % 4 * 0.7, rng) for turn in range(_SAMPLES)]
        samples = sorted((each for each in samples if np.isfinite(instance.cost(each))), key=instance.cost)
        distinct = [each for each in samples if (np.abs(each - here) > 0.3 * sizes).any()]
        search = Search(instance, {"max_iter": 100}, deadline)
        for start in [here, *distinct[:1], *distinct[1 :: max(len(distinct) // _CLIMBS, 1)][:_CLIMBS]]:
            start = off_the_bounds(instance, start, np.minimum(sizes, np.where(start != 0, np.abs(start), sizes)))
            scale = scale_at(instance, start, np.where(start != 0, np.abs(start), sizes), none)
            samples.append(instance.inside(search.run(Task(start, instance.bounds, scale=scale), {"tol": 1e-8}).x))
        conditions = Conditions(instance, 1e-3 * sizes)
        allowed = max(1e-8, 2 * conditions.violation(here))
        better = [
            each
            for each in samples
            if instance.cost(each) < instance.cost(here) and conditions.violation(each) <= allowed
        ]
        return max(
            (
                Deviation(_gain(instance, here, each, sizes), program, each, bool((np.abs(each) > 1e6 * sizes).any()))
                for each in [here, *better]
            ),
            key=lambda each: each.gain,
        )


def _gain(instance: Instance, here: Array, there: Array, sizes: Array) -> float:
    """A share of the objective's value, held within the size of its slope and curvature here, so that neither a
    constant added to it nor a value of zero decides."""
    program, present = instance.program, instance.cost(here)
    gain, extent = present - instance.cost(there), np.maximum(np.abs(here), 1e-3 * sizes)
    # What the two points' tiny breaches and slacks are worth at the multipliers is no gain.
    prices = np.abs([multiplier.value for multiplier in program.constraints])
    ours, theirs = (program.bodies(each, instance.constants) for each in (here, there))
    gain -= (
        2 * prices @ (np.abs(ours) + np.where(np.equal(*instance.row_bounds), np.abs(theirs), np.maximum(theirs, 0)))
    )
    if not gain > 1e-12 * abs(present):
        return 0.0
    bend = abs(program.curvature(here, instance.constants, np.zeros(program.rows))) @ extent
    local = float(extent @ (np.abs(finite(program.gradient(here, instance.constants))) + bend))
    return float(min(gain / max(np.clip(abs(present), 1e-3 * local, local), 1e-300), 1.0))
