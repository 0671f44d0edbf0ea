"""The driver that every method reports to: it owns the limits, the certificate, the best point and the trace."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from qvimodels.closed_form.data import game_data
from qvimodels.common.errors import OutOfTime, SolveError
from qvimodels.common.validation import Array
from qvimodels.common.workers import abandoned
from qvimodels.coordinator.certificate import assess
from qvimodels.coordinator.point import Point
from qvimodels.coordinator.results import Step
from qvimodels.game.game import Game, bits_per_joule, bits_per_nat
from qvimodels.game.links import Multipliers

logger = logging.getLogger("qvimodels")
_GRACE = 2.0  # seconds past the time limit, in which CVXPY may certify the last point


class Run:
    def __init__(
        self,
        game: Game,
        tol: float,
        start: Array | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        trace: bool = False,
        callback: Callable[[Step], object] | None = None,
        nash_gap: float | None = None,
        effort: float = 1.0,
    ) -> None:
        self.nash_gap, self.effort = nash_gap, effort
        self.game, self.data, self.tol, self.start = game, game_data(game), tol, start
        self.max_iterations, self.time_limit = max_iterations, time_limit
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self.steps: list[Step] | None = [] if trace else None
        self._callback = callback
        self.observed = trace or callback is not None or logger.isEnabledFor(logging.DEBUG)
        self.iterations = 0
        self.route: list[str] = []
        self.method = self.best_method = ""
        self.stage = ""
        self.best: Point | None = None  # by the certificate's error
        self.closest: Point | None = None  # of the feasible points, by the Nash gap
        self.closest_method = ""
        self.advice = ""  # why the last stage gave up, and what to try
        self.proof: str | None = None  # that the game is infeasible
        self.stale = 0  # steps of this stage since it last made progress
        self._mark = math.inf
        self._previous: Array | None = None

    @property
    def solved(self) -> bool:
        return self.best is not None and self.best.certificate.ok

    @property
    def polished(self) -> bool:
        """Certified with room to spare, or as well as the route can: the time for an outer loop to stop."""
        return (
            self.best is not None and self.solved and (self.best.certificate.error <= 0.1 * self.tol or self.stale > 0)
        )

    @property
    def timed_out(self) -> bool:
        return time.monotonic() >= self.deadline or abandoned()

    @property
    def exhausted(self) -> bool:
        return self.allowance(1) < 1 or self.timed_out

    @property
    def finished(self) -> bool:
        return bool(self.solved or self.proof or self.exhausted)

    @property
    def near_enough(self) -> bool:
        return bool(self.nash_gap and self.closest and self.closest.certificate.nash_gap <= self.nash_gap)

    @property
    def satisfied(self) -> bool:
        """Whether to leave out the slow stages."""
        return self.finished or self.near_enough

    def describe(self) -> str:
        gap = f", best Nash gap {self.closest.certificate.nash_gap:.2g}" if self.closest else ""
        return f"{self.stage or 'starting'}{gap}"

    def branch(self, game: Game) -> "Run":
        """An unobserved run on a related game, within what is left of this one's limits."""
        left = None if self.max_iterations is None else self.allowance(2**60)
        other = Run(game, self.tol, max_iterations=left, effort=self.effort)
        other.deadline, other.observed = self.deadline, False
        return other

    def allowance(self, wanted: int) -> int:
        """How many of ``wanted`` further steps the caller's limit leaves."""
        return wanted if self.max_iterations is None else min(wanted, self.max_iterations - self.iterations)

    def stalled(self, patience: int) -> bool:
        """No progress in ``patience`` steps. A caller who sets ``max_iterations`` gets all of them."""
        return self.max_iterations is None and self.stale >= patience

    def initial_power(self) -> Array:
        return self.game.uniform_power() if self.start is None else self.start.copy()

    def begin(self, method: str, stage: str | None = None) -> None:
        self.method, self.stale, self._mark, self._previous = method, 0, math.inf, None
        self.stage = stage or method
        self.route.append(self.stage)
        logger.info("starting %s", self.stage)

    def resume(self, method: str) -> None:
        """Begin a stage, or go back to one that the route already names."""
        if method in self.route:
            self.method = self.stage = method
        else:
            self.begin(method)

    def assess(self, power: Array, prices: Array | None = None) -> Point:
        return assess(self.game, power, self.tol, prices, deadline=self.deadline + _GRACE)

    @contextmanager
    def stage_may_fail(self) -> Iterator[None]:
        """A solver that fails, or a step that the time would not allow, ends the stage but not the solve."""
        try:
            yield
        except SolveError as error:
            self.advice = f"It ended because {error}"
        except OutOfTime:
            self.advice = f"Its derivatives would take longer than the time_limit of {self.time_limit:g} s."

    def record_start(self, power: Array) -> None:
        """Give the trace its step 0. The start is no candidate: a named method must take a step of its own."""
        if self.observed and not self.iterations:
            self._record(self.assess(power.copy()), np.zeros(len(power)))

    def visit(
        self,
        power: Array,
        prices: Array | None = None,
        *,
        steps: int = 1,
        own_prices: Array | None = None,
        multipliers: Multipliers | None = None,
        surely: bool = False,
    ) -> None:
        """Count a step, certify its point and keep it if it is the best so far."""
        self.iterations += steps
        power = power.copy()
        if self.game.has_custom and self._previous is not None and not (self.observed or surely):
            # That certificate takes CVXPY solves, so spare it while the point is still moving fast.
            totals = np.maximum(power.sum(axis=1), 1e-6 * self.game.budget)
            moved = float((np.abs(power - self._previous).max(axis=1) / totals).max())
            if moved > 300 * self.tol:
                self._previous = power
                self._note_progress(moved)
                return
        self._previous = power
        point = self.assess(power, prices)
        if prices is not None and point.certificate.ok:  # Report the route's own prices, not the certificate's.
            point = point._replace(prices=prices.copy(), multipliers=multipliers or point.multipliers)
        self.offer(point)
        self._note_progress(point.certificate.error)
        if self.observed:
            self._record(point, own_prices)

    def offer(self, point: Point) -> None:
        if self.best is None or point.certificate.error <= self.best.certificate.error:
            self.best, self.best_method = point, self.method
        found = point.certificate
        feasible = found.violation <= self.tol and found.residual < math.inf
        if feasible and (self.closest is None or found.nash_gap <= self.closest.certificate.nash_gap):
            self.closest, self.closest_method = point, self.method

    def _note_progress(self, error: float) -> None:
        self.stale = 0 if error < 0.99 * self._mark else self.stale + 1
        self._mark = self._mark if self.stale else error

    def _record(self, point: Point, own_prices: Array | None) -> None:
        power, psi = point.power, self.data.psi
        if own_prices is None:
            own_prices = bits_per_joule(point.nats * self.game.is_energy, psi + power.sum(axis=1))
        rate = point.nats * bits_per_nat(self.game)
        efficiency = bits_per_joule(rate, self.game.consumed_power(power))
        residual = point.certificate.residual
        step = Step(self.iterations, power.copy(), rate, efficiency, own_prices.copy(), point.prices.copy(), residual)
        logger.debug("%s step %d: residual %.3e", self.method, self.iterations, residual)
        if self.steps is not None:
            self.steps.append(step)
        if self._callback is not None:
            self._callback(step)
