"""Pivoting for utilities of the rate and the total power, through built-in links that stand in for them.

Such a link waterfills. At given powers, an energy link with the right circuit power has the very same best response:
by Eq. (20), ``psi = level * rate - total``. Pivoting solves the game of these stand-ins. Its Newton path then goes on
from there with the water levels that the true utilities ask for, and with stand-ins that are matched again each step.
"""

import numpy as np

from qvimodels.closed_form.data import ENERGY, RATE, GameData
from qvimodels.closed_form.distance import link_distances
from qvimodels.closed_form.floors import all_floors
from qvimodels.closed_form.formulas.rounds import LOCAL, ROUGH
from qvimodels.closed_form.pivoting.search import PivotingSearch
from qvimodels.closed_form.waterfilling.subchannel import level_at
from qvimodels.common.validation import Array
from qvimodels.coordinator.dynamics.compiled_rounds import WORK_AT_ONCE
from qvimodels.coordinator.dynamics.formula_rounds import FormulaRounds
from qvimodels.coordinator.methods.effort import allowed_work
from qvimodels.coordinator.methods.pivoting_stage import size_limit, within_limits
from qvimodels.coordinator.run import Run
from qvimodels.coordinator.tolerances import SETTLED_SHARE

_SHARE_OF_EFFORT = 0.25  # of the work that pivoting gets in a built-in game
_MOST_ATTEMPTS = 60  # at an effort of 1
_PIVOTING_TOL = 1e-6
_AT_BUDGET = 1e-12
_LEAST_DEPTH = 1e-4  # of its lowest floor. With less power, psi loses its digits, and a fixed total stands in.
_SILENT_TOTAL = 1e-6  # of its lowest floor: the fixed total of a silent link. Pivoting could not resolve much less.

_MOST_NEWTON_STEPS = 12


def cover(run: Run) -> bool:
    tape = run.formula_solver.link.tape
    return bool(tape.forms["by_total"].all()) and not (
        tape.has_caps or tape.has_rate_formula or run.data.gains.size > size_limit()
    )


def pivot(run: Run, rounds: FormulaRounds, power: Array) -> None:
    run.begin("pivoting")
    stand_ins = _for_pivoting(run, power, has_prices=None)
    search = PivotingSearch(stand_ins)
    search.begin(stand_ins, power)
    work = _SHARE_OF_EFFORT * allowed_work(stand_ins, run.effort)
    for _ in range(max(int(_MOST_ATTEMPTS * run.effort), 1)):
        found = False
        while not found and search.work < work and not run.finished:
            steps_before = search.steps
            last_step = steps_before + run.allowance(2**31)
            found = search.advance(_PIVOTING_TOL, min(search.work + WORK_AT_ONCE, work), last_step)
            run.iterations += search.steps - steps_before
        power = within_limits(run.data, search.power)
        if not found:
            run.visit(power, steps=0)
            return
        if (exact := _newton(run, search)) is not None:
            run.visit(exact, steps=0)
        if rounds.is_over:
            return
        search.restart(power, _for_pivoting(run, power, stand_ins.has_prices), damped_rounds=False)


def _for_pivoting(run: Run, power: Array, has_prices: bool | None) -> GameData:
    """`_matched`; but with prices, a `PricedRate` stands in for a link that is silent or whose level does not move.

    Only that can fall silent and return. With ``has_prices=None``, there are prices if some link is of that kind.
    """
    best = run.formula_solver.responses(power, ROUGH)
    matched = _matched(run, power, best)
    log_level, by_rate, by_total = run.formula_solver.wanted_levels(power, best).T
    is_silent = ~best.any(axis=1)
    would_stay_silent = log_level <= np.log(all_floors(run.data, power).min(axis=1))
    is_fixed = (by_rate == 0) & (by_total == 0) & (run.data.min_rate == 0)
    is_priced = np.isfinite(log_level) & np.where(is_silent, would_stay_silent, is_fixed)
    if not (is_priced.any() if has_prices is None else has_prices):
        return matched
    price = np.exp(-log_level, out=np.zeros(len(best)), where=is_priced)
    return matched._replace(
        form=np.where(is_priced, RATE, matched.form),
        budget=np.where(is_priced, run.data.budget, matched.budget),
        price=matched.price + price[:, None],
        has_prices=True,
    )


def _matched(run: Run, power: Array, best: Array) -> GameData:
    """The game of built-in links whose best responses to ``power`` are ``best``."""
    data = run.data
    floors = all_floors(data, power)
    total = best.sum(axis=1)
    lowest_floor = floors.min(axis=1)
    with np.errstate(invalid="ignore"):
        level = np.where(best > 0, level_at(floors, data.full_phi(), best), 0.0).max(axis=1)
        psi = level * run.game.rate_model.nats(best, floors).sum(axis=1) - total
    is_free = (total < (1 - _AT_BUDGET) * data.budget) & (total > _LEAST_DEPTH * lowest_floor) & (psi < np.inf)
    return data._replace(
        form=np.where(is_free, ENERGY, RATE),
        psi=np.where(is_free, psi, 0.0),
        budget=np.where(is_free, data.budget, np.where(total > 0, total, _SILENT_TOTAL * lowest_floor)),
        min_rate=0 * data.min_rate,
        required_rate=0 * data.required_rate,
        price=0 * data.price,
        has_prices=False,
    )


def _newton(run: Run, search: PivotingSearch) -> Array | None:
    """From the stand-ins' equilibrium to that of the true game, or None."""
    solver = run.formula_solver
    limits = run.data._replace(form=np.full(run.game.links, RATE), price=0 * run.data.price, has_prices=False)
    for _ in range(run.allowance(_MOST_NEWTON_STEPS)):
        power = search.power
        best = solver.responses(power, LOCAL)
        if link_distances(run.data, power, best).max() <= SETTLED_SHARE * run.tol:
            return best
        run.iterations += 1
        if not search.newton_step(_matched(run, power, best), limits, solver.wanted_levels(power, best)):
            break
    return None
