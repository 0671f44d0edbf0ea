"""The search for an equilibrium at which every minimum rate is met.

Such a game often has a good equilibrium beside a bad one, in which links have driven each other up to
their budgets, and sweeps from uniform power find the bad one. So this comes at it from other sides.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qvimodels.closed_form.data import POWER, GameData
from qvimodels.closed_form.iteration import round_work
from qvimodels.common.validation import Array
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.coordinator.methods import gap_reduction
from qvimodels.coordinator.methods.pivoting import QUICK, Pivoting, allowed_work, within_limits
from qvimodels.coordinator.run import Run
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.game import Game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import random_powers

# In sweeps' worth of work: for one stage of one attempt, and for all attempts.
_STAGE, _STRICT, _BEST_EFFORT = 2000, 200_000, 5000


def with_minimums(game: Game, bits: Array) -> Game:
    """``game`` with these strict minimums in place of its own."""
    minimums = [place for place, each in game.stated.items() if each.kind == "min_rate"]
    kept = [each for place, each in enumerate(game.constraints) if place not in minimums]
    return game.replace(constraints=[*kept, MinRate(bits)])


def try_without(run: Run, solve_free: Callable[[Run], object]) -> Array | None:
    """An equilibrium of the game without minimums is one with them, if it happens to meet them."""
    needed = run.game.limits.min_rate * (run.data.form == POWER)  # Those links have no other aim.
    if np.array_equal(needed, run.game.limits.min_rate):
        return None
    free = run.branch(with_minimums(run.game, needed))
    run.begin(run.method, "without minimums")
    solve_free(free)
    run.iterations += free.iterations
    if free.best is None:
        return None
    run.method = free.best_method
    for point in filter(None, [free.best, free.closest]):
        run.visit(point.power, point.prices, steps=0)
    return free.best.power


def search(run: Run, free: Array | None, seed: int, sweeps: float = _STRICT) -> None:
    """Pivot from one start after another. ``free`` is an equilibrium without the minimums."""
    data, whole = run.data, allowed_work(run.data, run.effort)
    most, stage, eased = min(0.8 * whole, run.effort * sweeps * round_work(data)), _STAGE * round_work(data), QUICK
    pivoting = Pivoting(run, seed)
    for power, stages in _attempts(run, free, np.random.default_rng(seed)):
        for place, each in enumerate([*stages, data]):
            pivoting.search.restart(power, each, lead_in=place == 0)
            pivoting.advance(min(pivoting.search.work + stage, most), report=each is data)
            power = within_limits(data, pivoting.search.power)
        over = pivoting.search.work >= most
        if not run.finished and sweeps == _STRICT and (over or pivoting.search.work >= eased * whole):
            gap_reduction.approach(run, power, 0.02 * most)
            eased *= 2
            over |= run.satisfied
        if over or run.finished:
            return


def _attempts(run: Run, free: Array | None, rng: np.random.Generator) -> Iterator[tuple[Array, list[GameData]]]:
    """Without end: a start, and the games that lead from it to the real one."""
    data, links, uniform = run.data, links_of(run.game), run.game.uniform_power()
    staged = [data._replace(min_rate=share * data.min_rate) for share in (0.7, 0.9)]

    def keener() -> list[GameData]:
        # A higher circuit power raises a link's level as a minimum does, but cannot start a race to the budgets.
        return [data._replace(min_rate=data.min_rate * (data.form == POWER), psi=data.psi * 10 ** rng.uniform(0, 1.3))]

    yield 1e-4 * uniform, []
    if free is not None:
        yield free.copy(), staged
    while True:
        yield uniform.copy(), keener()
        yield random_powers(links, rng), []
        yield random_powers(links, rng), keener()
        yield 1e-3 * random_powers(links, rng), staged


def avoid_outage(run: Run, solve_free: Callable[[Run], object], seed: int) -> None:
    """Where best effort has ended with a link in outage, look briefly for an equilibrium without any."""
    if not (run.solved and run.best and run.best.outage(run.game).any()) or run.exhausted:
        return
    game = with_minimums(run.game, run.game.limits.min_rate)
    if prove_infeasible(game):
        return
    strict = run.branch(game)
    free = try_without(strict, solve_free)
    if not strict.finished:
        search(strict, free, seed, _BEST_EFFORT)
    run.iterations += strict.iterations
    if strict.solved and strict.best:
        run.best = None
        run.begin(strict.best_method, "without outage")
        run.visit(strict.best.power, strict.best.prices, steps=0)
