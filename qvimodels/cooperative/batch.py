"""`optimize` for many channel draws of one game."""

from collections.abc import Iterable
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.common.errors import InputError, SolveError
from qvimodels.common.progress import showing
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.common.workers import MODELLING, abandoned, in_threads, thread_count
from qvimodels.cooperative.goals.base import Goal, gap_as_share, gap_in_words, proved_gap
from qvimodels.cooperative.goals.table import checked_goal
from qvimodels.cooperative.local import wmmse
from qvimodels.cooperative.local.multistart import polish_in_place
from qvimodels.cooperative.methods import Plan, checked_plan, run_method
from qvimodels.cooperative.network import ScaledNetwork
from qvimodels.game import checked
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.draws import Draws
from qvimodels.game.game import HIGHEST_PHI, bits_per_joule

_GAINS_AT_ONCE = 2**16  # over all the draws that WMMSE takes together
# A draw with a scaled gain outside this range goes through `Game`, which checks it, and refuses an SNR above 1e100.
_LEAST_ORDINARY_GAIN = 1e-90
_MOST_ORDINARY_GAIN = 1e90
_MESSAGES_SHOWN = 5


@dataclass(eq=False, repr=False)
class OptimumBatch(Printable):
    """The outcome of `optimize_batch`: the fields of `Optimum`, with the draws first.

    Attributes
    ----------
    power : (draws, links, subchannels)
        In watts.
    rate, efficiency : (draws, links)
        In bit/s and bit/J.
    value, bound, boxes : (draws,)
        As in `Optimum`.
    wanted_gap : float
        The gap that was asked for.
    messages : dict
        For each draw that holds NaN, why: it is invalid, infeasible, or was not reached before Ctrl-C.
    interrupted : bool
        Whether Ctrl-C ended the batch.
    note : str
        Says so if the links have objectives of your own, which the goal does not use.
    at_stake : (draws,) or None
        For a sum of general utilities, what the gap is a share of.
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
    note: str = ""
    at_stake: Array | None = None

    def __len__(self) -> int:
        return len(self.value)

    @property
    def gap(self) -> Array:
        """(draws,) values of `Optimum.gap`."""
        if self.at_stake is None:
            return proved_gap(self.value, self.bound)
        return gap_as_share(self.value, self.bound, self.at_stake)

    @property
    def optimal(self) -> NDArray[np.bool_]:
        """(draws,) flags of whether `gap` is within the one asked for."""
        return self.gap <= self.wanted_gap

    def _table(self) -> Table:
        found = np.isfinite(self.value)
        within = gap_in_words(self.wanted_gap)
        title = f"{self.optimal.sum():,} of {len(self):,} draws are proved within {within} of the optimum."
        rows = [(self.value[found].mean(), self.bound[found].mean(), self.gap[found].max())] if found.any() else []
        failed = [f"Draw {draw}: {message}" for draw, message in list(self.messages.items())[:_MESSAGES_SHOWN]]
        return Table(
            title, ("mean value", "mean bound", "largest gap"), rows, [*failed, self.note] if self.note else failed
        )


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
    self_interference: ArrayLike = 0.0,
    rate_model: Any = None,
) -> OptimumBatch:
    """`optimize` each of many channel draws.

    The arguments of `Game` hold for all the draws. Those of `optimize`, ``time_limit`` and ``effort`` included, are
    for each draw.

    Parameters
    ----------
    gains : (draws, receivers, transmitters, subchannels)
        As for `Game`.
    noise, self_interference
        As for `Game`, or (draws, links, subchannels).
    threads : int, optional
        One for each core by default. Their number never changes a result.

    Returns
    -------
    OptimumBatch
    """
    draws = Draws(
        gains,
        noise=noise,
        budget=budget,
        circuit_power=circuit_power,
        objective=objective,
        constraints=constraints,
        bandwidth=bandwidth,
        amplifier_efficiency=amplifier_efficiency,
        snr_gap=snr_gap,
        self_interference=self_interference,
        rate_model=rate_model,
    )
    target = checked_goal(draws.shared, goal, weights)
    plan = checked_plan(target, method, gap=gap, time_limit=time_limit, effort=effort, max_iterations=max_iterations)
    return _BatchOptimizer(target, plan, draws).run(thread_count(threads))


class _BatchOptimizer:
    """Fills an `OptimumBatch`. The game of ``goal`` is what the draws share."""

    def __init__(self, goal: Goal, plan: Plan, draws: Draws) -> None:
        self.goal = goal
        self.plan = plan
        self.draws = draws
        count, links, _, subchannels = draws.gains.shape
        self.batch = OptimumBatch(
            power=np.full((count, links, subchannels), np.nan),
            rate=np.full((count, links), np.nan),
            efficiency=np.full((count, links), np.nan),
            value=np.full(count, np.nan),
            bound=np.full(count, np.nan),
            boxes=np.zeros(count, np.int64),
            wanted_gap=plan.gap,
            note=goal.unused_objectives(),
            at_stake=None if goal.is_function_of_rates else np.full(count, np.nan),
        )

    def run(self, threads: int) -> OptimumBatch:
        count = len(self.draws)
        chunk_size = _GAINS_AT_ONCE // self.goal.game.gains.size
        if self.plan.is_wmmse and chunk_size > 0 and self.plan.time_limit == np.inf:
            optimize_chunk = self._together
        else:
            optimize_chunk = self._one_by_one
            chunk_size = 1
        chunks = (np.arange(first, min(first + chunk_size, count)) for first in range(0, count, chunk_size))
        batch = self.batch
        done = 0
        try:
            with showing(lambda: f"{done:,} of {count:,} draws"):
                for finished in in_threads(optimize_chunk, chunks, threads):
                    done += finished
        except KeyboardInterrupt:
            batch = deepcopy(batch)  # The threads may still be writing.
            batch.interrupted = True
            for draw in np.flatnonzero(np.isnan(batch.value)).tolist():
                batch.messages.setdefault(draw, "Interrupted.")
        batch.messages = dict(sorted(batch.messages.items()))
        return batch

    def _together(self, chunk: NDArray[np.int64]) -> int:
        """WMMSE on all of these draws at once, without a `Game` for each. Returns their number."""
        part = slice(chunk[0], chunk[-1] + 1)
        gains = checked.squared_magnitude(self.draws.gains[part])
        noise = self.draws.values("noise", part)
        with np.errstate(all="ignore"):
            network = self.goal.network(gains, noise, self.draws.values("self_interference", part))
            ordinary = _is_ordinary(gains, noise, network)
        if not ordinary.all():
            self._one_by_one(chunk[~ordinary])
            network = network.draw(ordinary)
        if ordinary.any():
            x = self._wmmse(network)
            self._record(chunk[ordinary], self.goal, network, x, bound=self.goal.bound_without_interference(network))
        return len(chunk)

    def _wmmse(self, network: ScaledNetwork) -> Array:
        until_settled = self.plan.max_iterations is None
        x = wmmse.iterate(network, network.uniform(), self.plan.wmmse_steps, until_settled=until_settled)
        if until_settled:
            for draw in range(len(x)):
                if not abandoned():
                    polish_in_place(network.draw(draw), x[draw])
        return x

    def _one_by_one(self, chunk: NDArray[np.int64]) -> int:
        """Each of these draws as `optimize` would take it. Returns their number."""
        for draw in chunk.tolist():
            try:
                with nullcontext() if self.goal.is_function_of_rates else MODELLING:  # Its utilities are in CVXPY.
                    self._optimize(draw)
            except (InputError, SolveError) as error:
                self.batch.messages[draw] = str(error)
        return len(chunk)

    def _optimize(self, draw: int) -> None:
        goal = checked_goal(self.draws.game(draw), self.goal.name, self.goal.weights)
        best = self.plan.new_incumbent(goal)
        with MODELLING if self.plan.may_use_ipopt(best) else nullcontext():
            run_method(best, self.plan)
        if self.batch.at_stake is not None:
            self.batch.at_stake[draw] = goal.at_stake(best.x)
        self._record(draw, goal, best.network, best.x, bound=best.bound)
        self.batch.boxes[draw] = best.boxes

    def _record(self, where: Any, goal: Goal, network: ScaledNetwork, x: Array, bound: Any) -> None:
        """Write the results of one draw, or of several, in the public units."""
        batch = self.batch
        nats = goal.link_rates(network, x)
        value = goal.value_from_rates(network, nats, x)
        rate = nats * goal.scaled_game.bits_per_nat
        power = goal.scaled_game.to_watts(x)
        consumed = power.sum(axis=-1) / goal.game.amplifier_efficiency + goal.game.circuit_power
        batch.power[where] = power
        batch.rate[where] = rate
        batch.efficiency[where] = bits_per_joule(rate, consumed)
        batch.bound[where] = np.where(bound >= value, bound, np.inf) * goal.unit  # A value above a bound refutes it.
        batch.value[where] = value * goal.unit  # Last, since after Ctrl-C it marks the draw as done.


def _is_ordinary(gains: Array, noise: Array, network: ScaledNetwork) -> NDArray[np.bool_]:
    """(draws,): where no value is negative, NaN or extreme, and every link has a usable subchannel."""
    count = len(gains)
    best_direct = (network.direct * (network.max_power > 0)).max(axis=1)
    valid_noise = ((noise > 0) & (noise < np.inf)).all(axis=(1, 2))
    valid_phi = (
        ((network.phi >= 0) & (network.phi <= HIGHEST_PHI)).all(axis=(1, 2)) if network.self_interferes else True
    )
    return (
        valid_noise
        & valid_phi
        & (gains.reshape(count, -1).min(axis=1) >= 0)
        & (network.cross.reshape(count, -1).max(axis=1) < _MOST_ORDINARY_GAIN)
        & (best_direct.min(axis=1) > _LEAST_ORDINARY_GAIN)
        & (best_direct.max(axis=1) < _MOST_ORDINARY_GAIN)
    )
