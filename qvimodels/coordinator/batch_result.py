"""What `solve_batch` returns, and how one draw's result is entered in it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.errors import InputError
from qvimodels.common.status import Status
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.coordinator.solve import solve
from qvimodels.game.draws import Draws
from qvimodels.game.objectives.base import Terms

INVALID = "invalid"
_FAILURES_SHOWN = 5


@dataclass(eq=False, repr=False)
class Batch(Printable):
    """The outcome of `solve_batch`. Every array has the draws first.

    Attributes
    ----------
    power : (B, K, N)
        Watts. Like the rates, NaN for a draw that is invalid.
    rate, efficiency : (B, K)
        In bit/s and bit/J.
    solved : (B,)
        From each draw's own certificate.
    status : (B,)
        Each draw's `Status`, or ``"invalid"``.
    residual, nash_gap, violation : (B,)
        The certificates.
    iterations : (B,)
        The rounds and other steps that each draw took.
    messages
        For each draw that plain rounds did not solve, its route or why it failed.
    outage : (B, K)
        The links that are below their minimum rate.
    utility : (B, K)
        What each link maximises.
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
    _terms: tuple[Terms | None, ...] = ()  # of each link's objective
    _amplifier_efficiency: Array | float = 1.0
    _circuit_power: Array | float = 0.0
    _utility: Array | None = None  # kept only for a game without the built-in closed form

    def __len__(self) -> int:
        return len(self.solved)

    @property
    def utility(self) -> Array:
        if self._utility is not None:
            return self._utility
        consumed = self.power.sum(axis=2) / self._amplifier_efficiency + self._circuit_power
        utility = np.full_like(self.rate, np.nan)
        for k, terms in enumerate(self._terms):
            assert terms is not None
            utility[:, k] = terms.value(self.rate[:, k], self.power[:, k], consumed[:, k])
        return utility

    def _table(self) -> Table:
        title = f"{int(self.solved.sum()):,} of {len(self):,} draws solved at tolerance {self.tol:g}."
        if approximate := np.count_nonzero(self.status == Status.APPROXIMATE):
            title += f" {approximate:,} are approximate."
        if self.outage[self.solved].any():
            title += f" In the solved ones, {self.outage[self.solved].mean():.1%} of the links are in outage."
        unsolved = np.flatnonzero(~self.solved)[:_FAILURES_SHOWN]
        failed = [f"Draw {draw}: {self.messages[int(draw)]}" for draw in unsolved]
        rows: list[Any] = []
        if self.solved.any():
            columns = (self.power.sum(axis=2), self.rate, self.efficiency)
            means = [column[self.solved].mean(axis=0) for column in columns]
            rows = list(zip(range(self.rate.shape[1]), *means, strict=True))
        per_hertz = self._per_hertz
        header = ("link", "mean power (W)", f"mean rate (bit/s{per_hertz})", f"mean efficiency (bit/J{per_hertz})")
        return Table(title, header, rows, failed)


def empty_batch(draws: Draws, tol: float, certificates: Array) -> Batch:
    """``certificates`` is (B, 3), since the kernels write a draw's three numbers side by side."""
    count, links, _, subchannels = draws.gains.shape
    game = draws.shared
    residuals, nash_gaps, violations = certificates.T
    return Batch(
        power=np.empty((count, links, subchannels)),
        rate=np.empty((count, links)),
        efficiency=np.empty((count, links)),
        solved=np.empty(count, bool),
        status=np.empty(count, object),
        residual=residuals,
        nash_gap=nash_gaps,
        violation=violations,
        iterations=np.zeros(count, np.int64),
        tol=tol,
        outage=np.zeros((count, links), bool),
        _per_hertz=game.per_hertz,
        _terms=tuple(objective.terms() for objective in game.objectives),
        _amplifier_efficiency=game.amplifier_efficiency,
        _circuit_power=game.circuit_power,
        _utility=np.full((count, links), np.nan) if game.has_custom else None,
    )


def solve_draw(batch: Batch, draws: Draws, draw: int, **limits: Any) -> None:
    """Enter what `solve` gives for one draw, but for its efficiencies. ``limits`` are arguments of `solve`."""
    try:
        result = solve(draws.game(draw), strict=False, **limits)
    except InputError as error:
        batch.solved[draw] = False
        batch.status[draw] = INVALID
        batch.messages[draw] = str(error)
        batch.power[draw] = np.nan
        batch.rate[draw] = np.nan
        batch.residual[draw] = np.inf
        batch.nash_gap[draw] = np.inf
        batch.violation[draw] = np.inf
        return
    batch.power[draw] = result.power
    batch.rate[draw] = result.rate
    batch.solved[draw] = result.solved
    batch.status[draw] = result.status
    batch.messages[draw] = result.message
    batch.outage[draw] = result.outage
    batch.iterations[draw] = result.iterations
    batch.residual[draw] = result.certificate.residual
    batch.nash_gap[draw] = result.certificate.nash_gap
    batch.violation[draw] = result.certificate.violation
    batch.tol = max(batch.tol, result.tol)
    if batch._utility is not None:
        batch._utility[draw] = result.utility
