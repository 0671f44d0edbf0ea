"""Best-response dynamics: rounds in which each link moves to its best response, or part of the way.

The rounds themselves are in `dynamics`. The functions here differ in when they stop, and what they certify.
"""

import math

from qvimodels.closed_form import iteration
from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.fast_path import MARGIN
from qvimodels.common.validation import Array
from qvimodels.coordinator.backends.choice import make_backend
from qvimodels.coordinator.dynamics.compiled_rounds import CompiledRounds
from qvimodels.coordinator.dynamics.rounds import Rounds
from qvimodels.coordinator.dynamics.schedules import slowdown
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.tolerances import settled_change

# In undamped sequential rounds: the most that are played, and the most without progress.
_MOST_COMPILED = 5000
_PATIENCE_COMPILED = 300
_MOST_WITH_CVXPY = 150
_PATIENCE_WITH_CVXPY = 8
_PATIENCE_ON_REPLIES = 25

_SETTLED = 1e-10
_FAR_BELOW = 1e-3  # A change below this share of the tolerance cannot be why the certificate refuses a point.

_CYCLING = (
    'The best responses cycle or settle slowly, as they can under strong interference. Try method="auto", a larger '
    "max_iterations, or damping with options=BestResponseOptions(damping=0.3)."
)
_WRONG_REPLY = (
    "The formula's best responses have settled, but CVXPY finds better ones, so the formula is wrong there. "
    'check_best_response shows where. backend="modelled" solves without it.'
)
_BEATEN_REPLY = (
    "The replies have settled, but the global search finds better responses, so the reply is wrong there. "
    "check_best_response shows where."
)
NO_PROOF = (
    "The best responses have settled, but intervals could not prove them best. That happens where a utility is "
    "unbounded or undefined; where it is highest only in the limit of no power, as an efficiency without a circuit "
    "power is; where it underflows; and where rounding hides what the power changes. For the last two, taking its "
    "logarithm or a looser tol can help."
)


def why_refused(run: Run) -> str:
    """For a point of the user's own model at which rounds have settled."""
    if not run.has_global_certificate:
        return _WRONG_REPLY
    return NO_PROOF if run.on_formulas or run.lacks_only_a_proof else _BEATEN_REPLY


def solve(run: Run, options: BestResponseOptions) -> None:
    if run.backend_name == "modelled":
        with_cvxpy(run, options)
    elif run.compiled:
        power = run.initial_power()
        run.begin("best_response")
        run.record_start(power)
        most = run.max_iterations or int(_MOST_COMPILED * slowdown(options))
        compiled(run, power, options, most, patience=run.max_iterations or _PATIENCE_COMPILED)
    else:
        power = run.initial_power()
        settled = on_replies(run, power, options)
        run.visit(power, steps=0)
        run.advice = why_refused(run) if settled else _CYCLING


def settled_below(run: Run) -> float:
    """The change at which rounds on a user's reply or formula stop."""
    return min(_SETTLED, settled_change(run.tol)) if run.on_formulas else _SETTLED


def stage_name(options: BestResponseOptions) -> str:
    return "best_response" if options.damping == 1 else f"damped {options.damping:g}"


def compiled(
    run: Run, power: Array, options: BestResponseOptions, most: int, patience: int, inner_tolerance: float = 0.0
) -> None:
    """Waterfill ``power`` in place until it is certified, or stalls, or ``most`` rounds are played."""
    pricing = pricing_for(run.data, None if run.best is None else run.best.prices)
    prices = None if pricing is None else pricing.prices
    rounds = CompiledRounds(run.data, power, pricing, options, patience, inner_tolerance)
    most = run.allowance(most)
    goal = MARGIN * run.tol
    reported = 0
    while True:
        outcome = rounds.advance(1 if run.observed else most - rounds.count, goal)
        settled = outcome == iteration.SETTLED
        over = outcome == iteration.STALLED or rounds.count >= most or run.timed_out
        if settled or over or run.observed:
            run.visit(power, prices, steps=rounds.count - reported)
            reported = rounds.count
        if settled:
            if run.solved or goal < _FAR_BELOW * run.tol:
                run.advice = "The best responses have settled, but not at a point that the certificate accepts."
                return
            goal *= MARGIN
        if over:
            run.advice = _CYCLING
            return


def with_cvxpy(run: Run, options: BestResponseOptions) -> None:
    """A round costs as much as a certificate, so each is reported."""
    backend = make_backend(run.game, "modelled")
    run.begin("best_response", stage_name(options))
    power = backend.start() if run.start is None else run.initial_power()
    run.record_start(power)
    rounds = Rounds(backend, power, options, adapt_damping=True, interrupted=lambda: run.timed_out)
    patience = int(_PATIENCE_WITH_CVXPY * slowdown(options))
    for _ in range(run.max_iterations or int(_MOST_WITH_CVXPY * slowdown(options))):
        if not rounds.play():
            break
        if rounds.priced is None:
            run.visit(power)
        else:
            run.visit(power, rounds.priced.prices, multipliers=rounds.priced.multipliers)
        if run.polished or run.exhausted or run.stalled(patience):
            break
    run.advice = _CYCLING


def on_replies(run: Run, power: Array, options: BestResponseOptions, anderson_memory: int = 0) -> bool:
    """Play rounds on ``power`` in place, and say whether they settle. The caller has CVXPY certify the last point."""
    run.begin("best_response", "accelerated" if anderson_memory else stage_name(options))
    run.record_start(power)
    rounds = Rounds(run.backend, power, options, anderson_memory=anderson_memory)
    patience = math.inf if run.max_iterations else _PATIENCE_ON_REPLIES * slowdown(options)
    change_to_halve = math.inf
    idle = 0
    while True:
        rounds.play()
        run.iterations += 1
        if run.observed:
            run.visit(power, steps=0)
        idle += 1
        if rounds.change < change_to_halve / 2:
            change_to_halve = rounds.change
            idle = 0
        if rounds.change <= settled_below(run) or run.exhausted or idle > patience:
            return rounds.change <= max(_SETTLED, _FAR_BELOW * run.tol)
