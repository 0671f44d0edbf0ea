"""Many channel draws of one game in one call."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qvimodels.closed_form.batches.simd_iteration import empty_group, solve_with_simd
from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.certificate import residuals
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.fast_path import DrawData, solve_many
from qvimodels.closed_form.pivoting.search import PivotingSearch
from qvimodels.common import validation as check
from qvimodels.common.progress import showing
from qvimodels.common.status import Status
from qvimodels.common.validation import Array
from qvimodels.common.workers import abandoned, in_threads, thread_count
from qvimodels.compiler.simd import WIDTH, padded
from qvimodels.coordinator.batch_of_own_model import solve_own_model
from qvimodels.coordinator.batch_result import Batch, empty_batch, solve_draw
from qvimodels.coordinator.certificate import CLOSED_FORM_TOL
from qvimodels.coordinator.dynamics.compiled_rounds import WORK_AT_ONCE
from qvimodels.coordinator.methods.auto import SMALL_GAME
from qvimodels.coordinator.methods.effort import QUICK, allowed_work
from qvimodels.coordinator.point import in_outage
from qvimodels.coordinator.solve import checked_search
from qvimodels.game.constraints.base import Constraint
from qvimodels.game.draws import Draws
from qvimodels.game.game import bits_per_joule, bits_per_nat, uniform_power
from qvimodels.game.objectives.base import Objective

_GAINS_PER_TASK = 3_000_000  # A task cannot be interrupted, so it is kept to a few milliseconds.
_LEAST_TASKS_PER_THREAD = 4  # so that no thread waits long for a slower one
_MOST_QUICK_PIVOTING = 5 * WORK_AT_ONCE  # multiplications for one draw, before `solve` takes it over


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
    self_interference: ArrayLike = 0.0,
    rate_model: Any = None,
) -> Batch:
    """Solve and certify each draw of ``gains`` (B, K, K, N) as `solve` would.

    The other arguments of `Game` hold for all the draws, but ``noise`` and ``self_interference`` may also be
    (B, K, N). A draw that is invalid or not solved is marked, and the rest go on. With a model of your own, only
    plain rounds on compiled formulas use several threads, and ``tol`` of the result is the loosest of any draw.

    Parameters
    ----------
    tol
        What each certificate allows; by default as for `solve`.
    threads
        By default one for each core. It never changes a result.
    time_limit, nash_gap, effort
        As in `solve`, for each draw that plain rounds do not solve.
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
    if tol is not None:
        tol = check.scalar("tol", tol)
    if time_limit is not None:
        check.scalar("time_limit", time_limit)
    nash_gap, effort = checked_search(nash_gap, effort)
    workers = thread_count(threads)

    if draws.shared.has_custom:
        return solve_own_model(draws, workers, tol=tol, time_limit=time_limit, nash_gap=nash_gap, effort=effort)
    solver = _BatchSolver(draws, tol or CLOSED_FORM_TOL, time_limit=time_limit, nash_gap=nash_gap, effort=effort)
    done = 0
    with showing(lambda: f"{done:,} of {len(draws):,} draws"):
        for finished in in_threads(solver.solve, _tasks(len(draws), draws.shared.gains.size, workers), workers):
            done += finished
    solver.batch.messages = dict(sorted(solver.batch.messages.items()))
    return solver.batch


def _tasks(draws: int, gains_per_draw: int, workers: int) -> Iterator[slice]:
    """Equal shares of the draws, the same number for each thread, in whole SIMD groups."""
    per_thread = math.ceil(draws * gains_per_draw / (_GAINS_PER_TASK * workers))
    size = max(math.ceil(draws / (workers * max(per_thread, _LEAST_TASKS_PER_THREAD))), 1)
    if size > WIDTH:
        size = padded(size)
    return (slice(first, min(first + size, draws)) for first in range(0, draws, size))


class _BatchSolver:
    """Fills in a `Batch`. Each draw takes the stages of "auto", the first of them without leaving compiled code."""

    def __init__(
        self, draws: Draws, tol: float, *, time_limit: float | None, nash_gap: float | None, effort: float
    ) -> None:
        self._shared = draws.shared
        self._data = game_data(draws.shared)
        self._draws = draws
        self._time_limit = time_limit
        self._limits = {"tol": tol, "time_limit": time_limit, "nash_gap": nash_gap, "effort": effort}
        self._effort = effort
        self._certificates = np.empty((len(draws), 3))
        self.batch = empty_batch(draws, tol, self._certificates)

    def solve(self, part: slice) -> int:
        """Solve these draws, and return their number. Threads may take different parts at once."""
        batch = self.batch
        draws = self._for_kernels(part)
        totals, left_by_simd = self._plain_rounds(draws, part)

        solved = batch.solved[part]
        solved[:] = batch.residual[part] <= batch.tol
        solved &= batch.nash_gap[part] <= batch.tol
        solved &= batch.violation[part] <= batch.tol
        batch.status[part].fill(Status.SOLVED)
        if self._data.min_rate.any():
            solved &= ~in_outage(batch.rate[part], self._data.min_rate, batch.tol).any(axis=1)
        elif not solved.all() and self._data.gains.size <= SMALL_GAME and self._time_limit is None:
            valid = batch.iterations[part] > 0
            self._pivot_briefly(draws, part.start, np.flatnonzero(valid & ~solved).tolist())
        batch.rate[part] *= bits_per_nat(self._shared)

        for offset in np.flatnonzero(~solved).tolist():
            if not abandoned():
                solve_draw(batch, self._draws, part.start + offset, **self._limits)
        totals[left_by_simd] = batch.power[part][left_by_simd].sum(axis=2)
        consumed = totals / self._shared.amplifier_efficiency + self._shared.circuit_power
        batch.efficiency[part] = bits_per_joule(batch.rate[part], consumed)
        return len(draws.gains)

    def _for_kernels(self, part: slice) -> DrawData:
        phi = self._data.phi[None]
        if "self_interference" in self._draws.by_draw:
            with np.errstate(over="ignore"):
                phi = self._shared.snr_gap * self._draws.values("self_interference", part)
        return DrawData(self._draws.power_gains(part), noise=self._draws.values("noise", part), phi=phi)

    def _plain_rounds(self, draws: DrawData, part: slice) -> tuple[Array, NDArray[np.intp]]:
        """With SIMD where the game allows, then one by one. Rates are left in nats.

        Returns each link's total power, (draws, K), and the draws that SIMD did not solve, whose totals are missing.
        """
        batch = self.batch
        data = self._data
        snr_gap = self._shared.snr_gap
        outputs = (batch.power[part], batch.rate[part], batch.iterations[part], self._certificates[part])
        totals = np.empty_like(batch.rate[part])
        if not self._draws.by_draw and (group := empty_group(data)):
            solve_with_simd(data, group, draws.gains, snr_gap, batch.tol, *outputs, totals)
        left_by_simd = np.flatnonzero(batch.iterations[part] == 0)
        if len(left_by_simd):
            solve_many(data, pricing_for(data), draws, snr_gap, batch.tol, *outputs)
        return totals, left_by_simd

    def _pivot_briefly(self, draws: DrawData, first_draw: int, offsets: list[int]) -> None:
        """The first stretch of the search, in memory that serves all the draws."""
        batch = self.batch
        shared = self._data
        search = PivotingSearch(shared)
        work = min(QUICK * allowed_work(shared, self._effort), _MOST_QUICK_PIVOTING)
        with np.errstate(divide="ignore", over="ignore"):
            direct = np.abs(np.einsum("bkkn->bkn", draws.gains)[offsets])
            attenuations = np.ascontiguousarray(np.where(shared.mask > 0, self._shared.snr_gap / direct, np.inf))
        starts = uniform_power(np.isfinite(attenuations), shared.budget, shared.mask)

        for offset, attenuation, start in zip(offsets, attenuations, starts, strict=True):
            draw = first_draw + offset
            of_draw = {name: values[offset % len(values)] for name, values in draws._asdict().items()}
            data = shared._replace(attenuation=attenuation, **of_draw)
            search.begin(data, start)
            if abandoned() or not search.advance(batch.tol, work):
                continue
            certificate = residuals(data, search.power, search.pricing, True, batch.tol, batch.rate[draw])
            if max(certificate) <= batch.tol:
                self._certificates[draw] = certificate
                batch.power[draw] = search.power
                batch.solved[draw] = True
                batch.iterations[draw] += search.steps
                steps = batch.iterations[draw]
                batch.messages[draw] = f"Solved by best_response > pivoting (closed form) in {steps} steps."
