"""Many channel draws of one game in one call."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.closed_form.fast_path import solve_many
from qvimodels.closed_form.market import cap_market
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL
from qvimodels.coordinator.results import Status
from qvimodels.coordinator.solve import solve
from qvimodels.game import validation as check
from qvimodels.game.constraints import Constraint
from qvimodels.game.data import bits_per_nat
from qvimodels.game.errors import InputError
from qvimodels.game.game import Game, bits_per_joule
from qvimodels.game.tables import Printable, Table
from qvimodels.game.validation import Array

INVALID = "invalid"
_GAINS_PER_TASK = 500_000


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

    def __len__(self) -> int:
        return len(self.solved)

    def _table(self) -> Table:
        title = f"{int(self.solved.sum()):,} of {len(self):,} draws solved at tolerance {self.tol:g}."
        failed = [f"Draw {draw}: {self.messages[int(draw)]}" for draw in np.flatnonzero(~self.solved)[:5]]
        rows: list[Any] = []
        if self.solved.any():
            means = (
                values[self.solved].mean(axis=0) for values in (self.power.sum(axis=2), self.rate, self.efficiency)
            )
            rows = list(zip(range(self.rate.shape[1]), *means, strict=True))
        return Table(title, ("link", "mean power (W)", "mean rate (bit/s)", "mean efficiency (bit/J)"), rows, failed)


def solve_batch(
    gains: ArrayLike,
    noise: ArrayLike = 1.0,
    budget: ArrayLike = 1.0,
    circuit_power: ArrayLike | None = None,
    objective: str | Sequence[str] = "rate",
    constraints: Iterable[Constraint] = (),
    bandwidth: float = 1.0,
    amplifier_efficiency: ArrayLike = 1.0,
    snr_gap: float = 1.0,
    *,
    tol: float | None = None,
    threads: int | None = None,
    time_limit: float | None = None,
) -> Batch:
    """Solve and certify each draw of ``gains`` (B, K, K, N) as `solve` would.

    The other arguments of `Game` hold for all the draws. A draw that is invalid or not solved is
    marked, and the rest go on. ``threads`` (by default one a core) never changes a result.
    ``time_limit`` is in seconds, for each draw that plain sweeps do not solve.
    """
    draws = check.numeric("gains", gains, "iufc")
    if draws.ndim != 4 or draws.shape[1] != draws.shape[2] or 0 in draws.shape[1:]:
        raise InputError(f"gains has shape {draws.shape}, but must be (B, K, K, N), with the draws first.")
    count, links, _, subchannels = draws.shape
    shared = Game(
        check.frozen(np.ones(draws.shape[1:])),
        noise, budget, circuit_power, objective, constraints, bandwidth, amplifier_efficiency, snr_gap,
    )  # fmt: skip
    if shared.has_custom:
        raise InputError("solve_batch uses the closed form, and Custom constraints have none. Use solve on each draw.")
    tol = CLOSED_FORM_TOL if tol is None else check.scalar("tol", tol)
    if time_limit is not None:
        check.scalar("time_limit", time_limit)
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
    )
    workers = available_cores() if threads is None else check.count("threads", threads)
    size = max(min(_GAINS_PER_TASK // shared.gains.size, -(-count // (4 * workers))), 1)

    def task(first: int) -> None:
        _solve_slice(shared, draws, slice(first, first + size), batch, certificates, time_limit)

    pool = ThreadPoolExecutor(workers)
    try:
        list((pool.map if workers > 1 else map)(task, range(0, count, size)))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    batch.messages = dict(sorted(batch.messages.items()))
    return batch


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _solve_slice(
    shared: Game, draws: NDArray[Any], part: slice, batch: Batch, certificates: Array, time_limit: float | None
) -> None:
    gains, data = draws[part], shared._data
    if gains.dtype != np.float64 or not gains.flags.c_contiguous:
        gains = check.squared_magnitude(gains)
    power, rate, solved = batch.power[part], batch.rate[part], batch.solved[part]
    outputs = power, rate, batch.iterations[part], certificates[part]
    solve_many(data, cap_market(data), check.frozen(gains), shared.snr_gap, batch.tol, *outputs)
    rate *= bits_per_nat(shared)
    solved[:] = (batch.residual[part] <= batch.tol) & (batch.violation[part] <= batch.tol)
    batch.status[part].fill(Status.SOLVED)
    for offset in np.flatnonzero(~solved).tolist():
        draw = part.start + offset
        try:
            result = solve(shared.replace(gains=gains[offset]), tol=batch.tol, strict=False, time_limit=time_limit)
        except InputError as error:
            batch.status[draw], batch.messages[draw] = INVALID, str(error)
            continue
        found = result.certificate
        power[offset], rate[offset], solved[offset] = result.power, result.rate, result.solved
        batch.status[draw], batch.messages[draw] = result.status, result.message
        batch.iterations[draw], certificates[draw] = (
            result.iterations,
            (found.residual, found.nash_gap, found.violation),
        )
    consumed = np.einsum("bkn->bk", power) / shared.amplifier_efficiency + shared.circuit_power
    batch.efficiency[part] = bits_per_joule(rate, consumed)
