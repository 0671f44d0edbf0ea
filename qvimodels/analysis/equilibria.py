"""The search for several equilibria of one game."""

from dataclasses import replace

import numpy as np

from qvimodels.analysis.stability import is_stable
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.distance import link_distances
from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.coordinator.formula_route import has_formula_rounds, new_solver
from qvimodels.coordinator.methods.homotopy import covers, step_work
from qvimodels.coordinator.options import HomotopyOptions
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import on_one_subchannel, random_powers

_MOST_NEWTON_WORK = 2e9  # Beyond this, one Newton step takes about a second.
_MOST_HOMOTOPY_WORK = 0.01 * _MOST_NEWTON_WORK  # for each step of a path
_STARTS_PER_HOMOTOPY = 8
_ROUNDS_ON_THEIR_PEAKS = 200
_SETTLED = 1e-11
_BRIEFLY = 0.01  # the effort from each start of a game of formulas, whose search has starts of its own
# Two equilibria are distinct if some link's powers are further apart than both of these:
_LEAST_DISTANCE = 1e-5
_LEAST_DISTANCE_IN_TOL = 100


def find_equilibria(game: Game, starts: int = 32, seed: int = 0) -> list[Equilibrium]:
    """Distinct certified equilibria, with the highest sum rate first. There may be others.

    Parameters
    ----------
    starts : int
        The number of starting points: the solver's own, and then random ones.
    seed : int
        Of the random starts.

    Returns
    -------
    list of Equilibrium
        Each is marked ``stable`` if sequential best response returns to it from nearby, at fixed cap prices. The mark
        is None for a game without a closed form.
    """
    require_game(game)
    rng = np.random.default_rng(check.count("seed", seed, 0))
    data = game_data(game)
    use_newton = not game.has_custom and step_work(data) <= _MOST_NEWTON_WORK
    use_homotopy = use_newton and covers(data) and step_work(data) <= _MOST_HOMOTOPY_WORK
    found: list[Equilibrium] = []
    for attempt in range(check.count("starts", starts)):
        start = random_powers(links_of(game), rng) if attempt else game.uniform_power()
        if attempt and has_formula_rounds(game):
            _from_start_on_formulas(found, game, on_one_subchannel(game.usable, start, rng) if attempt % 2 else start)
        else:
            _keep_if_new(found, solve(game, start=start if attempt else None, strict=False))
        if use_newton:
            # Newton's method also reaches unstable equilibria, which often lie between two stable ones.
            if len(found) > 1 and attempt % 2:
                first, second = rng.choice(len(found), 2, replace=False)
                start = (found[first].power + found[second].power) / 2
            _keep_if_new(found, solve(game, "newton", start=start, strict=False))
        if use_homotopy and (attempt + 1) % _STARTS_PER_HOMOTOPY == 0:
            options = HomotopyOptions(seed=int(rng.integers(2**31)), paths=1)
            _keep_if_new(found, solve(game, "homotopy", strict=False, options=options))
    if not game.has_custom:
        found = [replace(eq, stable=is_stable(eq)) for eq in found]
    return sorted(found, key=lambda eq: -eq.rate.sum())


def _from_start_on_formulas(found: list[Equilibrium], game: Game, start: Array) -> None:
    """Links first keep to the peaks that ``start`` puts them on, which reaches equilibria that jumps would pass by."""
    from qvimodels.closed_form.formulas.rounds import LOCAL

    if not game.limits.rows:
        new_solver(game).play(start, most=_ROUNDS_ON_THEIR_PEAKS, goal=_SETTLED, accuracy=LOCAL)
    _keep_if_new(found, solve(game, backend="closed_form", start=start, strict=False, effort=_BRIEFLY))


def _keep_if_new(found: list[Equilibrium], eq: Equilibrium) -> None:
    data = game_data(eq.game)
    least = max(_LEAST_DISTANCE, _LEAST_DISTANCE_IN_TOL * eq.tol)
    if eq.solved and all(link_distances(data, eq.power, other.power).max() > least for other in found):
        found.append(eq)
