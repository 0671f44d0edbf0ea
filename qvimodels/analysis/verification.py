"""Set the closed form beside every other route.

Distances, utilities and violations come from `expressions.evaluation`, which reads the game itself. None comes from
the closed form, since that is what is being checked.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from qvimodels.common.errors import InputError, NoPyomoForm, SolveError, unknown
from qvimodels.common.tables import Printable, Table
from qvimodels.common.validation import Array
from qvimodels.complementarity.utilities.link_search import best_response_by_ipopt
from qvimodels.convex.best_response import best_response_in_game
from qvimodels.convex.joint import has_shared_constraints, joint_best_response
from qvimodels.coordinator.certificate import CVXPY_TOL
from qvimodels.coordinator.inner_vi.protocol import require_papers_game
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.expressions import evaluation
from qvimodels.expressions.concavity import is_concave
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of, require_model_size
from qvimodels.game.objectives.base import Objective
from qvimodels.game.objectives.utility import Utility
from qvimodels.game.parts.base import IMMUTABLE

_UTILITY_TOL = 1e-6  # the share of a utility, or of a limit, within which CVXPY is taken to be right
_DEFAULT_SLACK = 1e-9  # the share of its utility that a link may lose and still be at a flat optimum
_CLEARLY_OFF = 10 * CVXPY_TOL  # a violation or a residual that CVXPY's own error cannot explain
_SAME_POINT_IN_TOL = 100  # Two routes agree if their powers are within so many times the larger ``tol``.
_GAIN_IN_TOL = 10  # A gain of so many times the reference's ``tol`` refutes it. Their scales may differ a little.
_NEGLIGIBLE_UTILITY = 1e-9  # as a share of the largest: a difference in a lower utility is measured against this
_TINY = 1e-300  # keeps a divisor from zero


class _Route(NamedTuple):
    method: str
    backend: str


ROUTES = {
    "kkt": _Route("kkt", "modelled"),
    "spa closed_form": _Route("spa", "closed_form"),
    "spa modelled": _Route("spa", "modelled"),
    "ncp closed_form": _Route("ncp", "closed_form"),
    "ncp modelled": _Route("ncp", "modelled"),
}


class Verdict(StrEnum):
    AGREES = "agrees"
    FLAT = "agrees (flat optimum)"
    ANOTHER = "another equilibrium"
    NO_ANSWER = "no answer"
    DISAGREES = "DISAGREES"


class Row(NamedTuple):
    """One check of the reference. A figure that does not apply is None."""

    route: str
    verdict: Verdict
    power_difference: float | None  # the largest, as a share of the link's total
    utility_difference: float | None  # the largest, as a share of the link's utility
    residual: float | None  # in the certificate of the route's own result


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Printable):
    """The outcome of `verify`. It is true if it is `ok`.

    Attributes
    ----------
    reference : Equilibrium
        What was checked.
    rows : tuple
        One for each link's best response, by CVXPY or IPOPT, and then one for each route. Each has a ``route``, a
        ``verdict``, a ``power_difference``, a ``utility_difference`` and a ``residual``.
    """

    reference: Equilibrium
    rows: tuple[Row, ...]

    @property
    def ok(self) -> bool:
        """Whether the reference is certified, is confirmed, and is contradicted by no route.

        Each link's best response must be confirmed or, where the solver falls short of the reference, the whole game by
        IPOPT. A route that ends elsewhere, or does not converge, contradicts nothing.
        """
        links = self.reference.game.links
        link_by_link = all(row.verdict is not Verdict.NO_ANSWER for row in self.rows[:links])
        by_model = any(row.verdict is Verdict.AGREES and "closed" not in row.route for row in self.rows[links:])
        contradicted = any(row.verdict is Verdict.DISAGREES for row in self.rows)
        return self.reference.solved and (link_by_link or by_model) and not contradicted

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
        if verdicts:
            agreed = sum(verdict in (Verdict.AGREES, Verdict.FLAT) for verdict in verdicts)
            title += f" {agreed} of {len(verdicts)} checks agree with the reference."
        rows = [
            (route, verdict, *("-" if figure is None else f"{figure:.1e}" for figure in figures))
            for route, verdict, *figures in self.rows
        ]
        return Table(title, ("route", "verdict", "power difference", "utility difference", "residual"), rows, notes)


def verify(game: Game, reference: Equilibrium | None = None, *, routes: Iterable[str] | None = None) -> Verification:
    """Check an equilibrium link by link, and against other routes on the whole game.

    A link whose problem is concave is checked by CVXPY. Any other is checked by IPOPT from many starts, which can
    refute an equilibrium, but is no proof of one.

    Parameters
    ----------
    reference : Equilibrium, optional
        ``solve(game)`` by default.
    routes : iterable of str, optional
        Some of ``"kkt"``, ``"spa closed_form"``, ``"spa modelled"``, ``"ncp closed_form"`` and ``"ncp modelled"``:
        a method of `solve`, and its backend. Each starts afresh. By default, all that cover the game.

    Returns
    -------
    Verification
    """
    require_game(game)
    require_model_size(game)
    names = _checked_routes(routes)
    if reference is None:
        reference = solve(game, strict=False)
    elif not isinstance(reference, Equilibrium):
        raise InputError(
            f"reference is a {type(reference).__name__}, but must be a result of solve. To check powers, use certify."
        )
    if not reference.solved:
        return Verification(reference, ())
    rows = _link_rows(_as_modelled(game), reference.power, reference.tol)
    named = routes is not None
    for name in names:
        route = ROUTES[name]
        if not _is_tried(game, route, named=named):
            continue
        try:
            rows.append(_route_row(name, reference, solve(game, route.method, route.backend, strict=False)))
        except NoPyomoForm:
            if named:
                raise
    return Verification(reference, tuple(rows))


def _checked_routes(routes: Iterable[str] | None) -> list[str]:
    if routes is None:
        return list(ROUTES)
    names = [routes] if isinstance(routes, str) else list(routes)
    for name in names:
        if name not in ROUTES:
            raise unknown("route", name, ROUTES)
    return names


def _as_modelled(game: Game) -> Game:
    """``game`` without the closed forms that the user's own classes claim, which may not say what their models say."""

    def claims_closed_form(objective: Objective) -> bool:
        return type(objective) not in IMMUTABLE and objective.terms() is not None

    if not any(map(claims_closed_form, game.objectives)):
        return game
    return game.replace(
        objective=[Utility(each.utility, each.per) if claims_closed_form(each) else each for each in game.objectives]
    )


def _is_tried(game: Game, route: _Route, *, named: bool) -> bool:
    """SPA and NCP cover only the paper's game, and the KKT conditions only a concave one.

    A route that the caller ``named`` is tried on any, so that it says why.
    """
    if not all(is_concave(game, k) for k in range(game.links)):
        return named
    if route.method != "kkt":
        try:
            require_papers_game(game, route.method)
        except InputError:
            return named
    return not (game.has_custom and route.backend == "closed_form")


def _link_rows(game: Game, power: Array, tol: float) -> list[Row]:
    """Each link's power against its best response to the others. ``tol`` is that of the reference's certificate."""
    concave = [is_concave(game, k) for k in range(game.links)]
    if all(concave):
        return _cvxpy_rows(game, power)
    # There is then no joint program, so each link takes the room that the others leave.
    return [(_cvxpy_row if concave[k] else _ipopt_row)(game, k, power, tol) for k in range(game.links)]


def _cvxpy_row(game: Game, k: int, power: Array, tol: float) -> Row:
    try:
        response = best_response_in_game(game, k, power, tol)
    except SolveError:
        return _row_without_figures(k, Verdict.NO_ANSWER)
    if response is None:
        return _row_without_figures(k, Verdict.DISAGREES)
    return _link_row(game, k, power, response.power, watt_price=None, joint_gain=None, slack=_UTILITY_TOL)


def _ipopt_row(game: Game, k: int, power: Array, tol: float) -> Row:
    """Link ``k``'s power against the best that IPOPT finds.

    That is feasible, and both utilities are exact. So a gain refutes the reference, however near the two powers are.
    """
    try:
        best = best_response_by_ipopt(game, k, power)
    except NoPyomoForm:
        best = None
    if best is None:
        return _row_without_figures(k, Verdict.NO_ANSWER, solver="IPOPT")
    own = power[k]
    distance = links_of(game).distance(k, own, best)
    gain = evaluation.utility_lost(game, k, power, own, best)
    violation = max(evaluation.excesses(game, k, power, own).values())
    if max(gain, violation) > _GAIN_IN_TOL * tol:
        verdict = Verdict.DISAGREES
    elif distance <= CVXPY_TOL:
        verdict = Verdict.AGREES
    else:
        verdict = Verdict.FLAT if gain >= -_UTILITY_TOL else Verdict.NO_ANSWER
    return Row(f"IPOPT link {k}", verdict, power_difference=distance, utility_difference=abs(gain), residual=None)


def _cvxpy_rows(game: Game, power: Array, slack: float = _DEFAULT_SLACK) -> list[Row]:
    """Each link's power against CVXPY's best response to the others; under caps, at the cap prices that CVXPY finds."""
    links = range(game.links)
    joint = None
    try:
        if has_shared_constraints(game):
            joint = joint_best_response(game, power)
            responses = [joint.responses[k] if joint else None for k in links]
        else:
            responses = [best_response_in_game(game, k, power) for k in links]
    except SolveError:
        return [_row_without_figures(k, Verdict.NO_ANSWER) for k in links]
    joint_gain = _joint_gain(game, power, joint.power) if joint else None
    if game.has_custom:
        slack = max(slack, _UTILITY_TOL)
    rows = []
    for k, response in enumerate(responses):
        if response:
            price = joint.watt_price[k] if joint else None
            rows.append(_link_row(game, k, power, response.power, watt_price=price, joint_gain=joint_gain, slack=slack))
        else:
            rows.append(_row_without_figures(k, Verdict.DISAGREES))
    return rows


def _row_without_figures(k: int, verdict: Verdict, solver: str = "CVXPY") -> Row:
    return Row(f"{solver} link {k}", verdict, power_difference=None, utility_difference=None, residual=None)


def _link_row(
    game: Game, k: int, power: Array, best: Array, *, watt_price: Array | None, joint_gain: float | None, slack: float
) -> Row:
    """Link ``k``'s power against CVXPY's ``best``.

    Where an optimum is flat, CVXPY's powers can be off though its utility is right. The link's own power then stands
    if it is feasible, and within ``slack`` of as good: by the ``joint_gain`` of all links, if there is one.
    """
    own = power[k]
    distance = links_of(game).distance(k, own, best)
    gain = evaluation.utility_lost(game, k, power, own, best, watt_price)
    violation = max(evaluation.excesses(game, k, power, own, best).values())
    deciding_gain = gain if joint_gain is None else joint_gain
    tol = max(slack, _UTILITY_TOL)
    if distance <= CVXPY_TOL and violation <= _CLEARLY_OFF:
        verdict = Verdict.AGREES
    elif distance > CVXPY_TOL and violation <= tol and deciding_gain <= slack and gain <= tol:
        # If CVXPY's own answer is clearly worse, it has confirmed nothing.
        verdict = Verdict.FLAT if deciding_gain >= -_UTILITY_TOL else Verdict.NO_ANSWER
    else:
        verdict = Verdict.DISAGREES
    return Row(
        f"CVXPY link {k}", verdict, power_difference=distance, utility_difference=abs(float(gain)), residual=None
    )


def _joint_gain(game: Game, power: Array, responses: Array) -> float:
    """By what share ``responses`` beat ``power`` in the objective of the joint program.

    With each utility a fraction ``a / b``, a link gains ``(a' - a) - (a / b) (b' - b)``. The sum is divided by that of
    the links' rates, or of their numerators where they maximise something else.
    """
    rates = game.rate(power)
    gain = 0.0
    size = 0.0
    for k, link in enumerate(links_of(game)):
        numerator, denominator = evaluation.utility_parts(game, k, power, power[k])
        new_numerator, new_denominator = evaluation.utility_parts(game, k, power, responses[k])
        utility = numerator / denominator if numerator else 0.0
        gain += new_numerator - utility * (new_denominator - denominator) - numerator
        size += abs(numerator) if link.form in ("power", "general") else abs(rates[k])
    return float(gain / max(size, _TINY))


def _route_row(name: str, reference: Equilibrium, result: Equilibrium) -> Row:
    game = reference.game
    distance = max(links_of(game).distance(k, reference.power[k], result.power[k]) for k in range(game.links))
    same_point = result.solved and distance <= _SAME_POINT_IN_TOL * max(result.tol, reference.tol)
    return Row(
        route=name.replace("_", " "),
        verdict=Verdict.AGREES if same_point else _verdict_elsewhere(game, result),
        power_difference=distance,
        utility_difference=_utility_difference(game.utility(reference.power), game.utility(result.power)),
        residual=result.certificate.residual,
    )


def _verdict_elsewhere(game: Game, result: Equilibrium) -> Verdict:
    """For a route that did not reach the reference: the certificate and CVXPY must agree on the point that it did."""
    verdicts = {row.verdict for row in _cvxpy_rows(game, result.power, slack=result.tol)}
    if result.solved:
        return Verdict.DISAGREES if Verdict.DISAGREES in verdicts else Verdict.ANOTHER
    wrongly_refused = result.certificate.residual > _CLEARLY_OFF and verdicts == {Verdict.AGREES}
    return Verdict.DISAGREES if wrongly_refused else Verdict.NO_ANSWER


def _utility_difference(ours: Array, theirs: Array) -> float:
    """The largest over the links, as a share of the larger of the two utilities."""
    with np.errstate(invalid="ignore"):  # The utility of a failed route can be minus infinity.
        sizes = np.maximum(np.abs([ours, theirs]).max(axis=0), _NEGLIGIBLE_UTILITY * np.abs(ours).max() + _TINY)
        return float(np.nan_to_num(np.abs(ours - theirs) / sizes, nan=1.0).max())
