"""What the benchmarks share: timing, games with constraints that bind, and the rows that they report."""

import timeit
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpy_loop

import qvimodels as qm

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def at_least(what, ratio, target, detail):
    return Row(what, f"{ratio:,.{int(ratio < 10)}f} times ({detail})", f"at least {target:,}", ratio >= target)


def at_most(what, ratio, target, detail):
    return Row(
        what,
        f"{ratio:.2g} times ({detail})" if ratio < 10 else f"{ratio:.1f} times ({detail})",
        f"at most {target}",
        ratio <= target,
    )


def together(first, second, rounds=9):
    """The shortest time of each of two jobs. They take turns, so that a busy spell slows both alike."""
    first(), second()
    return np.min([[timeit.timeit(work, number=1) for work in (first, second)] for _ in range(rounds)], axis=0)


def duration(value):
    unit, size = next(each for each in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if value >= each[1])
    return f"{value / (size or 1e-9):.3g} {unit}"


def distance(power, reference):
    """The largest gap between two allocations, as a share of that link's total."""
    totals = np.maximum(reference.sum(axis=1), 1e-6 * reference.sum())
    return float((np.abs(power - reference).max(axis=1) / totals).max())


def paper_games(count, **settings):
    return [qm.scenarios.rayleigh(seed=seed, **settings) for seed in range(count)]


def numpy_loop_time():
    """The unit of time: the NumPy loop on one game of the paper's scenario."""
    games = paper_games(50)
    return min(timeit.repeat(lambda: [numpy_loop.solve(game) for game in games], number=1, repeat=5)) / len(games)


def timed(work):
    """The result of one run, and its seconds."""
    began = timeit.default_timer()
    return work(), timeit.default_timer() - began


def real_games():
    return [
        qm.load_game(path, quiet=True)
        for path in (DATA / "grenoble_22x16.npz", DATA / "new_york_3x64.npz")
        if path.exists()
    ]


def constrained(game, kinds, seed=0):
    """``game`` with constraints of these kinds, each set from the equilibrium without it so that it binds."""
    if "cap" in kinds:
        gains = np.random.default_rng(seed).exponential(size=game.noise.shape)
        gains *= 2e-12 / (gains * qm.solve(game).power).sum()
        game = game.replace(constraints=[qm.InterferenceCap(gains, 1e-12)])
    if "mask" in kinds:
        game = game.replace(constraints=[*game.constraints, qm.SpectralMask(0.7 * qm.solve(game).power.max())])
    if "minimum" in kinds:
        wanted = np.where(game.is_energy & (np.arange(game.links) < 5), 1.15, 0.5) * qm.solve(game).rate
        game = game.replace(constraints=[*game.constraints, qm.MinRate(wanted)])
    return game
