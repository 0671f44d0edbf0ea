"""Set the closed form beside every other route."""

from collections.abc import Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from qvimodels.common.errors import InputError, NoPyomoForm, SolveError, unknown
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.convex.best_response import best_response_in_game
from qvimodels.convex.joint import is_coupled, joint_best_response
from qvimodels.coordinator.certificate import CVXPY_TOL
from qvimodels.coordinator.inner_vi.protocol import require_papers_game
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.expressions import evaluation
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of, require_model_size
from qvimodels.game.objectives.base import Objective
from qvimodels.game.objectives.utility import Utility
from qvimodels.game.parts.base import IMMUTABLE

ROUTES = {
    "kkt": ("kkt", "modelled"),
    "spa closed_form": ("spa", "closed_form"),
    "spa modelled": ("spa", "modelled"),
    "ncp closed_form": ("ncp", "closed_form"),
    "ncp modelled": ("ncp", "modelled"),
}
_UTILITY_TOL = 1e-6


class Verdict(StrEnum):
    AGREES = "agrees"
    FLAT = "agrees (flat optimum)"
    ANOTHER = "another equilibrium"
    NO_ANSWER = "no answer"
    DISAGREES = "DISAGREES"


class Row(NamedTuple):
    """A route against the reference. Powers differ by a share of the link's total, utilities by a share of it."""

    route: str
    verdict: Verdict
    power_difference: float | None
    utility_difference: float | None
    residual: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Printable):
    """``ok`` means that ``reference`` is certified, that CVXPY confirms each link's reply (or, where it
    falls short of the reference, IPOPT the whole game), and that no route contradicts the certificate.
    A route that ends elsewhere, or does not converge, contradicts nothing."""

    reference: Equilibrium
    rows: tuple[Row, ...]

    @property
    def ok(self) -> bool:
        replies, routes = self.rows[: self.reference.game.links], self.rows[self.reference.game.links :]
        confirmed = all(row.verdict is not Verdict.NO_ANSWER for row in replies) or any(
            row.verdict is Verdict.AGREES and "closed" not in row.route for row in routes
        )
        return self.reference.solved and confirmed and all(row.verdict is not Verdict.DISAGREES for row in self.rows)

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        verdicts = [row.verdict for row in self.rows]
        notes = [f"Reference: {self.reference.message}", str(self.reference.certificate)]
        if Verdict.ANOTHER in verdicts:
            notes.append("This game has several equilibria. Two routes that end at different ones do not disagree.")
        if Verdict.NO_ANSWER in verdicts:
            notes.append("A route with no answer did not converge. It neither confirms nor contradicts the reference.")
        title = "Verified." if self.ok else "NOT verified."
        agreed = sum(verdict in (Verdict.AGREES, Verdict.FLAT) for verdict in verdicts)
        title += f" {agreed} of {len(verdicts)} checks agree with the reference." if verdicts else ""
        rows = [(*row[:2], *("-" if value is None else f"{value:.1e}" for value in row[2:])) for row in self.rows]
        return Table(title, ("route", "verdict", "power difference", "utility difference", "residual"), rows, notes)


def verify(game: Game, reference: Equilibrium | None = None, *, routes: Iterable[str] | None = None) -> Verification:
    """Check an equilibrium against CVXPY, link by link, and against other routes on the whole game.

    ``reference`` is ``solve(game)`` by default. ``routes`` picks among ``"kkt"``, ``"spa closed_form"``,
    ``"spa modelled"``, ``"ncp closed_form"`` and ``"ncp modelled"``. Each starts cold. By default
    those that do not cover the game are left out.
    """
    require_game(game)
    require_model_size(game)
    names = list(ROUTES if routes is None else [routes] if isinstance(routes, str) else routes)
    for name in set(names) - ROUTES.keys():
        raise unknown("route", name, ROUTES)
    reference = reference or solve(game, strict=False)
    if not reference.solved:
        return Verification(reference, ())
    rows = cvxpy_rows(_as_modelled(game), reference.power)
    for name in names:
        if _applies(game, *ROUTES[name], named=routes is not None):
            with suppress(NoPyomoForm) if routes is None else nullcontext():
                rows.append(_route_row(name, reference, solve(game, *ROUTES[name], strict=False)))
    return Verification(reference, tuple(rows))


def _as_modelled(game: Game) -> Game:
    """``game`` without the shortcuts of the user's own classes, which may not say what their models say."""

    def has_shortcut(goal: Objective) -> bool:
        return type(goal) not in IMMUTABLE and goal.terms() is not None

    if not any(map(has_shortcut, game.objectives)):
        return game
    return game.replace(
        objective=[Utility(goal.utility, goal.per) if has_shortcut(goal) else goal for goal in game.objectives]
    )


def _applies(game: Game, method: str, backend: str, *, named: bool) -> bool:
    """SPA and NCP cover only the paper's game. A route that the caller ``named`` refuses any other by name."""
    try:
        if method != "kkt":
            require_papers_game(game, method)
    except InputError:
        return named
    return not (game.has_custom and backend == "closed_form")


def cvxpy_rows(game: Game, power: Array, slack: float = 1e-9) -> list[Row]:
    """Each link's power against CVXPY's reply to the others; under caps, at the one price that CVXPY finds.

    Where an optimum is flat, CVXPY's powers can be off though its utility is right. The link's own power
    then stands if it is feasible, and within ``slack`` of as good.
    """
    coupled, rows = is_coupled(game), []
    try:
        joint = joint_best_response(game, power) if coupled else None
        links = range(game.links)
        replies = [(joint and joint.replies[k]) if coupled else best_response_in_game(game, k, power) for k in links]
    except SolveError:
        return [Row(f"CVXPY link {k}", Verdict.NO_ANSWER, None, None, None) for k in range(game.links)]
    shared_gain = _joint_gain(game, power, joint.power) if joint else 0.0
    if game.has_custom:
        slack = max(slack, _UTILITY_TOL)
    for k, (own, reply) in enumerate(zip(power, replies, strict=True)):
        if not reply:
            rows.append(Row(f"CVXPY link {k}", Verdict.DISAGREES, None, None, None))
            continue
        apart = evaluation.apart(game, k, own, reply.power)
        gain = evaluation.utility_lost(game, k, power, own, reply.power, joint.watt_price[k] if joint else None)
        breach = max(evaluation.excesses(game, k, power, own, reply.power).values())
        feasible = breach <= max(slack, _UTILITY_TOL)
        verdict = Verdict.AGREES if apart <= CVXPY_TOL and breach <= 10 * CVXPY_TOL else Verdict.DISAGREES
        margin = shared_gain if joint else gain
        if apart > CVXPY_TOL and feasible and margin <= slack and gain <= max(slack, _UTILITY_TOL):
            verdict = Verdict.FLAT if margin >= -_UTILITY_TOL else Verdict.NO_ANSWER
        rows.append(Row(f"CVXPY link {k}", verdict, apart, abs(float(gain)), None))
    return rows


def _joint_gain(game: Game, power: Array, replies: Array) -> float:
    """By what share ``replies`` beat ``power`` in the objective of the joint program."""
    links = links_of(game)
    gain = size = 0.0
    for k, floor in enumerate(links.floors(power)):
        (present, below), (top, bottom) = (evaluation.fraction(game, k, power, own) for own in (power[k], replies[k]))
        gain += top - (present / below if present else 0.0) * (bottom - below) - present
        size += abs(present) if links[k].form in ("power", "general") else links.bits * np.log1p(power[k] / floor).sum()
    return float(gain / max(size, 1e-300))


def _route_row(name: str, reference: Equilibrium, result: Equilibrium) -> Row:
    game = reference.game
    apart = max(
        evaluation.apart(game, k, *pair) for k, pair in enumerate(zip(reference.power, result.power, strict=True))
    )
    ours, theirs = game.utility(reference.power), game.utility(result.power)
    with np.errstate(invalid="ignore"):  # The utility of a failed route can be minus infinity.
        sizes = np.maximum(np.abs([ours, theirs]).max(axis=0), 1e-9 * np.abs(ours).max() + 1e-300)
        difference = float(np.nan_to_num(np.abs(ours - theirs) / sizes, nan=1.0).max())
    if result.solved and apart <= 100 * max(result.tol, reference.tol):
        verdict = Verdict.AGREES
    else:
        # The certificate and CVXPY must give the same word on the route's point.
        rows = cvxpy_rows(game, result.power, slack=result.tol)
        if result.solved:
            verdict = Verdict.DISAGREES if any(row.verdict is Verdict.DISAGREES for row in rows) else Verdict.ANOTHER
        else:
            refused = result.certificate.residual > 10 * CVXPY_TOL and all(
                row.verdict is Verdict.AGREES for row in rows
            )
            verdict = Verdict.DISAGREES if refused else Verdict.NO_ANSWER
    return Row(name.replace("_", " "), verdict, apart, difference, result.certificate.residual)
