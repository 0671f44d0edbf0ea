"""Many channel draws of one game in one call."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.closed_form.batches.simd_iteration import empty_group, solve_with_simd
from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.certificate import residuals
from qvimodels.closed_form.data import game_data, require_closed_form
from qvimodels.closed_form.fast_path import solve_many
from qvimodels.closed_form.pivoting.search import PivotingSearch
from qvimodels.common import validation as check
from qvimodels.common.errors import InputError
from qvimodels.common.progress import showing
from qvimodels.common.status import Status
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.common.workers import abandoned, in_threads, thread_count
from qvimodels.compiler.simd import WIDTH, padded
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL
from qvimodels.coordinator.dynamics.schedules import WORK_AT_ONCE
from qvimodels.coordinator.methods.auto import SMALL_GAME
from qvimodels.coordinator.methods.pivoting import QUICK, allowed_work
from qvimodels.coordinator.point import in_outage
from qvimodels.coordinator.solve import checked_search, solve
from qvimodels.game import checked
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.game import Game, bits_per_joule, bits_per_nat
from qvimodels.game.objectives.base import Objective

INVALID = "invalid"
_GAINS_PER_TASK = 1_500_000


@dataclass(eq=False, repr=False)
class Batch(Printable):
    """The outcome of `solve_batch`. Every array has the draws first.

    Attributes
    ----------
    power : (B, K, N) watts. Like the rates, NaN for a draw whose gains are invalid
    rate, efficiency : (B, K), in bit/s and bit/J
    solved : (B,) from each draw's own certificate
    status : (B,) each draw's `Status`, or ``"invalid"``
    residual, nash_gap, violation : (B,) the certificates
    messages : for each draw that plain sweeps did not solve, its route or why it failed
    outage : (B, K) the links that are below their minimum rate
    """

    power: Array
    rate: Array
    efficiency: Array
    solved: NDArray[np.bool_]
    status: NDArray[np.object_]
    residual: Array
    nash_gap: Array
    violation: Array
    iterations: NDArray[np.int64]
    tol: float
    messages: dict[int, str] = field(default_factory=dict)
    outage: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((0, 0), bool))
    _per_hertz: str = ""

    def __len__(self) -> int:
        return len(self.solved)

    def _table(self) -> Table:
        title = f"{int(self.solved.sum()):,} of {len(self):,} draws solved at tolerance {self.tol:g}."
        if approximate := np.count_nonzero(self.status == Status.APPROXIMATE):
            title += f" {approximate:,} are approximate."
        if self.outage[self.solved].any():
            title += f" In the solved ones, {self.outage[self.solved].mean():.1%} of the links are in outage."
        failed = [f"Draw {draw}: {self.messages[int(draw)]}" for draw in np.flatnonzero(~self.solved)[:5]]
        rows: list[Any] = []
        if self.solved.any():
            means = (
                values[self.solved].mean(axis=0) for values in (self.power.sum(axis=2), self.rate, self.efficiency)
            )
            rows = list(zip(range(self.rate.shape[1]), *means, strict=True))
        per_hertz = self._per_hertz
        header = ("link", "mean power (W)", f"mean rate (bit/s{per_hertz})", f"mean efficiency (bit/J{per_hertz})")
        return Table(title, header, rows, failed)


def solve_batch(
    gains: ArrayLike,
    noise: ArrayLike = 1.0,
    budget: ArrayLike = 1.0,
    circuit_power: ArrayLike | None = None,
    objective: str | Objective | Sequence[str | Objective] = "rate",
    constraints: Iterable[Constraint] = (),
    bandwidth: float = 1.0,
    amplifier_efficiency: ArrayLike = 1.0,
    snr_gap: float = 1.0,
    *,
    tol: float | None = None,
    threads: int | None = None,
    time_limit: float | None = None,
    nash_gap: float | None = None,
    effort: float = 1.0,
) -> Batch:
    """Solve and certify each draw of ``gains`` (B, K, K, N) as `solve` would.

    The other arguments of `Game` hold for all the draws. A draw that is invalid or not solved is
    marked, and the rest go on. ``threads`` (by default one a core) never changes a result.
    ``time_limit`` is in seconds, for each draw that plain sweeps do not solve. So are ``nash_gap`` and
    ``effort``, as in `solve`.
    """
    draws = checked.draws(gains)
    count, links, _, subchannels = draws.shape
    shared = Game(
        check.frozen(np.ones(draws.shape[1:])),
        noise, budget, circuit_power, objective, constraints, bandwidth, amplifier_efficiency, snr_gap,
    )  # fmt: skip
    require_closed_form(shared, "solve_batch", "Use solve on each draw.")
    tol = CLOSED_FORM_TOL if tol is None else check.scalar("tol", tol)
    if time_limit is not None:
        check.scalar("time_limit", time_limit)
    nash_gap, effort = checked_search(nash_gap, effort)
    certificates = np.empty((count, 3))
    batch = Batch(
        power=np.empty((count, links, subchannels)),
        rate=np.empty((count, links)),
        efficiency=np.empty((count, links)),
        solved=np.empty(count, bool),
        status=np.empty(count, object),
        residual=certificates[:, 0],
        nash_gap=certificates[:, 1],
        violation=certificates[:, 2],
        iterations=np.zeros(count, np.int64),
        tol=tol,
        outage=np.zeros((count, links), bool),
        _per_hertz=shared.per_hertz,
    )
    workers = thread_count(threads)
    tasks = workers * max(4, -(-count * shared.gains.size // (_GAINS_PER_TASK * workers)))
    size = max(-(-count // tasks), 1)
    size = padded(size) if size > WIDTH else size
    job = _Job(shared, draws, batch, certificates, {"time_limit": time_limit, "nash_gap": nash_gap, "effort": effort})
    parts, done = (slice(first, min(first + size, count)) for first in range(0, count, size)), 0
    with showing(lambda: f"{done:,} of {count:,} draws"):
        for finished in in_threads(job.solve, parts, workers):
            done += finished
    batch.messages = dict(sorted(batch.messages.items()))
    return batch


@dataclass
class _Job:
    """Fills in a batch. Each draw takes the stages of "auto", the first of them without leaving compiled code."""

    shared: Game
    draws: NDArray[Any]
    batch: Batch
    certificates: Array
    limits: dict[str, Any]

    def solve(self, part: slice) -> int:
        shared, batch, gains, data = self.shared, self.batch, self.draws[part], game_data(self.shared)
        if gains.dtype != np.float64 or not gains.flags.c_contiguous:
            gains = checked.squared_magnitude(gains)
        power, rate, solved = batch.power[part], batch.rate[part], batch.solved[part]
        arguments = check.frozen(gains), shared.snr_gap, batch.tol, power, rate, batch.iterations[part]
        totals = np.empty_like(rate)
        if group := empty_group(data):
            solve_with_simd(data, group, *arguments, self.certificates[part], totals)
        alone = np.flatnonzero(batch.iterations[part] == 0)
        if len(alone):
            solve_many(data, pricing_for(data), *arguments, self.certificates[part])
        solved[:] = (batch.residual[part] <= batch.tol) & (batch.violation[part] <= batch.tol)
        solved &= batch.nash_gap[part] <= batch.tol
        batch.status[part].fill(Status.SOLVED)
        if data.min_rate.any():
            solved &= ~in_outage(rate, data.min_rate, batch.tol).any(axis=1)
        elif not solved.all() and data.gains.size <= SMALL_GAME and self.limits["time_limit"] is None:
            self._pivot(gains, part.start, np.flatnonzero(~solved & (batch.iterations[part] > 0)).tolist())
        rate *= bits_per_nat(shared)
        for offset in np.flatnonzero(~solved).tolist():
            if not abandoned():
                self._solve_alone(gains[offset], part.start + offset)
        totals[alone] = power[alone].sum(axis=2)
        consumed = totals / shared.amplifier_efficiency + shared.circuit_power
        batch.efficiency[part] = bits_per_joule(rate, consumed)
        return len(gains)

    def _pivot(self, gains: Array, first: int, offsets: list[int]) -> None:
        """The first stretch of the search, in memory that serves all the draws."""
        batch, shared = self.batch, game_data(self.shared)
        search, work = (
            PivotingSearch(shared),
            min(QUICK * allowed_work(shared, self.limits["effort"]), 5 * WORK_AT_ONCE),
        )
        with np.errstate(divide="ignore", over="ignore"):
            direct = np.abs(np.einsum("bkkn->bkn", gains)[offsets])
            inverses = np.ascontiguousarray(np.where(shared.mask > 0, self.shared.snr_gap / direct, np.inf))
        usable = np.isfinite(inverses)
        starts = np.minimum(usable * (shared.budget / usable.sum(axis=2))[:, :, None], shared.mask)
        for offset, inverse, start in zip(offsets, inverses, starts, strict=True):
            data, draw = shared._replace(gains=gains[offset], inverse=inverse), first + offset
            search.begin(data, start)
            if abandoned() or not search.advance(batch.tol, work):
                continue
            numbers = residuals(data, search.power, search.pricing, True, batch.tol, batch.rate[draw])
            if max(numbers) <= batch.tol:
                batch.power[draw], self.certificates[draw], batch.solved[draw] = search.power, numbers, True
                batch.iterations[draw] += search.steps
                batch.messages[draw] = (
                    f"Solved by best_response > pivoting (closed form) in {batch.iterations[draw]} steps."
                )

    def _solve_alone(self, gains: Array, draw: int) -> None:
        batch = self.batch
        try:
            result = solve(self.shared.replace(gains=gains), tol=batch.tol, strict=False, **self.limits)
        except InputError as error:
            batch.status[draw], batch.messages[draw] = INVALID, str(error)
            batch.power[draw], batch.rate[draw], self.certificates[draw] = np.nan, np.nan, np.inf
            return
        found = result.certificate
        batch.power[draw], batch.rate[draw], batch.solved[draw] = result.power, result.rate, result.solved
        batch.status[draw], batch.messages[draw], batch.outage[draw] = result.status, result.message, result.outage
        batch.iterations[draw] = result.iterations
        self.certificates[draw] = found.residual, found.nash_gap, found.violation
