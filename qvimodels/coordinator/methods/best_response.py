"""Best-response dynamics, with waterfilling or with CVXPY."""

import numpy as np

from qvimodels.closed_form import iteration
from qvimodels.closed_form.caps.pricing import pricing_for
from qvimodels.closed_form.fast_path import MARGIN
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.schedules import Sweeper, rounds, slowdown
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.coordinator.run import Run
from qvimodels.game.links import links_of, require_model_size
from qvimodels.game.scaling import spread

_NEARLY_SILENT = 1e-3
_CYCLING = (
    'The replies cycle, as they can under strong interference. Try method="auto", or damp them with '
    "options=BestResponseOptions(damping=0.3)."
)


def closed_form(run: Run, options: BestResponseOptions) -> None:
    power = run.initial_power()
    run.begin("best_response")
    run.record_start(power)
    limit = run.max_iterations
    waterfill(run, power, options, limit or int(5000 * slowdown(options)), patience=limit or 300)


def waterfill(
    run: Run, power: Array, options: BestResponseOptions, most: int, patience: int, inner_tolerance: float = 0.0
) -> None:
    """Sweep ``power`` in place until it is certified, or stalls, or ``most`` sweeps are done."""
    data, goal, outcome = run.data, MARGIN * run.tol, iteration.RUNNING
    pricing = pricing_for(data, None if run.best is None else run.best.prices)
    sweeper, counted = Sweeper(data, power, pricing, options, patience, inner_tolerance), 0
    most = run.allowance(most)
    while True:
        outcome = sweeper.advance(1 if run.observed else most - sweeper.count, goal)
        over = outcome == iteration.STALLED or sweeper.count >= most or run.timed_out
        if over or run.observed or outcome == iteration.SETTLED:
            run.visit(power, None if pricing is None else pricing.prices, steps=sweeper.count - counted)
            counted = sweeper.count
        if outcome == iteration.SETTLED:
            if run.solved or goal < 1e-3 * run.tol:
                run.advice = "The replies have settled, but not at a point that the certificate accepts."
                return
            goal *= MARGIN
        if over:
            run.advice = _CYCLING
            return


def modelled(run: Run, options: BestResponseOptions) -> None:
    from qvimodels.convex.joint import is_coupled

    require_model_size(run.game)
    run.begin("best_response", "best_response" if options.damping == 1 else f"damped {options.damping:g}")
    power = spread(links_of(run.game), run.game.budget) if run.start is None else run.initial_power()
    run.record_start(power)
    (_joint_rounds if is_coupled(run.game) else _own_rounds)(run, power, options)
    run.advice = _CYCLING


def _going(run: Run, options: BestResponseOptions, first: int) -> bool:
    patience, most = int(8 * slowdown(options)), run.max_iterations or int(150 * slowdown(options))
    return not (run.polished or run.exhausted or run.stalled(patience) or run.iterations - first >= most)


def _move(power: Array, reply: Array, damping: float, budget: float) -> None:
    """Go part of the way. That never reaches silence, so a link that is nearly there takes the rest at once."""
    power += damping * (reply - power)
    if not reply.any() and power.sum() < _NEARLY_SILENT * budget:
        power[:] = 0.0


def _own_rounds(run: Run, power: Array, options: BestResponseOptions) -> None:
    from qvimodels.convex.best_response import best_response_in_game, solve_best_response
    from qvimodels.convex.situation import Situation

    links, first = links_of(run.game), run.iterations
    for turns in rounds(options, power):
        for k, seen in turns:
            # A link that cannot meet its constraints yet sends at its highest rate until it can.
            hardest = links[k]._replace(required_rate=0.0).eager()
            reply = best_response_in_game(run.game, k, seen) or solve_best_response(
                Situation(hardest, links.measure(k, seen))
            )
            assert reply is not None
            _move(power[k], reply.power, options.damping, links[k].budget)
            if run.timed_out:
                break
        run.visit(power)
        if not _going(run, options, first):
            return


def _joint_rounds(run: Run, power: Array, options: BestResponseOptions) -> None:
    """Shared constraints need one price, so all links reply in one program, and the schedule has no part."""
    from qvimodels.convex.joint import joint_best_response

    damping, last, first = options.damping, np.zeros_like(power), run.iterations
    while True:
        joint = joint_best_response(run.game, power) or joint_best_response(run.game, power, minimums=False)
        if joint is None:
            return
        move = joint.power - power
        relative = move / run.data.budget[:, None]
        if np.vdot(relative, last) < -0.6 * np.vdot(last, last):  # It swings back and forth.
            damping = max(0.6 * damping, 0.1)
        last = relative
        for own, reply, budget in zip(power, joint.power, run.game.budget, strict=True):
            _move(own, reply, damping, budget)
        run.visit(power, joint.prices, multipliers=joint.multipliers())
        if not _going(run, options, first):
            return
