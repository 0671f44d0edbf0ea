"""`optimize` for many channel draws of one game."""

import time
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.common import validation as check
from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.progress import showing
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.common.workers import MODELLING, abandoned, in_threads, thread_count
from qvimodels.cooperative.local import wmmse
from qvimodels.cooperative.local.incumbent import Incumbent
from qvimodels.cooperative.local.interference_pricing import climb
from qvimodels.cooperative.network import Goal, ScaledNetwork
from qvimodels.cooperative.optimize import BASELINES, MOST_STEPS, Plan, checked_plan, run
from qvimodels.game import checked
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import Game, bits_per_joule

_GAINS_ABREAST = 2**16


@dataclass(eq=False, repr=False)
class OptimumBatch(Printable):
    """The outcome of `optimize_batch`: the fields of `Optimum`, with the draws first.

    A draw that is invalid, infeasible or not reached before Ctrl-C holds NaN, and ``messages`` says why.
    """

    power: Array
    rate: Array
    efficiency: Array
    value: Array
    bound: Array
    boxes: NDArray[np.int64]
    wanted_gap: float
    messages: dict[int, str] = field(default_factory=dict)
    interrupted: bool = False

    def __len__(self) -> int:
        return len(self.value)

    @property
    def gap(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.bound / self.value - 1

    @property
    def optimal(self) -> NDArray[np.bool_]:
        return self.gap <= self.wanted_gap

    def _table(self) -> Table:
        found = np.isfinite(self.value)
        title = f"{self.optimal.sum():,} of {len(self):,} draws are proved within {self.wanted_gap:.3%} of the optimum."
        rows = [(self.value[found].mean(), self.bound[found].mean(), self.gap[found].max())] if found.any() else []
        failed = [f"Draw {draw}: {message}" for draw, message in list(self.messages.items())[:5]]
        return Table(title, ("mean value", "mean bound", "largest gap"), rows, failed)


def optimize_batch(
    gains: ArrayLike,
    goal: str = "sum_rate",
    weights: ArrayLike | None = None,
    method: str = "global",
    gap: float = 0.01,
    *,
    noise: ArrayLike = 1.0,
    budget: ArrayLike = 1.0,
    circuit_power: ArrayLike | None = None,
    objective: Any = "rate",
    constraints: Iterable[Constraint] = (),
    bandwidth: float = 1.0,
    amplifier_efficiency: ArrayLike = 1.0,
    snr_gap: float = 1.0,
    threads: int | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    max_iterations: int | None = None,
) -> OptimumBatch:
    """`optimize` each draw of ``gains`` (B, K, K, N). The arguments of `Game` hold for all the draws.

    ``threads`` (by default one a core) never changes a result. ``time_limit`` and ``effort`` are for each draw.
    """
    draws = checked.draws(gains)
    count, links, _, subchannels = draws.shape
    shared = Game(
        check.frozen(np.ones(draws.shape[1:])),
        noise, budget, circuit_power, objective, constraints, bandwidth, amplifier_efficiency, snr_gap,
    )  # fmt: skip
    target = Goal(shared, goal, weights)
    plan = checked_plan(target, method, gap, time_limit, effort, max_iterations)
    shapes = (links, subchannels), (links,), (links,), (), ()
    power, rate, efficiency, value, bound = (np.full((count, *shape), np.nan) for shape in shapes)
    batch = OptimumBatch(power, rate, efficiency, value, bound, np.zeros(count, np.int64), plan.gap)
    abreast = method in BASELINES and shared.gains.size <= _GAINS_ABREAST and time_limit is None
    size, done = max(_GAINS_ABREAST // shared.gains.size, 1) if abreast else 1, 0
    job = _Job(target, plan, draws, batch)
    parts = (np.arange(first, min(first + size, count)) for first in range(0, count, size))
    try:
        with showing(lambda: f"{done:,} of {count:,} draws"):
            for finished in in_threads(job.abreast if abreast else job.in_turn, parts, thread_count(threads)):
                done += finished
    except KeyboardInterrupt:
        batch = deepcopy(batch)  # The threads may still be writing.
        batch.interrupted = True
        batch.messages = dict.fromkeys(np.flatnonzero(np.isnan(batch.value)).tolist(), "Interrupted.") | batch.messages
    batch.messages = dict(sorted(batch.messages.items()))
    return batch


@dataclass
class _Job:
    goal: Goal
    plan: Plan
    draws: NDArray[Any]
    batch: OptimumBatch

    def abreast(self, part: NDArray[np.int64]) -> int:
        goal, steps = self.goal, self.plan.max_iterations
        gains = checked.squared_magnitude(self.draws[part])
        with np.errstate(all="ignore"):
            network = goal.network(gains)
        flat = gains.reshape(len(part), -1)
        plain = (flat.min(axis=1) >= 0) & (network.reach.reshape(len(part), -1).max(axis=1) < 1e90)
        strongest = (network.direct * (network.top > 0)).max(axis=1)
        plain &= (strongest.min(axis=1) > 1e-90) & (strongest.max(axis=1) < 1e90)
        self.in_turn(part[~plain])
        network = network if plain.all() else network.draw(plain)
        if plain.any():
            x = wmmse.iterate(network, network.uniform(), steps or MOST_STEPS, until_settled=steps is None)
            for draw in range(0 if steps else len(x)):
                if not abandoned():
                    climb(network.draw(draw), 0 * x[draw], False, 50_000, 1e-10, x[draw : draw + 1])
            self._keep(part[plain], network, x, goal.bound_without_interference(network))
        return len(part)

    def in_turn(self, part: NDArray[np.int64]) -> int:
        shared, plan = self.goal, self.plan
        for draw in part.tolist():
            try:
                game = shared.game.replace(gains=self.draws[draw])
                goal = Goal(game, shared.name, shared.weights)
                best = Incumbent(goal, goal.network(game.gains), plan.gap, time.monotonic() + plan.time_limit)
                if plan.method != "ipopt" and (best.compiled or goal.has_exact_solution):
                    run(best, plan, None)
                else:
                    with MODELLING:
                        run(best, plan, None)
            except (InputError, SolveError) as error:
                self.batch.messages[draw] = str(error)
                continue
            self._keep(draw, best.network, best.x, best.bound)
            self.batch.boxes[draw] = best.boxes
        return len(part)

    def _keep(self, where: Any, network: ScaledNetwork, x: Array, bound: Any) -> None:
        batch, goal, game = self.batch, self.goal, self.goal.game
        rates, power = network.rates(x).sum(axis=-2), goal.watts(x)
        value = goal.of_rates(network, rates, x)
        batch.power[where], batch.rate[where] = power, rates * goal.bits
        consumed = power.sum(axis=-1) / game.amplifier_efficiency + game.circuit_power
        batch.efficiency[where] = bits_per_joule(rates * goal.bits, consumed)
        batch.bound[where] = np.where(bound >= value, bound, np.inf) * goal.unit  # A point above a bound refutes it.
        batch.value[where] = value * goal.unit
