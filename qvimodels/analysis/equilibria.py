"""Several equilibria of one game, and their stability."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from qvimodels.closed_form.caps.pricing import new_pricing
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.iteration import link_distances, update_link
from qvimodels.common import validation as check
from qvimodels.common.validation import Array
from qvimodels.coordinator.methods.homotopy import covers, step_work
from qvimodels.coordinator.options import HomotopyOptions
from qvimodels.coordinator.results import Equilibrium
from qvimodels.coordinator.solve import solve
from qvimodels.game.game import Game, require_game
from qvimodels.game.links import links_of
from qvimodels.game.scaling import random_powers

_MOST_STEP_WORK = 2e9  # Beyond this, one Newton step takes about a second.


def find_equilibria(game: Game, starts: int = 32, seed: int = 0) -> list[Equilibrium]:
    """Distinct certified equilibria from ``starts`` starting points, highest sum rate first. There may be others.

    Each is marked ``stable`` if sequential best response returns to it from nearby, at fixed cap prices.
    The mark is None for a game without a closed form.
    """
    require_game(game)
    rng, found = np.random.default_rng(check.count("seed", seed, 0)), list[Equilibrium]()
    data = game_data(game)
    newton = not game.has_custom and step_work(data) <= _MOST_STEP_WORK

    def keep(result: Equilibrium) -> None:
        apart = (link_distances(data, result.power, other.power).max() for other in found)
        if result.solved and all(distance > max(1e-5, 100 * result.tol) for distance in apart):
            found.append(result)

    for attempt in range(check.count("starts", starts)):
        start = random_powers(links_of(game), rng) if attempt else game.uniform_power()
        keep(solve(game, start=start if attempt else None, strict=False))
        if newton:
            # Newton's method also reaches unstable equilibria, which often lie between two stable ones.
            if len(found) > 1 and attempt % 2:
                first, second = rng.choice(len(found), 2, replace=False)
                start = (found[first].power + found[second].power) / 2
            keep(solve(game, "newton", start=start, strict=False))
            if attempt % 8 == 7 and covers(data) and step_work(data) <= 0.01 * _MOST_STEP_WORK:
                keep(
                    solve(
                        game, "homotopy", strict=False, options=HomotopyOptions(seed=int(rng.integers(2**31)), paths=1)
                    )
                )
    marked = [each if game.has_custom else replace(each, stable=growth_rate(each) < 1 - 1e-6) for each in found]
    return sorted(marked, key=lambda each: -each.rate.sum())


def growth_rate(result: Equilibrium) -> float:
    """The factor by which a sweep of sequential best response magnifies a small disturbance, in the long run."""
    data, power = game_data(result.game), result.power
    pricing = new_pricing(data)
    pricing.prices[:] = result._point.prices
    free = (power > 0) & (power < data.mask)
    unit, size = np.broadcast_to(power.sum(axis=1, keepdims=True), power.shape)[free], int(free.sum())

    def swept(disturbance: Array) -> Array:
        moved = power.copy()
        moved[free] += disturbance * unit
        for k in range(len(moved)):
            update_link(data, k, moved, moved, 1.0, pricing, 0.0)
        return moved[free] / unit

    def derivative(direction: Array) -> Array:
        # Links far apart in power magnify a disturbance, so shrink it until its effect is small too.
        direction = np.ravel(direction)
        step = 1e-7 / np.abs(direction).max()
        for _ in range(4):
            change = swept(step * direction) - swept(-step * direction)
            if np.abs(change).max() <= 1e-5:
                break
            step *= 0.03
        return change / (2 * step)

    if size <= 400:
        jacobian = np.array([derivative(direction) for direction in np.eye(size)]).reshape(size, size)
        return float(np.abs(np.linalg.eigvals(jacobian)).max(initial=0.0))
    probe = np.random.default_rng(0).standard_normal(size)
    if not derivative(probe).any():
        return 0.0
    try:
        values = eigs(LinearOperator((size, size), derivative, dtype=float), 2, v0=probe, tol=1e-4)[0]
    except ArpackNoConvergence as error:
        values = error.eigenvalues
    return float(np.abs(values).max()) if len(values) else np.inf
