"""Sweeps, damping and Newton's method on a user's own closed form. CVXPY has the last word on the answer."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.one_link import best_allocation
from qvimodels.common.errors import InputError
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.schedules import rounds, slowdown
from qvimodels.coordinator.options import BestResponseOptions
from qvimodels.coordinator.run import Run
from qvimodels.game import checked
from qvimodels.game.game import Game

_SETTLED = 1e-10
_REFUTED = (
    "The formula's replies have settled, but CVXPY finds better ones, so the formula is wrong there. "
    'check_best_response shows where. backend="modelled" solves without it.'
)


def obstacle(game: Game) -> str | None:
    """What keeps a game with general parts from running on formulas, or None if nothing does."""
    if not any(goal.reply for goal in game.objectives):
        return f"a game with {' or '.join(game.without_closed_form())} has no closed form"
    from qvimodels.expressions.link_rules import link_rules
    from qvimodels.expressions.shared_rules import shared_rules

    if game.limits.rows or shared_rules(game):
        return "a reply formula is told no price, so under shared constraints the game has no closed form"
    lacking = [k for k, goal in enumerate(game.objectives) if not goal.reply and link_rules(game, k)]
    return f"link {lacking[0]} has no reply formula, so the game has no closed form" if lacking else None


def reply(game: Game, k: int, power: Array) -> Array:
    formula = game.objectives[k].reply
    if formula is None:
        return best_allocation(game_data(game), k, power)
    try:
        own = checked.allocation("its result", formula(game, k, power.copy()), power.shape[1:], signed=True)
    except Exception as error:
        raise InputError(f"the reply formula of link {k} failed: {type(error).__name__}: {error}") from error
    return np.maximum(own, 0.0)


def _distance(power: Array, other: Array) -> float:
    return float(
        (
            np.abs(power - other).max(axis=-1) / np.maximum(np.maximum(power.sum(axis=-1), other.sum(axis=-1)), 1e-300)
        ).max()
    )


def _conclude(run: Run, power: Array, settled: bool, advice: str) -> bool:
    run.visit(power, steps=0)
    run.advice = _REFUTED if settled else advice
    return settled


def sweeps(run: Run, options: BestResponseOptions, power: Array, *, report: bool = True) -> bool:
    """Sweep ``power`` in place. True if it settles. Without ``report``, only then is it certified."""
    run.begin("best_response", "best_response" if options.damping == 1 else f"damped {options.damping:g}")
    run.record_start(power)
    changes, mark, idle, change = np.full(len(power), np.inf), np.inf, 0, np.inf
    for turns in rounds(options, power):
        for k, seen in turns:
            best = reply(run.game, k, seen)
            changes[k] = _distance(power[k], best)
            power[k] += options.damping * (best - power[k])
            power[k, (best == 0) & (power[k] < 1e3 * _SETTLED * power[k].sum())] = 0.0
        change, run.iterations = changes.max(), run.iterations + 1
        mark, idle = (change, 0) if change < 0.5 * mark else (mark, idle + 1)
        if run.observed:
            run.visit(power, steps=0)
        if change <= _SETTLED or run.exhausted or (idle > 25 * slowdown(options) and not run.max_iterations):
            break
    settled = change <= max(_SETTLED, 1e-3 * run.tol)
    return (settled or report or run.exhausted) and _conclude(
        run, power, settled, 'The replies cycle. Try method="auto".'
    )


def newton(run: Run, power: Array, *, report: bool = True) -> bool:
    """Newton's method on the fixed point of the replies, with their slopes from differences."""
    run.begin("newton")
    run.record_start(power)

    def replies(at: Array) -> Array:
        return np.array([reply(run.game, k, np.maximum(at, 0.0)) for k in range(len(at))])

    for _ in range(run.allowance(20)):
        best = replies(power)
        if (settled := _distance(power, best) <= _SETTLED) or run.timed_out:
            break
        unit = np.maximum(np.maximum(power.sum(axis=1), best.sum(axis=1)), 1e-12 * run.game.budget)[:, None]
        lifted = power + 2e-7 * unit  # So that a difference in either direction is a real allocation.
        base = replies(lifted)

        def slope(direction: Array, at: Array = lifted, base: Array = base, unit: Array = unit) -> Array:
            step = 1e-7 / max(np.abs(direction).max(), 1e-300)
            return (
                direction - ((replies(at + step * unit * direction.reshape(at.shape)) - base) / (step * unit)).ravel()
            )

        operator = LinearOperator((power.size, power.size), slope, dtype=float)
        move = gmres(operator, ((best - power) / unit).ravel(), rtol=1e-4, restart=min(power.size, 80), maxiter=1)[0]
        power = np.clip(power + unit * move.reshape(power.shape), 0.0, run.game.budget[:, None])
        run.iterations += 1
    advice = 'Newton\'s method converges only from near an equilibrium. Try method="auto".'
    return (settled or report) and _conclude(run, best, settled, advice)


def auto(run: Run) -> bool:
    """True if the formulas settle, whatever the certificate then says."""
    power = run.initial_power()
    for damping in 1.0, 0.4, 0.15, 0.05:
        if sweeps(run, BestResponseOptions(damping=damping), power, report=False) or run.exhausted:
            return True
        if damping < 1 and newton(run, power, report=False):
            return True
    return False
