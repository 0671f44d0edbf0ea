"""The driver that every method reports to: it owns the limits, the certificate, the best point and the trace."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from qvimodels.closed_form.data import game_data
from qvimodels.common.errors import OutOfTime, SolveError
from qvimodels.common.validation import Array
from qvimodels.common.workers import abandoned
from qvimodels.coordinator.backends.base import Backend
from qvimodels.coordinator.backends.choice import make_backend
from qvimodels.coordinator.certificate import assess
from qvimodels.coordinator.formula_route import assess_formulas, has_formula_rounds, is_concave, new_solver
from qvimodels.coordinator.point import Point
from qvimodels.coordinator.results import Step
from qvimodels.game.game import Game, bits_per_joule, bits_per_nat
from qvimodels.game.links import Multipliers, links_of

logger = logging.getLogger("qvimodels")
UNLIMITED = 2**60  # steps; a kernel can still add to it
_GRACE = 2.0  # seconds past the time limit, in which CVXPY may certify the last point
_ROOM_TO_SPARE = 0.1  # of the tolerance
_STILL_MOVING = 300  # A point that is so many tolerances from the last one is not worth a certificate from CVXPY.
_PROGRESS = 0.99  # A step makes progress if its error is below this share of the best so far.


class Run:
    """One call of `solve`, whose arguments it takes. A method calls `begin`, and then `visit` with each point.

    Attributes
    ----------
    data
        The game as the kernels read it.
    compiled
        Whether the kernels cover the whole game, and are the backend that was chosen.
    has_global_certificate
        Whether compiled formulas certify its points.
    on_formulas
        Whether they also give its best responses, since the user has given no ``reply``.
    lacks_only_a_proof
        Whether the last point was at its best responses, but the bounds were too wide to certify it.
    observed
        Whether someone sees each step, through a trace, a callback or the log. Kernels must then pause after each.
    route
        The stages begun so far. ``stage`` is the present one, and ``method`` the method that it uses.
    best
        The point whose certificate has the least error. ``best_method`` found it.
    closest
        Of the feasible points, the one with the least Nash gap. ``closest_method`` found it.
    advice
        Why the last stage gave up, and what to try.
    proof
        Why the game is infeasible, once that is proved.
    idle_steps
        The steps of this stage since it last made progress.
    """

    def __init__(
        self,
        game: Game,
        backend_name: str,
        tol: float,
        *,
        start: Array | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        trace: bool = False,
        callback: Callable[[Step], object] | None = None,
        nash_gap: float | None = None,
        effort: float = 1.0,
    ) -> None:
        self.game = game
        self.data = game_data(game)
        self.backend_name = backend_name
        self.compiled = backend_name == "closed_form" and not game.has_custom
        self.has_global_certificate = False
        self.on_formulas = False
        self.lacks_only_a_proof = False
        if game.has_custom and backend_name == "closed_form":
            self.on_formulas = has_formula_rounds(game)
            self.has_global_certificate = self.on_formulas or not is_concave(game)
        self.tol = tol
        self.start = start
        self.nash_gap = nash_gap
        self.effort = effort

        self.max_iterations = max_iterations
        self.time_limit = time_limit
        self.deadline = math.inf if time_limit is None else time.monotonic() + time_limit
        self.iterations = 0

        self.steps: list[Step] | None = [] if trace else None
        self._callback = callback
        self.observed = trace or callback is not None or logger.isEnabledFor(logging.DEBUG)

        self.route: list[str] = []
        self.stage = ""
        self.method = ""
        self.best: Point | None = None
        self.best_method = ""
        self.closest: Point | None = None
        self.closest_method = ""
        self.advice = ""
        self.proof: str | None = None

        self.idle_steps = 0
        self._least_error = math.inf
        self._last_power: Array | None = None

    @cached_property
    def backend(self) -> Backend:
        """The game's best responses, from the backend that was chosen."""
        return make_backend(self.game, self.backend_name)

    @cached_property
    def formula_solver(self) -> Any:
        """The `FormulaSolver` of a game that has compiled formulas."""
        return new_solver(self.game)

    # When to stop

    @property
    def solved(self) -> bool:
        return self.best is not None and self.best.certificate.ok

    @property
    def polished(self) -> bool:
        """Certified with room to spare, or as well as the route can: the time for an outer loop to stop."""
        if self.best is None or not self.solved:
            return False
        return self.best.certificate.error <= _ROOM_TO_SPARE * self.tol or self.idle_steps > 0

    @property
    def timed_out(self) -> bool:
        return time.monotonic() >= self.deadline or abandoned()

    @property
    def exhausted(self) -> bool:
        """The caller's limit on steps or on time is reached."""
        return self.allowance(1) < 1 or self.timed_out

    @property
    def finished(self) -> bool:
        """Solved, proved infeasible, or exhausted."""
        return bool(self.solved or self.proof or self.exhausted)

    @property
    def near_enough(self) -> bool:
        """A feasible point is within the Nash gap that the caller accepts."""
        return bool(self.nash_gap and self.closest and self.closest.certificate.nash_gap <= self.nash_gap)

    @property
    def satisfied(self) -> bool:
        """Finished or near enough, so that the slow stages are left out."""
        return self.finished or self.near_enough

    def allowance(self, wanted: int) -> int:
        """How many of ``wanted`` further steps the caller's limit leaves."""
        if self.max_iterations is None:
            return wanted
        return min(wanted, self.max_iterations - self.iterations)

    def stalled(self, patience: int) -> bool:
        """No progress in ``patience`` steps. A caller who sets ``max_iterations`` gets all of them."""
        return self.max_iterations is None and self.idle_steps >= patience

    # Stages

    def initial_power(self) -> Array:
        """A new (K, N) array: the caller's start, or else uniform power."""
        return self.game.uniform_power() if self.start is None else self.start.copy()

    def begin(self, method: str, stage: str | None = None) -> None:
        """Begin a stage, which is named after its method by default."""
        self.method = method
        self.stage = stage or method
        self.route.append(self.stage)
        self.idle_steps = 0
        self._least_error = math.inf
        self._last_power = None
        logger.info("starting %s", self.stage)

    def resume(self, method: str) -> None:
        """Begin a stage, or go back to one that the route already names."""
        if method in self.route:
            self.method = method
            self.stage = method
        else:
            self.begin(method)

    @contextmanager
    def stage_may_fail(self) -> Iterator[None]:
        """A solver that fails, or a step that the time would not allow, ends the stage but not the solve."""
        try:
            yield
        except SolveError as error:
            self.advice = f"It ended because {error}"
        except OutOfTime:
            self.advice = f"Its derivatives would take longer than the time_limit of {self.time_limit:g} s."

    def branch(self, game: Game) -> "Run":
        """An unobserved run on a related game, within what is left of this one's limits."""
        steps_left = None if self.max_iterations is None else self.allowance(UNLIMITED)
        other = Run(game, self.backend_name, self.tol, max_iterations=steps_left, effort=self.effort)
        other.deadline = self.deadline
        other.observed = False
        return other

    def describe(self) -> str:
        """The line that shows progress."""
        gap = f", best Nash gap {self.closest.certificate.nash_gap:.2g}" if self.closest else ""
        return f"{self.stage or 'starting'}{gap}"

    # Points

    def assess(self, power: Array, prices: Array | None = None) -> Point:
        if not self.has_global_certificate:
            return assess(self.game, power, self.tol, prices, deadline=self.deadline + _GRACE)
        point, bounds_are_tight = assess_formulas(self.game, self.formula_solver, power, self.tol, self.effort)
        self.lacks_only_a_proof = point.certificate.residual <= self.tol and not bounds_are_tight
        return point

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
        always_certify: bool = False,
    ) -> None:
        """Count ``steps``, certify the point that they led to, and keep it if it is the best so far.

        Parameters
        ----------
        prices, multipliers
            The method's own for the caps and the other constraints. They are reported if the point is certified.
        own_prices : (K,)
            The method's price on each link's power, for the trace.
        always_certify
            Do so even where that takes CVXPY solves and the point is still moving fast.
        """
        self.iterations += steps
        power = power.copy()
        may_skip = self.game.has_custom and not (self.observed or always_certify or self.has_global_certificate)
        moved = self._distance_from_last(power) if may_skip else 0.0
        self._last_power = power
        if moved > _STILL_MOVING * self.tol:
            self._note_progress(moved)
            return

        point = self.assess(power, prices)
        if prices is not None and point.certificate.ok:
            point = point._replace(prices=prices.copy(), multipliers=multipliers or point.multipliers)
        self.offer(point)
        self._note_progress(point.certificate.error)
        if self.observed:
            self._record(point, own_prices)

    def offer(self, point: Point) -> None:
        """Keep a point that has its certificate already, if it is the best or the closest so far."""
        certificate = point.certificate
        if self.best is None or certificate.error <= self.best.certificate.error:
            self.best = point
            self.best_method = self.method
        feasible = certificate.violation <= self.tol and certificate.residual < math.inf
        if feasible and (self.closest is None or certificate.nash_gap <= self.closest.certificate.nash_gap):
            self.closest = point
            self.closest_method = self.method

    def _distance_from_last(self, power: Array) -> float:
        if self._last_power is None:
            return 0.0
        links = links_of(self.game)
        return max(links.distance(k, own, self._last_power[k]) for k, own in enumerate(power))

    def _note_progress(self, error: float) -> None:
        if error < _PROGRESS * self._least_error:
            self._least_error = error
            self.idle_steps = 0
        else:
            self.idle_steps += 1

    def _record(self, point: Point, own_prices: Array | None) -> None:
        power = point.power
        if own_prices is None:  # Each energy link's Dinkelbach value nu.
            own_prices = bits_per_joule(point.nats * self.game.is_energy, self.data.psi + power.sum(axis=1))
        rate = point.nats * bits_per_nat(self.game)
        step = Step(
            iteration=self.iterations,
            power=power.copy(),
            rate=rate,
            efficiency=bits_per_joule(rate, self.game.consumed_power(power)),
            multipliers=own_prices.copy(),
            cap_prices=point.prices.copy(),
            residual=point.certificate.residual,
        )
        logger.debug("%s step %d: residual %.3e", self.method, self.iterations, step.residual)
        if self.steps is not None:
            self.steps.append(step)
        if self._callback is not None:
            self._callback(step)
