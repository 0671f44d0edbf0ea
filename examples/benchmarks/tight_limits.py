"""Games whose limits only just fit: no false proof, no false bound, and how often an answer is found."""

from collections import Counter

from measure import Row
from tight_games import GOALS, SMALL, optimize_outcome, out_of_reach, planted

import qvimodels as qm

DEFAULT = ((8, 16), (8, 1))
LARGE = ((24, 48), (40, 1))
EFFORT = 0.01


def never(what, count, total):
    return Row(what, f"{count:,} of {total:,}", "0", count == 0)


def solved(name, cases):
    statuses = Counter(qm.solve(case.game, strict=False, effort=EFFORT).status for case in cases)
    yield never(f"{name}: `solve` says infeasible", statuses[qm.Status.INFEASIBLE], len(cases))
    yield Row(f"{name}: solved (an equilibrium need not exist)", f"{statuses[qm.Status.SOLVED]:,} of {len(cases):,}")


def optimized(name, cases, method):
    outcomes = Counter(
        optimize_outcome(case, GOALS[place // 3 % 3], method, EFFORT) for place, case in enumerate(cases)
    )
    wrong = outcomes["infeasible"] + outcomes["false bound"]
    yield never(f'{name}: `"{method}"` says infeasible, or gives a false bound', wrong, len(cases))
    found = outcomes["found"] + outcomes["optimal"]
    yield Row(f'{name}: `"{method}"` finds a point', f"{found:,} of {len(cases):,}; {outcomes['optimal']:,} within 1%")


def rows():
    for name, sizes, games, optima in (
        ("Up to 4 links", SMALL, 1000, 360),
        ("8 x 16 and 8 x 1", DEFAULT, 120, 36),
        ("24 x 48 and 40 x 1", LARGE, 18, 9),
    ):
        cases = [planted(seed, sizes, equilibrium=seed % 2 == 0) for seed in range(games)]
        yield from solved(name, cases)
        for method in "global", "ipopt":
            yield from optimized(name, cases[:optima], method)
        for miss in 1e-2, 1e-5:
            results = [qm.solve(out_of_reach(seed, miss, sizes), strict=False, effort=EFFORT) for seed in range(optima)]
            proved = sum(each.status is qm.Status.INFEASIBLE for each in results)
            yield Row(
                f"{name}: proved infeasible, {miss:g} short of power",
                f"{proved:,} of {optima:,}",
                "all",
                proved == optima,
            )
