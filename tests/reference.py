"""An independent best response by bisection, and games that several test files use. Nothing here uses a kernel."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import qvimodels as qm

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
REAL = ["grenoble_22x16.npz", "new_york_3x64.npz"]
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


def floors(game, power):
    cross = game.gains * (1 - np.eye(game.links))[:, :, None]
    with np.errstate(divide="ignore"):
        return (game.noise + (cross * power).sum(axis=1)) * game.snr_gap / np.einsum("kkn->kn", game.gains)


def reply(floor, budget, psi=0.0, mask=np.inf, min_rate=0.0):
    """The table of levels in the docs, with each level found by Brent's method. Rates in nats."""

    def pour(depth):
        return np.clip(depth - (floor - floor.min()), 0, mask)

    def rate(depth):
        return np.log1p(pour(depth) / floor).sum()

    def root(function, top):
        return brentq(function, 0, top, xtol=1e-300, rtol=1e-15, maxiter=2000) if function(top) > 0 else top

    depth = root(lambda h: pour(h).sum() - budget, np.ptp(floor[np.isfinite(floor)]) + 2 * budget)
    if psi:
        efficient = root(lambda h: (floor.min() + h) * rate(h) - pour(h).sum() - psi, depth)
        depth = max(efficient, root(lambda h: rate(h) - min_rate, depth) if min_rate else 0)
    return pour(depth)


def replies(game, power, mask=np.inf, min_rate=0.0):
    psi = game.circuit_power * game.amplifier_efficiency * game.is_energy
    nats = np.broadcast_to(min_rate * np.log(2) / game.bandwidth, game.links)
    return np.array([reply(z, game.budget[k], psi[k], mask, nats[k]) for k, z in enumerate(floors(game, power))])


def distance(power, other):
    totals = np.maximum(other.sum(axis=-1), 1e-6 * other.sum())
    return (np.abs(power - other).max(axis=-1) / totals).max()


def residual(result, **limits):
    return distance(result.power, replies(result.game, result.power, **limits))


def paper(seed=0, **settings):
    return qm.scenarios.rayleigh(seed=seed, **settings)


def small(seed=0, **settings):
    return qm.scenarios.rayleigh(4, 6, seed=seed, **settings)


def real(name):
    return qm.load_game(DATA / name, quiet=True)


def binding(game, kinds, seed=0):
    """``game`` with constraints of these kinds, each set from the equilibrium without it so that it binds."""

    def plus(constraint):
        return game.replace(constraints=[*game.constraints, constraint])

    rng = np.random.default_rng(seed)
    for kind in kinds.split():
        before = qm.solve(game)
        if kind == "mask":
            game = plus(qm.SpectralMask(0.7 * before.power.max()))
        elif kind == "minimum":
            game = plus(qm.MinRate(before.rate * np.where(game.is_energy & (np.arange(game.links) < 5), 1.12, 0.5)))
        else:
            gains = rng.exponential(size=game.noise.shape)
            gains *= 1.6e-12 / (gains * before.power).sum()
            each = kind == "subchannels"
            game = plus(qm.InterferenceCap(gains, 1e-12 / (game.subchannels if each else 1), per_subchannel=each))
    return game
