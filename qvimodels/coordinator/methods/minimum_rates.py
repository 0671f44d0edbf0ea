"""The search for an equilibrium at which every minimum rate is met.

Such a game often has a good equilibrium beside a bad one, in which links have driven each other up to
their budgets, and rounds from uniform power find the bad one. So this starts elsewhere, and passes through
easier games on the way.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qvimodels.closed_form.data import POWER, GameData
from qvimodels.closed_form.iteration import round_work
from qvimodels.common.validation import Array
from qvimodels.coordinator.infeasibility import prove_infeasible
from qvimodels.coordinator.methods import gap_reduction
from qvimodels.coordinator.methods.effort import QUICK, allowed_work
from qvimodels.coordinator.methods.pivoting_stage import PivotingStage, within_limits
from qvimodels.coordinator.run import Run
from qvimodels.game.constraints.min_rate import MinRate
from qvimodels.game.game import Game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import random_powers

# Work, counted in rounds.
_ONE_GAME = 2000  # for each game of an attempt
_STRICT = 200_000  # for all attempts
_BEST_EFFORT = 5000  # for all attempts, where there is an answer already
_MOST_EFFORT = 0.8  # the share of the run's effort that all attempts may take
_REDUCTION = 0.02  # the share of their work that one gap reduction takes

_SHARES_OF_MINIMUMS = (0.7, 0.9)  # in the easier games
_CIRCUIT_DECADES = 1.3  # the most by which an easier game raises the circuit powers
_FAINT_UNIFORM = 1e-4  # Starts near silence lie below the good equilibrium.
_FAINT_RANDOM = 1e-3

QuickSolver = Callable[[Run], object]  # solves a game without minimum rates, within a small part of the effort


class _Attempt(NamedTuple):
    start: Array
    easier_games: list[GameData]  # solved in turn, each from the last one's answer, before the real game


def meet_all(run: Run, solve_quickly: QuickSolver, seed: int, *, best_effort: bool = False) -> None:
    """Try the game without its minimums, and then pivot from one start after another.

    With ``best_effort`` there is an answer already, so the search is short and needs no fallback.
    """
    free = _try_without_minimums(run, solve_quickly)
    if not run.finished:
        _pivot_from_many_starts(run, free, seed, best_effort)


def avoid_outage(run: Run, solve_quickly: QuickSolver, seed: int) -> None:
    """Where best effort has ended with a link in outage, look briefly for an equilibrium without any."""
    if run.best is None or not run.solved or run.exhausted or not run.best.outage(run.game).any():
        return
    game = _with_minimums(run.game, run.game.limits.min_rate)
    if prove_infeasible(game):
        return
    strict = run.branch(game)
    meet_all(strict, solve_quickly, seed, best_effort=True)
    run.iterations += strict.iterations
    if strict.solved and strict.best:
        run.best = None
        run.begin(strict.best_method, "without outage")
        run.visit(strict.best.power, strict.best.prices, steps=0)


def _with_minimums(game: Game, bits: Array) -> Game:
    """``game`` with these strict minimums in place of its own."""
    minimums = [place for place, each in game.stated.items() if each.kind == "min_rate"]
    kept = [each for place, each in enumerate(game.constraints) if place not in minimums]
    return game.replace(constraints=[*kept, MinRate(bits)])


def _try_without_minimums(run: Run, solve_quickly: QuickSolver) -> Array | None:
    """An equilibrium of the game without minimums is one with them, if it happens to meet them. Returns its powers."""
    needed = run.game.limits.min_rate * (run.data.form == POWER)  # A link that minimises its power has no other aim.
    if np.array_equal(needed, run.game.limits.min_rate):
        return None
    free = run.branch(_with_minimums(run.game, needed))
    run.begin(run.method, "without minimums")
    solve_quickly(free)
    run.iterations += free.iterations
    if free.best is None:
        return None
    run.method = free.best_method
    for point in filter(None, [free.best, free.closest]):
        run.visit(point.power, point.prices, steps=0)
    return free.best.power


def _pivot_from_many_starts(run: Run, free: Array | None, seed: int, best_effort: bool) -> None:
    data = run.data
    whole = allowed_work(data, run.effort)
    rounds = _BEST_EFFORT if best_effort else _STRICT
    most = min(_MOST_EFFORT * whole, run.effort * rounds * round_work(data))
    next_reduction = QUICK * whole
    stage = PivotingStage(run, seed)
    search = stage.search

    for attempt in _attempts(run, free, np.random.default_rng(seed)):
        power = attempt.start
        for place, game in enumerate([*attempt.easier_games, data]):
            search.restart(power, game, damped_rounds=place == 0)
            stage.advance(min(search.work + _ONE_GAME * round_work(data), most), report=game is data)
            power = within_limits(data, search.power)
        spent = search.work >= most
        reduction_due = spent or search.work >= next_reduction
        if reduction_due and not (best_effort or run.finished):
            gap_reduction.reduce(run, power, _REDUCTION * most)
            next_reduction *= 2
            if run.satisfied:
                return
        if spent or run.finished:
            return


def _attempts(run: Run, free: Array | None, rng: np.random.Generator) -> Iterator[_Attempt]:
    """Without end. ``free`` is an equilibrium without the minimums."""
    data = run.data
    links = links_of(run.game)
    uniform = run.game.uniform_power()
    lower_minimums = [data._replace(min_rate=share * data.min_rate) for share in _SHARES_OF_MINIMUMS]

    def higher_circuit_powers() -> list[GameData]:
        # A higher circuit power raises a link's level as a minimum does, but cannot start a race to the budgets.
        factor = 10 ** rng.uniform(0, _CIRCUIT_DECADES)
        return [data._replace(min_rate=data.min_rate * (data.form == POWER), psi=data.psi * factor)]

    yield _Attempt(_FAINT_UNIFORM * uniform, [])
    if free is not None:
        yield _Attempt(free.copy(), lower_minimums)
    while True:
        yield _Attempt(uniform.copy(), higher_circuit_powers())
        yield _Attempt(random_powers(links, rng), [])
        yield _Attempt(random_powers(links, rng), higher_circuit_powers())
        yield _Attempt(_FAINT_RANDOM * random_powers(links, rng), lower_minimums)
