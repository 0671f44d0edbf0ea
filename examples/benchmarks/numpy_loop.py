"""The baseline: sequential best response as a careful researcher would script it, with sort-based waterfilling."""

import numpy as np


def budget_level(floor, budget):
    ordered = np.sort(floor)
    levels = (budget + np.cumsum(ordered)) / np.arange(1, len(floor) + 1)
    return levels[levels > ordered][-1]


def energy_level(floor, circuit_power, level):
    """Dinkelbach's method, warm from the link's last level."""
    level = max(level, 1.01 * floor.min())
    while True:
        power = np.maximum(level - floor, 0)
        level, before = (circuit_power + power.sum()) / np.log1p(power / floor).sum(), level
        if abs(level - before) <= 1e-11 * level:
            return level


def solve(game, tol=1e-9):
    """Play rounds until no power moves by more than ``tol`` of its link's total."""
    direct = game.direct_gains
    cross = game.gains * (1 - np.eye(game.links))[:, :, None] / direct[:, None]
    quiet, power, levels = game.noise / direct, game.uniform_power(), np.ones(game.links)
    for _ in range(1000):
        change = 0.0
        for k in range(game.links):
            floor = quiet[k] + np.einsum("in,in->n", cross[k], power)
            level = budget_level(floor, game.budget[k])
            if game.is_energy[k]:
                levels[k] = energy_level(floor, game.circuit_power[k], levels[k])
                level = min(level, levels[k])
            best = np.maximum(level - floor, 0)
            change = max(change, np.abs(best - power[k]).max() / best.sum())
            power[k] = best
        if change <= tol:
            return power
    raise RuntimeError("the NumPy loop did not converge")
