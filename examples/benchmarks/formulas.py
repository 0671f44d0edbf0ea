"""Utilities as formulas: answers against lists, grids and the built-in objectives; and times, building included."""

import formula_games as known
import numpy as np
import numpy_loop
from measure import Row, at_least, distance, duration, numpy_loop_time, paper_games, timed, together

import qvimodels as qm
from qvimodels.scenarios import Rayleigh, device_pairs, small_cells

FAIR = "log(rate) - 3 * sum(power)"
OTHER_MODELS = {
    "`rate - cost * sum(power)`": {"objective": qm.Utility("rate - 2e8 * sum(power)")},
    "Meshkati's carriers": {"objective": qm.Utility(known.CARRIERS)},
    "A cap of 6 bits": {"rate_model": "minimum(log2(1 + sinr), 6)"},
    "Short blocks": {"rate_model": "log2(1 + sinr) - 0.3 * sqrt(1 - (1 + sinr) ** -2)"},
}


def carrier_rows():
    for count in 2, 4:
        games = [known.carriers(count, gain, seed) for gain in (8, 16, 32, 64, 128) for seed in range(200)]
        lists = [known.carrier_equilibria(game) for game in games]
        results = [qm.solve(game, strict=False) for game in games]
        pairs = list(zip(results, lists, strict=True))
        found = sum(eq.solved and any(distance(eq.power, each) <= 1e-7 for each in listed) for eq, listed in pairs)
        exist = sum(map(bool, lists))
        invented = sum(eq.solved and not listed for eq, listed in pairs)
        measured = f"{found} of {exist} found; {invented} of {len(games) - exist} without one solved"
        yield Row(f"Meshkati's game, {count} carriers", measured, "all; none", found == exist and not invented)


def peak_row():
    beaten = 0
    solved = 0
    for case in map(known.peaks, range(500)):
        eq = qm.solve(case.game, strict=False)
        solved += eq.solved
        beaten += known.gain_on_grid(case, eq.power[0]) > eq.certificate.nash_gap
    return Row("500 formulas with several peaks", f"{solved} solved; {beaten} gaps beaten", "none beaten", not beaten)


def restated_row():
    games = map(known.over_120_db, range(200))
    apart = max(distance(qm.solve(known.restated(game)).power, qm.solve(game, tol=1e-11).power) for game in games)
    return Row("200 built-in games as formulas, over 120 dB", f"{apart:.0e}", "1e-7", apart <= 1e-7)


def solved_in_loops(scenario, links, seeds, loop, **model):
    """How many are solved to 1e-9, and the median and longest time in loops."""
    runs = [
        timed(lambda seed=seed: qm.solve(scenario(links, 16, seed=seed, **model), backend="closed_form", strict=False))
        for seed in range(seeds)
    ]
    loops = [seconds / loop for _, seconds in runs]
    return sum(eq.solved for eq, _ in runs), np.median(loops), max(loops)


def network_rows():
    qm.solve(small_cells(50, 16, objective=qm.Utility(FAIR)))  # compiles
    loop = numpy_loop_time()
    for scenario in small_cells, device_pairs:
        for links, target in (8, 25), (50, 200):
            solved, median, longest = solved_in_loops(scenario, links, 20, loop, objective=qm.Utility(FAIR))
            measured = f"{solved} of 20; median {median:.2g} loops, longest {longest:.0f}"
            met = solved == 20 and median <= target
            yield Row(f"`{FAIR}`, `{scenario.__name__}({links}, 16)`", measured, f"all; {target} loops", met)
    for name, model in OTHER_MODELS.items():
        for links in 8, 24:
            runs = [solved_in_loops(scenario, links, 5, loop, **model) for scenario in (small_cells, device_pairs)]
            solved, medians, _ = zip(*runs, strict=True)
            yield Row(
                f"{name}, {links} links", f"{sum(solved)} of 10; medians {medians[0]:.0f} and {medians[1]:.0f} loops"
            )


def batch_row():
    arguments = Rayleigh().batch_arguments(1000, seed=0) | {"objective": qm.Utility(FAIR)}
    games = paper_games(50)
    ours, theirs = together(lambda: qm.solve_batch(**arguments), lambda: [numpy_loop.solve(each) for each in games], 3)
    solved = qm.solve_batch(**arguments).solved.sum()
    detail = f"{duration(ours / 1000)}, {duration(theirs / 50)}; {solved} of 1000 solved"
    return at_least(f"`{FAIR}` in a batch, against the NumPy loop", (theirs / 50) / (ours / 1000), 3, detail)


def nine_user_row():
    ours, theirs = together(lambda: qm.solve(known.nine_users(1e4)), lambda: known.nine_users_by_scipy(1e4), 5)
    apart = np.abs(known.nine_users_by_scipy(1e4) / qm.solve(known.nine_users(1e4)).power[:, 0] - 1).max()
    detail = f"{duration(ours)}, {duration(theirs)}; {apart:.0e} apart"
    return at_least("The priced nine-user game, against `minimize_scalar`", theirs / ours, 10, detail)


def rows():
    yield from network_rows()
    yield batch_row()
    yield nine_user_row()
    yield restated_row()
    yield peak_row()
    yield from carrier_rows()
