"""From a finished run to its result: the point, the status and the message."""

from decimal import ROUND_CEILING, Context
from typing import Any

from qvimodels.common.errors import InputError
from qvimodels.common.status import Status
from qvimodels.coordinator.infeasibility import shortfalls
from qvimodels.coordinator.point import Point
from qvimodels.coordinator.results import Equilibrium, Trace
from qvimodels.coordinator.run import Run, logger

_LEAST_GAP_OFFERED = 1e-12  # `nash_gap` must be positive
_MORE_EFFORT = 10


def result_of(run: Run, method: str, options: Any, *, searched: bool) -> Equilibrium:
    """``searched`` says that the method was a closed-form search, whose fallback is its point of least Nash gap."""
    point = run.best or run.assess(run.initial_power())
    method = run.best_method or method
    if run.solved:
        status = Status.SOLVED
        message = f"Solved by {_route(run)} in {_steps(run)}."
    elif run.proof and not _saw_feasible_point(run, point):
        status = Status.INFEASIBLE
        message = f"Infeasible. {run.proof}"
    else:
        if run.closest and (searched or run.near_enough):
            point = run.closest
            method = run.closest_method
        if run.near_enough:
            status = Status.APPROXIMATE
            message = _approximate(run, point)
        else:
            _refuse_best_effort_under_caps(run)
            status = Status.NOT_CONVERGED
            message = _not_converged(run, point, searched)
    if run.game.constraints and status in (Status.SOLVED, Status.APPROXIMATE):
        message += _outage(run, point)
    logger.info("%s", message)
    trace = None if run.steps is None else Trace(run.steps)
    route = tuple(run.route)
    return Equilibrium(
        run.game, point, status, message, method, run.backend_name, route, run.iterations, trace, options
    )


def _saw_feasible_point(run: Run, point: Point) -> bool:
    """Such a point overrules any proof that there is none."""
    return run.closest is not None or point.certificate.violation <= run.tol


def _route(run: Run) -> str:
    return f"{' > '.join(run.route)} ({run.backend_name.replace('_', ' ')})"


def _steps(run: Run) -> str:
    return "1 step" if run.iterations == 1 else f"{run.iterations} steps"


def _outage(run: Run, point: Point) -> str:
    count = point.outage(run.game).sum()
    if not count:
        return ""
    return f" {count} of {run.game.links} links {'is' if count == 1 else 'are'} in outage."


def _approximate(run: Run, point: Point) -> str:
    return (
        f"Approximate, not solved: after {_steps(run)} of {_route(run)}, no link can gain more than "
        f"{_rounded_up(100 * point.certificate.nash_gap):g}% of its utility."
    )


def _not_converged(run: Run, point: Point, searched: bool) -> str:
    numbers = f"residual {point.certificate.residual:.1e}, violation {point.certificate.violation:.1e}"
    sentences = [f"Not converged after {_steps(run)} of {_route(run)}: {numbers}.", shortfalls(run.game, point)]
    if run.exhausted:
        sentences.append(_limit_reached(run))
    elif searched and run.on_formulas:
        sentences += [run.advice, "" if run.lacks_only_a_proof else _how_to_search_longer(run)]
    elif searched:
        sentences.append(_how_to_search_longer(run))
    else:
        sentences.append(run.advice)
    if searched and point is run.closest:
        sentences.append(_how_to_accept(point))
    return " ".join(filter(None, sentences))


def _limit_reached(run: Run) -> str:
    if run.timed_out and run.time_limit:
        return f"It stopped at the time_limit of {run.time_limit:g} s."
    return f"It stopped at the max_iterations of {run.max_iterations}."


def _how_to_search_longer(run: Run) -> str:
    effort = f"{_MORE_EFFORT * run.effort:g}"
    advice = f"To search longer, pass effort={effort} (--effort {effort})."
    if run.data.required_rate.any():
        advice = f"The minimum rates may allow no equilibrium; best_effort=True (--best-effort) always does. {advice}"
    return advice


def _how_to_accept(point: Point) -> str:
    gap = point.certificate.nash_gap
    enough = _rounded_up(max(gap, _LEAST_GAP_OFFERED))
    if enough >= 1:
        return ""
    return (
        f"The best point has a Nash gap of {gap:.3g}; to accept it, pass nash_gap={enough:g} (--nash-gap {enough:g})."
    )


def _rounded_up(value: float) -> float:
    """To two significant digits."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(str(value)))


def _refuse_best_effort_under_caps(run: Run) -> None:
    """Name the cause where a search has failed because a link in outage ignores the price of a cap."""
    data = run.data
    has_best_effort = (data.min_rate > data.required_rate).any()
    if not (data.cap_rows and has_best_effort) or run.exhausted:
        return
    if run.best is None or run.best.outage(run.game).any() or data.cap_load(run.best.power).max() > 1 + run.tol:
        raise InputError(
            "MinRate(best_effort=True) cannot be certified under this game's InterferenceCap or SharedBudget. "
            "A link that is short of its minimum pays any price, so none was found that shares out the cap. "
            "Lower the minimums, raise the cap, or drop best_effort."
        )
