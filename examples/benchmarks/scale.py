"""Time and memory as games and studies grow."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from measure import Row, at_most, duration, together

import qvimodels as qm

SCENARIO = qm.scenarios.Rayleigh()


def status_bytes(name):
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(name))
    return 1024 * int(line.split()[1])


def large_game():
    game = qm.scenarios.rayleigh(1000, 64)
    return lambda: qm.solve(qm.Game(game.gains, **qm.scenarios.Rayleigh(1000, 64).settings()))


def subchannels(count):
    return lambda: qm.solve(qm.scenarios.rayleigh(8, int(count)))


def draws(count):
    return lambda: qm.solve_batch(SCENARIO.gains(int(count)), **SCENARIO.settings())


def memory_of(*job):
    """How far a job raises the resident memory of a fresh, warmed-up process. Needs Linux."""
    return int(subprocess.check_output([sys.executable, __file__, *map(str, job)]))


def round_over_one_pass(subchannels):
    """Gains this large leave the processor's cache. One pass over the same gains pays for that too."""
    games = [qm.scenarios.rayleigh(8, subchannels, seed=seed) for seed in range(5)]
    power = games[0].uniform_power()
    solving, passing = together(
        lambda: [qm.solve(game) for game in games],
        lambda: [np.einsum("kin,in->kn", game.gains, power) for game in games],
    )
    rounds = np.mean([qm.solve(game).iterations for game in games])
    detail = f"{rounds:.1f} rounds; a whole solve {solving / passing:.1f} passes, {duration(solving / len(games))}"
    what = f"Time for one round on {subchannels:,} subchannels, over one `einsum` pass"
    return at_most(what, solving / rounds / passing, 10, detail)


def rows():
    game = qm.scenarios.rayleigh(1000, 64)
    power = game.uniform_power()
    spent, one_pass = together(lambda: qm.solve(game), lambda: np.einsum("kin,in->kn", game.gains, power))
    yield at_most(
        "1,000 links x 64 subchannels, over one `einsum` pass",
        spent / one_pass,
        10,
        f"{duration(spent)}, {duration(one_pass)}",
    )
    extra = memory_of("large_game")
    yield at_most("Its memory beyond the gains, over the gains", extra / game.gains.nbytes, 1, f"{extra / 1e6:.0f} MB")

    for count in (64, 256):
        few, many = ([qm.scenarios.rayleigh(8, size, seed=seed) for seed in range(5)] for size in (count, 10 * count))
        small, large = together(*(lambda games=games: [qm.solve(game) for game in games] for games in (few, many)))
        more, fewer = (np.mean([qm.solve(game).iterations for game in games]) for games in (many, few))
        detail = f"{more:.1f} and {fewer:.1f} rounds; a whole solve {large / small:.1f} times"
        what = f"Time for one round on {10 * count:,} subchannels, over {count:,}"
        yield at_most(what, large / small * fewer / more, 12, detail)
    yield round_over_one_pass(40_960)
    small, large = (memory_of("subchannels", size) for size in (40_000, 400_000))
    yield at_most("Memory for 400,000 subchannels, over 40,000", large / small, 12, f"{large / 1e6:.0f} MB")
    small, large = together(
        *(partial(qm.solve_batch, SCENARIO.gains(size), **SCENARIO.settings()) for size in (5000, 50_000))
    )
    yield at_most("Time for 50,000 draws, over 5,000", large / small, 12, duration(large))
    small, large = (memory_of("draws", size) for size in (5000, 50_000))
    yield at_most("Memory for 50,000 draws, over 5,000", large / small, 12, f"{large / 1e6:.0f} MB")

    began = time.perf_counter()
    for block in range(50):
        qm.solve_batch(SCENARIO.gains(20_000, block), **SCENARIO.settings())
    bare = time.perf_counter() - began
    spent, peak = map(float, subprocess.check_output([sys.executable, __file__, "sweep"]).split())
    yield at_most(
        "A sweep of a million draws, over drawing and `solve_batch`",
        spent / bare,
        2,
        f"{duration(spent)}, {duration(bare)}",
    )
    yield Row("Its peak memory", f"{peak / 1e6:.0f} MB", "under 1 GB", peak < 1e9)


def child(job, *arguments):
    draws(10)(), subchannels(16)()
    if job == "sweep":
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            result = qm.sweep({"channels": {"scenario": "rayleigh"}, "sweep": {"draws": 10**6}}, folder, progress=False)
            assert result.solved == 10**6
            print(time.perf_counter() - began, status_bytes("VmHWM"))
        return
    work = globals()[job](*arguments)
    before = status_bytes("VmRSS")
    work()
    print(status_bytes("VmHWM") - before)


if __name__ == "__main__":
    child(*sys.argv[1:])
