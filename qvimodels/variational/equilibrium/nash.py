"""From KKT points to a Nash equilibrium. Where a player gains alone, follow that move and solve again."""

from collections.abc import Callable
from typing import NamedTuple

from qvimodels.variational.checks.point import CheckedPoint
from qvimodels.variational.equilibrium.deviations import Deviation, best_deviation
from qvimodels.variational.equilibrium.kkt_solver import KktSolver

_BEST_RESPONSE_ROUNDS = 3  # that give a new start, if the first leads to no KKT point
_MAX_DEVIATIONS_FOLLOWED = 5
_GAIN_OVER_TOLERANCE = 10  # A player may gain this many times the tolerance.
_ADVICE = "There may be no equilibrium; otherwise try other initial values."


class NashVerdict(NamedTuple):
    point: CheckedPoint
    nash_gap: float | None  # the largest relative gain that was found; None without players or without a KKT point
    flaw: str = ""  # why the point is no equilibrium, if it is none


def find_equilibrium(solver: KktSolver, solve_kkt: Callable[[], CheckedPoint]) -> NashVerdict:
    """A KKT point at which every player's `best_deviation` has ``gain <= 10 * tolerance``, if one is found.

    The gain is relative to the range of the player's cost on the way to the deviation. ``solve_kkt`` is the method of
    ``solver`` that the user chose. The point of the verdict is left in the variables.
    """
    first = solve_kkt()
    verdict = None
    if solver.declarations.players:
        point = first if first.solved else _after_best_responses(solver, solve_kkt)
        verdict = _follow_deviations(solver, solve_kkt, point)
    elif first.solved:
        verdict = NashVerdict(first, nash_gap=None)
    if verdict is None:
        flaw = f"the KKT residual is {first.residual:.1e}, and {first.flaw}. {_ADVICE}"
        verdict = NashVerdict(first, nash_gap=None, flaw=flaw)
    solver.program.load(verdict.point.x)
    return verdict


def _after_best_responses(solver: KktSolver, solve_kkt: Callable[[], CheckedPoint]) -> CheckedPoint:
    solver.program.load(solver.first_values)
    for _ in range(_BEST_RESPONSE_ROUNDS):
        for player in solver.declarations.players:
            _deviation_of(solver, player).follow()
    return solve_kkt()


def _follow_deviations(
    solver: KktSolver, solve_kkt: Callable[[], CheckedPoint], point: CheckedPoint
) -> NashVerdict | None:
    """The last KKT point that passes, or else the first that is refuted. None if ``point`` is no KKT point."""
    accepted = None
    refuted = None
    for _ in range(_MAX_DEVIATIONS_FOLLOWED):
        if not point.solved:
            break
        deviations = {player: _deviation_of(solver, player) for player in solver.declarations.players}
        player = max(deviations, key=lambda each: deviations[each].gain)
        gain = deviations[player].gain
        if gain <= _GAIN_OVER_TOLERANCE * solver.tolerance:
            accepted = NashVerdict(point, gain)
        elif refuted is None:
            flaw = f"the KKT conditions hold, but player {player} gains a share of {gain:.2g} alone."
            refuted = NashVerdict(point, gain, flaw)
        if not gain:
            break
        deviations[player].follow()  # Even a slight gain is followed, in case it leads further.
        point = solver.solve_directly(warm=True)  # A cold start would lead back to the centre.
        if not point.solved:
            point = solve_kkt()
    return accepted or refuted


def _deviation_of(solver: KktSolver, player: int) -> Deviation:
    return best_deviation(solver.declarations.own_program(player, solver.deadline), solver.deadline)
