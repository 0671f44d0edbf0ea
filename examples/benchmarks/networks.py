"""Physical networks of fifty to five hundred links. Seeds run from 0, and each game is timed once."""

from functools import partial

import numpy as np
from measure import Row, constrained, duration, numpy_loop_time, timed

import qvimodels as qm
from qvimodels.scenarios import device_pairs, small_cells

LISTS = [
    (device_pairs, (50, 16), {}, 50),
    (device_pairs, (50, 64), {}, 50),
    (small_cells, (50, 16), {}, 50),
    (small_cells, (20, 64), {"side": 60}, 50),
    (small_cells, (100, 16), {}, 50),
    (device_pairs, (100, 4), {}, 10),
    (device_pairs, (200, 64), {}, 10),
]


def solved(games, **limits):
    results, times = zip(*(timed(partial(qm.solve, game, strict=False, **limits)) for game in games), strict=True)
    exact = sum(each.solved and qm.certify(each.game, each.power, 1e-9).ok for each in results)
    return results, exact, np.array(times)


def name(scenario, shape, settings=()):
    return f"`{scenario.__name__}({', '.join([*map(str, shape), *(f'{key}={settings[key]}' for key in settings)])})`"


def exact_rows(loop):
    for scenario, shape, settings, seeds in LISTS:
        games = [scenario(*shape, seed=seed, **settings) for seed in range(seeds)]
        _, exact, times = solved(games)
        measured = f"{exact} of {seeds}; median {duration(np.median(times))}; worst {times.max() / loop:,.0f} loops"
        met = exact == seeds and times.max() <= 2000 * loop
        yield Row(name(scenario, shape, settings), measured, "all; 2,000 loops", met)


def constrained_rows(loop):
    free = [small_cells(50, 16, seed=seed) for seed in range(20)]
    kinds = {
        "a binding mask": [constrained(game, ("mask",)) for game in free],
        "a binding cap": [constrained(game, ("cap",), seed) for seed, game in enumerate(free)],
        "best-effort minimums at the median rate": [
            game.replace(constraints=[qm.MinRate(np.median(qm.solve(game).rate), best_effort=True)]) for game in free
        ],
    }
    for kind, games in kinds.items():
        qm.solve(games[0], "pivoting", strict=False)
        results, exact, times = solved(games)
        assert all(np.max(each.prices[0]) > 0 for each in results if each.solved), "a constraint does not bind"
        measured = f"{exact} of 20; median {duration(np.median(times))}; worst {times.max() / loop:,.0f} loops"
        yield Row(
            f"`small_cells(50, 16)` with {kind}",
            measured,
            "19; 2,000 loops",
            exact >= 19 and times.max() <= 2000 * loop,
        )


def largest_rows(loop):
    for scenario, shape, seeds, gap, loops in (
        (small_cells, (200, 16), 5, 0.15, np.inf),
        (device_pairs, (500, 16), 3, 0.4, 8000),
    ):
        games = [scenario(*shape, seed=seed) for seed in range(seeds)]
        results, exact, times = solved(games, nash_gap=gap)
        gaps = [qm.certify(each.game, each.power).nash_gap for each in results]
        accepted = sum(each.status in (qm.Status.SOLVED, qm.Status.APPROXIMATE) for each in results)
        measured = (
            f"{accepted} of {seeds}, {exact} exact; worst gap {max(gaps):.2g}; worst {times.max() / loop:,.0f} loops"
        )
        met = accepted == seeds and max(gaps) <= gap and times.max() <= loops * loop
        yield Row(
            f"{name(scenario, shape)}, `nash_gap={gap}`", measured, "all" + f"; {loops:,} loops" * (loops < np.inf), met
        )
    for scenario, shape, seeds in (
        (small_cells, (200, 16), 5),
        (device_pairs, (500, 16), 1),
        (device_pairs, (500, 64), 1),
    ):
        results, exact, times = solved([scenario(*shape, seed=seed) for seed in range(seeds)])
        worst = max(each.certificate.nash_gap for each in results)
        measured = f"{exact} of {seeds} exact; worst gap {worst:.2g}; longest {duration(times.max())}"
        yield Row(
            f"{name(scenario, shape)}, the whole effort", measured, "about a minute", times.max() <= 20_000 * loop
        )


def rows():
    loop = numpy_loop_time()
    yield Row("One NumPy loop", duration(loop))
    warm = small_cells(50, 16)
    qm.solve(warm), qm.solve(warm, effort=1e-9, strict=False)
    yield from exact_rows(loop)
    yield from constrained_rows(loop)
    yield from largest_rows(loop)
