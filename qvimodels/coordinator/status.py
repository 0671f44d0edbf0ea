"""From a finished run to its result: the point, the status and the words."""

from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.common.status import Status
from qvimodels.coordinator.infeasibility import shortfalls
from qvimodels.coordinator.point import Point
from qvimodels.coordinator.results import Equilibrium, Trace
from qvimodels.coordinator.run import Run, logger


def conclude(run: Run, method: str, backend: str, options: Any) -> Equilibrium:
    searched = method in ("auto", "pivoting") and backend == "closed_form" and not run.game.has_custom
    point, method = run.best or run.assess(run.initial_power()), run.best_method or method
    steps = f"{run.iterations} step{'' if run.iterations == 1 else 's'}"
    route = f"{' > '.join(run.route)} ({backend.replace('_', ' ')})"
    witnessed = run.closest is not None or point.certificate.violation <= run.tol  # That overrules any proof.
    if run.solved:
        status, message = Status.SOLVED, f"Solved by {route} in {steps}."
    elif run.proof and not witnessed:
        status, message = Status.INFEASIBLE, f"Infeasible. {run.proof}"
    else:
        if run.closest and (searched or run.near_enough):
            point, method = run.closest, run.closest_method
        found = point.certificate
        if run.near_enough:
            status = Status.APPROXIMATE
            message = (
                f"Approximate, not solved: after {steps} of {route}, no link can gain more than "
                f"{_rounded_up(100 * found.nash_gap):g}% of its utility."
            )
        else:
            _refuse_best_effort(run)
            numbers = f"residual {found.residual:.1e}, violation {found.violation:.1e}"
            advice = _limit(run) or (_search_advice(run) if searched else run.advice)
            parts = f"Not converged after {steps} of {route}: {numbers}.", shortfalls(run.game, point), advice
            status, message = Status.NOT_CONVERGED, " ".join(filter(None, [*parts, _offer(run, point, searched)]))
    if run.game.constraints and status in (Status.SOLVED, Status.APPROXIMATE) and (out := point.outage(run.game).sum()):
        message += f" {out} of {run.game.links} links {'is' if out == 1 else 'are'} in outage."
    logger.info("%s", message)
    trace = None if run.steps is None else Trace(run.steps)
    return Equilibrium(
        run.game, point, status, message, method, backend, tuple(run.route), run.iterations, trace, options
    )


def _limit(run: Run) -> str:
    if not run.exhausted:
        return ""
    if run.timed_out and run.time_limit:
        return f"It stopped at the time_limit of {run.time_limit:g} s."
    return f"It stopped at the max_iterations of {run.max_iterations}."


def _search_advice(run: Run) -> str:
    longer = f"{10 * run.effort:g}"
    advice = f"To search longer, pass effort={longer} (--effort {longer})."
    if run.data.required_rate.any():
        advice = f"The minimum rates may allow no equilibrium; best_effort=True (--best-effort) always does. {advice}"
    return advice


def _offer(run: Run, point: Point, searched: bool) -> str:
    if point is not run.closest or not searched or (gap := _rounded_up(max(point.certificate.nash_gap, 1e-12))) >= 1:
        return ""
    how = f"to accept it, pass nash_gap={gap:g} (--nash-gap {gap:g})"
    return f"The best point has a Nash gap of {point.certificate.nash_gap:.3g}; {how}."


def _rounded_up(value: float) -> float:
    """To two digits."""
    digits, exponent = f"{value:.1e}".split("e")
    return float(f"{float(digits) + 0.1 * (float(f'{digits}e{exponent}') < value):.1f}e{exponent}")


def _refuse_best_effort(run: Run) -> None:
    data = run.data
    if not (data.cap_rows and (data.min_rate > data.required_rate).any()) or run.exhausted:
        return
    if run.best is None or run.best.outage(run.game).any() or data.cap_load(run.best.power).max() > 1 + run.tol:
        raise InputError(
            "MinRate(best_effort=True) cannot be certified under this game's InterferenceCap or SharedBudget. "
            "A link that is short "
            "of its minimum pays any price, so none was found that shares out the cap. Lower the minimums, raise "
            "the cap, or drop best_effort."
        )
